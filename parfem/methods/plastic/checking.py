"""What plasticity refuses. Every function is collective."""

from dataclasses import replace

import numpy as np

from parfem.conditions.condition import FacetTerm, Support
from parfem.fem.batch import Batch, cell_batches
from parfem.fem.space import Space
from parfem.formulas import Expression
from parfem.methods.path import require_steady_body
from parfem.methods.problem import Loads, Problem
from parfem.models.hardening import require_rising_curves
from parfem.models.inelastic import InelasticSolid
from parfem.models.plasticity import Plasticity
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective

_TRIAL_FACTORS, _TRIAL_CELLS = (0.37, 2.9, 170.0), 8


def require_plastic_body(problem: Problem, space: Space) -> None:
    require_steady_body(problem, "plasticity")
    if space.degree == 1 and any(shape.simplex for shape in space.forest.shapes):
        raise InputError(
            "physics.degree: triangles and tetrahedra of degree 1 lock once they yield, and would never collapse; "
            "use degree 2"
        )
    if isinstance(problem.model, Plasticity):
        require_rising_curves(problem.materials)
    else:
        with collective(space.comm):
            for batch in cell_batches(space, 1, np.arange(min(len(space.forest), _TRIAL_CELLS))):
                if fault := _fault(problem, batch):
                    raise InputError(f"model {type(problem.model).__name__}: {fault}")


def _fault(problem: Problem, batch: Batch) -> str | None:
    """Of a law of the user's, at a tiny strain from the virgin state."""
    law, material, shape = problem.model, problem.materials.at(batch, 1.0), (*batch.size, 2 * batch.dim)
    assert isinstance(law, InelasticSolid)
    virgin = {name: np.zeros(batch.size) for name in law.scalars} | {name: np.zeros(shape) for name in law.tensors}
    strain = np.random.default_rng(0).normal(0, 1e-9, shape)
    answer = law.respond(strain, virgin, material)
    if not isinstance(answer, tuple) or len(answer) != 2 or np.shape(answer[0]) != shape:
        return f"respond must return the stress, in the strain's shape {shape}, and the new history"
    if wrong := [name for name, old in virgin.items() if np.shape(answer[1].get(name, ())) != old.shape]:
        return f"respond must return the new history with {', '.join(wrong)}, each in the shape of the old"
    expected = law.elastic_stress(strain, material)
    if not abs(answer[0] - expected).max() <= 1e-3 * abs(expected).max():
        return "at a tiny strain its stress must be that of Hooke's law with E and nu; correct it"
    return None


def loads_naming_t(problem: Problem) -> dict[str, Loads]:
    """By their keys. Not collective."""
    loads = problem.loads
    parts = {
        term.key: Loads([term]) for term in loads.on_facets if isinstance(term, FacetTerm) and term.depends_on_load
    }
    if loads.source and any(map(_names_t, [*loads.source, *(a for each in loads.accelerations for a in each)])):
        parts["physics.gravity, spin or body_force"] = replace(loads, on_facets=())
    return parts


def require_failure_loads(problem: Problem, space: Space) -> None:
    """Refuse loads that have no one factor."""
    if type(problem.model) is not Plasticity:
        raise InputError(
            'adapt.goal: "failure" is for von Mises plasticity, and not for a law of your own; take load steps instead'
        )
    parts = loads_naming_t(problem)
    for key, part in parts.items():
        alone = replace(problem.cold(), loads=part)
        dead, unit, *others = (alone.load_vector(alone.boundary(space, t)) for t in (0.0, 1.0, *_TRIAL_FACTORS))
        misfits = [abs(other - dead - t * (unit - dead)) / t for t, other in zip(_TRIAL_FACTORS, others)]
        if reductions.largest(space.comm, np.array(misfits)) > 1e-9 * reductions.largest(
            space.comm, np.abs([dead, unit])
        ):
            raise InputError(
                f'{key}: with goal = "failure", t is the load factor, so a load must grow in proportion to it, as in '
                '"100*t"; write it so, or name t in no load'
            )
    for support in problem.supports:
        if not parts and isinstance(support, Support) and any(map(_names_t, support.values.values())):
            raise InputError(
                f'{support.key}: goal = "failure" multiplies forces, and a prescribed motion has no limit; load that '
                "face by a force, or remove the goal and read its reaction over [steps]"
            )


def _names_t(formula: Expression) -> bool:
    return "t" in formula.root.variables
