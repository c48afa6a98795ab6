"""The place in a CAD model that a refusal is about, so that the user can find it and a page can show it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.parallel.errors import InputError

Entity = tuple[int, int]  # its dimension and its tag
ALL_SOLIDS = (3, -1)  # Gmsh fills solids that touch all at once
_ENTITY_NAMES = ("point", "curve", "surface", "volume")
_POINTS_ALONG_A_CURVE = 33
CURE = (
    "parfem inspect --html shows the place: mend or simplify it in the CAD program. The geometry may well be sound, so "
    "you can also give a smaller size, or mesh it in another program and give that file."
)


@dataclass(frozen=True)
class Flaw:
    """In the model's own coordinates."""

    names: tuple[str, ...]  # of its faces or solids
    place: np.ndarray  # (3,)
    outline: np.ndarray  # (curves, points, 3)


class Flawed(InputError):
    """A model that cannot be used because of one place in it."""

    flaw: Flaw

    @classmethod
    def at(cls, flaw: Flaw, message: str) -> "Flawed":
        error = cls(message)
        error.flaw = flaw
        return error


def name_of(entity: Entity) -> str:
    return f"{_ENTITY_NAMES[entity[0]]}_{entity[1]}"


def closure(model: Any, entities: list[Entity]) -> list[Entity]:
    """The entities with their faces, edges and vertices."""
    found = dict.fromkeys(model.getEntities(3) if entities == [ALL_SOLIDS] else entities)
    for dim in (3, 2, 1):
        for entity in [entity for entity in found if entity[0] == dim]:
            found |= dict.fromkeys((dim - 1, int(tag)) for tag in model.getAdjacencies(*entity)[1])
    return list(found)


def flaw_in(model: Any, entities: list[Entity], place: np.ndarray | None = None) -> Flaw:
    """Without a `place`, it is the point of the first entity's edges that is nearest to their middle."""
    if place is None:
        points = outline_of(model, entities[:1]).reshape(-1, 3)
        middle = np.reshape(model.getBoundingBox(*entities[0]), (2, 3)).mean(axis=0)
        place = points[np.linalg.norm(points - middle, axis=1).argmin()] if len(points) else middle
    return Flaw(tuple(map(name_of, entities)), place, outline_of(model, entities))


def outline_of(model: Any, entities: list[Entity]) -> np.ndarray:
    """Points `(curves, points, 3)` along their edges."""
    fractions = np.linspace(0, 1, _POINTS_ALONG_A_CURVE)
    curves = [
        model.getValue(1, tag, np.interp(fractions, [0, 1], np.ravel(model.getParametrizationBounds(1, tag))))
        for dim, tag in closure(model, entities)
        if dim == 1 and not model.getType(1, tag).startswith("Discrete")
    ]
    return np.reshape(curves, (-1, _POINTS_ALONG_A_CURVE, 3))
