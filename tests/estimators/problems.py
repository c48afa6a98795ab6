"""Problems that the estimators' tests share."""

from dataclasses import replace

import numpy as np

import parfem
from parfem.estimators.equilibrated import equilibrated
from parfem.estimators.erm import erm
from parfem.estimators.srm import srm
from parfem.mesh.sets.facet_sets import with_boundary_set
from tests.support.cases import dim_of, irregular_forest

ESTIMATORS = {
    "erm": erm,
    "erm 1": lambda solution: erm(solution, 1),
    "erm 2": lambda solution: erm(solution, 2),
    "erm 3": lambda solution: erm(solution, 3),
    "srm": srm,
    "srm 3": lambda solution: srm(solution, 3),
    "equilibrated": equilibrated,
}
SMOOTH = ["sin(2*x + y - z)", "exp(x/2)*cos(2*y + z)", "cos(x - y + 2*z)"]


def uniformly(cycles, estimator):
    """Overrides for a run on uniformly refined meshes."""
    return ["adapt.marking=uniform", "adapt.tolerance=0", f"adapt.max_cycles={cycles}", f"adapt.estimator={estimator}"]


def irregular_study(comm, shape, model="diffusion", u=SMOOTH, cells=2, seed=0, physics=None, **changes):
    """An exact solution on an irregular unit box, prescribed on xmin and loaded on the rest of the boundary."""
    solid = model == "elasticity"
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": model, **(physics or {})},
        "material": [{"E": 7, "nu": 0.3} if solid else {"conductivity": 3}],
        "exact": {"u": u[: dim_of(shape)] if solid else u[0]},
        "boundary": [
            {"on": "xmin", "displacement" if solid else "value": "exact"},
            {"on": "rest", "traction" if solid else "flux": "exact"},
        ],
        "solver": {"rtol": 1e-13},
    } | changes
    forest = irregular_forest(comm, shape, cells, seed)
    forest = with_boundary_set(forest, "rest", lambda x: np.broadcast_to(x[..., :1].max(axis=1) > 0, x.shape[:-1]))
    forest = with_boundary_set(forest, "xmax", lambda x: x[..., 0] == 1)
    forest = with_boundary_set(forest, "sides", lambda x: np.broadcast_to(x[..., :1].min(axis=1) < 1, x.shape[:-1]))
    return parfem.Study(parfem.Case.from_dict(case), comm, forest=forest)


def error_at_a_corner(solution, corner=(0, 0)):
    """The energy norm of the error on triangles, with rules graded toward a singular vertex. One rank only.

    Ordinary rules understate it by a few per cent.
    """
    from parfem.fem.batch import Batch, cell_batches
    from parfem.fem.rules import Rule

    space = solution.space
    at_corner = (space.forest.leaves.geometry == corner).all(axis=2)
    batches = list(cell_batches(space, 12, np.flatnonzero(~at_corner.any(axis=1))))
    (shape,), (nodes, weights) = space.forest.shapes, np.polynomial.legendre.leggauss(16)
    s, t = (grid.ravel() for grid in np.meshgrid(nodes / 2 + 0.5, nodes / 2 + 0.5))
    hats = np.column_stack([1 - s**3, s**3 * t, s**3 * (1 - t)])
    for vertex in np.flatnonzero(at_corner.any(axis=0)):
        points = np.roll(hats, vertex, axis=1) @ shape.corners
        rule = Rule(shape, points[None], np.outer(weights, weights).ravel() * 3 * s**5 / 4, interior=True)
        batches.append(Batch(space, rule, np.flatnonzero(at_corner[:, vertex])))
    return np.sqrt(sum(solution.squared_errors(batch)["energy"].sum() for batch in batches))


def disturbed(solution, size):
    """The solution with noise at its free nodes, which no longer satisfies the discrete equations."""
    space = solution.space
    noise = size * np.sin(space.keys[: space.free.size, :1] % 1000) * ~solution.boundary.constraints.is_fixed
    return replace(solution, u=parfem.Field(space, solution.u.values + space.expand(noise)))
