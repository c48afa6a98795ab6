"""The places at which two solids of an assembly touch, nearly touch or overlap."""

from dataclasses import dataclass, field

_SOLID = "(solid "


@dataclass(frozen=True)
class Joint:
    """Its `kind` is "bonded", "contact" or "free"; or "apart" for a near miss, which has no facets.

    The mesh is cut along the facets of a joint that is in contact or free.
    """

    name: str
    sides: tuple[str, str]
    kind: str
    area: float  # a length in 2D
    at: list[float]
    misfit: tuple[float, float] = (0.0, 0.0)  # the least and the greatest gap, which is negative in an overlap
    entry: int | None = None  # among the case's joints
    gaps: dict[str, str] = field(default_factory=dict)  # formulas, by the sets of the CAD faces that have a misfit
    is_deep: bool = False  # whether the solids share a volume, and not only a face

    @property
    def facets(self) -> str:
        """The name of their set, which has both sides."""
        return f"(joint {self.name})"

    @property
    def first_cells(self) -> str:
        """The name of the set of its first side's cells, which a joint with an `entry` has."""
        return f"(first side of joint {self.name})"

    @property
    def has_facets(self) -> bool:
        return self.kind != "apart" and not self.is_deep

    @property
    def is_cut(self) -> bool:
        return self.kind in ("contact", "free")

    @property
    def fit(self) -> str:
        """In words."""
        least, most = self.misfit
        if self.is_deep:
            return f"overlap by about {-least:.3g}"
        if least < 0 < most:
            return f"overlap by up to {-least:.3g}, and lie up to {most:.3g} apart"
        low, high = (f"{value:.3g}" for value in sorted([abs(least), abs(most)]))
        amount = high if low == high else f"{low} to {high}"
        return f"overlap by {amount}" if least < 0 else f"lie {amount} apart" if most > 0 else "touch"


def solid_set(title: str) -> str:
    """The name of the set of one solid's cells."""
    return f"{_SOLID}{title})"


def title_of_solid(set_name: str) -> str | None:
    return set_name[len(_SOLID) : -1] if set_name.startswith(_SOLID) else None
