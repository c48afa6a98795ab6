"""A moment, and a force through a point. Both are spread as the stress in a beam's section is: linearly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from parfem.conditions.condition import Condition, FacetTerm, Integrate
from parfem.conditions.kind import Entry, Kind, in_space
from parfem.formulas import Expression, evaluate_all
from parfem.formulas.values import Formulas
from parfem.parallel.errors import InputError

if TYPE_CHECKING:
    from parfem.fem.batch import Batch


@dataclass(frozen=True)
class Couple(FacetTerm):
    """The traction cross(turn, x - centre), where `centre` is the face's centroid.

    It has no net force. Its moment is the `moment` plus what it takes to move a `force` from the centre to `through`.
    """

    moment: list[Expression]
    force: list[Expression]
    through: list[Expression]
    centre: np.ndarray | None = None
    turn: np.ndarray | None = None
    is_resultant, places = True, ("through",)

    def fitted(self, integrate: Integrate, t: float) -> Couple:
        centre = integrate(lambda batch: in_space(batch.x)) / integrate(lambda batch: np.ones(batch.size))
        moment, force, through = (in_space(evaluate_all(v, centre, t)) for v in (self.moment, self.force, self.through))

        def squares(batch: Batch) -> np.ndarray:
            arms = in_space(batch.x) - centre
            return arms[..., :, None] * arms[..., None, :]

        spread = integrate(squares)
        inertia = np.trace(spread) * np.eye(3) - spread
        turn = np.linalg.pinv(inertia, 1e-13) @ (moment + np.cross(through - centre, force))
        return replace(self, centre=centre, turn=turn)

    def load(self, batch: Batch, t: float) -> np.ndarray:
        assert self.turn is not None
        return np.cross(self.turn, in_space(batch.x) - self.centre)[..., : batch.dim]


def _state(entry: Entry) -> list[Condition]:
    given, nothing = entry.values, entry.vector([0] * entry.components, "moment")
    moment = given.get("moment", [0, 0, 0])
    if entry.components == 2 and len(moment) == 1:
        moment = [0, 0, *moment]
    moment = entry.total(moment, "moment", 3)
    if entry.components == 2 and any(value.constant != 0 for value in moment[:2]):
        raise InputError(f"{entry.key}.moment: a 2D part takes a moment about z only; give one number")
    if "through" not in given:
        return [Couple(*entry.place, moment, nothing, nothing)]
    if "force" not in given:
        raise InputError(f"{entry.key}.through: it is the point that a force acts through; add force, or remove it")
    return [
        Couple(*entry.place, moment, entry.total(given["force"], "force"), entry.total(given["through"], "through"))
    ]


KIND = Kind(_state, for_solids={"moment": Formulas, "through": Formulas}, takes_axisymmetry=False)
