"""What a solution shows of its contacts and bolts. Everything is collective."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from parfem.conditions.resultants import ForceSums
from parfem.fem.field import Field
from parfem.methods.contact.coulomb import Touch
from parfem.parallel import reductions
from parfem.parallel.errors import warn

MOTIONS = ("slip", "opening")
FIELDS = ("contact_pressure", *MOTIONS)
_SMALL_SLIP = 0.02


class Status(IntEnum):
    """The values of the field `contact_status`."""

    NONE = 0
    OPEN = 1
    SLIPS = 2
    STICKS = 3


class Pressing:
    """`stresses` has the pressure and the shear, smoothed. `tensions` are the bolts', by name."""

    def __init__(self, touch: Touch, jump: np.ndarray, tensions: dict[str, float]) -> None:
        self.touch, self.jump, self.points, self.tensions = touch, jump, touch.points, tensions
        self._multipliers = touch.augmented(jump).multipliers
        self.stresses = self.points.field(self._multipliers)
        self.is_closed = touch.pressures(jump) > 0
        self._slips = np.linalg.norm(touch.slips(jump), axis=1)
        self._forces = -self.points.weights[:, None] * touch.stresses(jump)  # on each point's own side

    def fields(self) -> dict[str, Field]:
        points, space = self.points, self.points.space
        flags = np.ones(len(self._slips)), self.is_closed, self.touch.sticks(self.jump)
        motions = self._slips, np.maximum(self.touch.gaps - points.across(self.jump), 0) * ~self.is_closed
        on, closed, stuck, slip, opening = points.field(points.smoothed(np.column_stack([*flags, *motions]))).values.T
        status = np.select([on < 0.5, closed < 0.5, stuck < closed / 2], [*Status][:3], Status.STICKS)
        names = [*dict.fromkeys(contact.name for contact in points.contacts)]
        numbers = np.array([*(1 + names.index(contact.name) for contact in points.contacts), 0])
        values = {
            "contact_pressure": np.maximum(self.stresses.values[:, 0], 0),
            "slip": np.maximum(slip, 0) * (status > Status.OPEN),
            "opening": np.maximum(opening, 0) * (status == Status.OPEN),
            "contact_status": status,
            "contact_number": space.largest_of_labels(numbers[points.contact_of_labels], 0),
        }
        return {name: Field(space, each[:, None].astype(float)) for name, each in values.items()}

    def add_reactions(self, reactions: Any) -> None:
        """Those of the counterfaces."""
        points, contacts = self.points, self.points.contacts
        sums = ForceSums(len(contacts), points.dim, points.space.forest)
        sums.add(points.numbers, self._forces, points.x)
        found = sums.by_name(contacts)
        for name in dict.fromkeys(contact.name for contact in contacts if contact.is_counterface):
            reactions[name] = reactions.get(name, 0) + found[name]
            reactions.moments[name] = reactions.moments.get(name, 0) + found.moments[name]

    def of_contact(self, name: str) -> dict[str, Any]:
        """The force on its first side and its area in touch, per unit thickness; and its largest pressure and slip."""
        points, comm = self.points, self.points.comm
        rows = np.array([contact.name == name for contact in points.contacts])[points.numbers]
        return {
            "force": reductions.combine(comm, points.signs[rows] @ self._forces[rows]),
            "area": points.integral(rows & self.is_closed),
            "pressure": self.highest(name)[0],
            "slip": max(reductions.largest(comm, self._slips[rows & self.is_closed]), 0.0),
        }

    def warn_of_sliding(self) -> None:
        """Points pair as they lie before the load, which holds while they slide by little."""
        points = self.points
        for number, contact in enumerate(points.contacts):
            x, read = points.x[points.numbers == number], self.of_contact(contact.name)
            extent = np.linalg.norm(
                [reductions.largest(points.comm, axis) - reductions.smallest(points.comm, axis) for axis in x.T]
            )
            if read["slip"] > _SMALL_SLIP * extent:
                warn(
                    "large-sliding",
                    f'{contact.key}: the faces of "{contact.name}" slide by more than {_SMALL_SLIP:.0%} of their '
                    "extent, and parfem takes sliding to be small; draw the parts where they end up, or hold them",
                )

    def highest(self, name: str) -> tuple[float, list[float]]:
        """A contact's largest pressure, and its place."""
        points = self.points
        rows = np.array([contact.name == name for contact in points.contacts])[points.numbers]
        vertices = np.unique(points.hats[np.flatnonzero(rows)].indices)
        return reductions.largest_with(
            points.comm, self._multipliers[vertices, 0], points.vertices.coordinates[vertices]
        )
