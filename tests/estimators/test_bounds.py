"""lower_bound <= error <= upper_bound wherever a bound is given, and no bound where its assumptions fail."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import parfem
from parfem.estimators.bounds.data import CellData
from parfem.estimators.bounds.lifting import _Lifting
from parfem.estimators.equilibrated import equilibrated
from parfem.fem.rules import facet_rule
from parfem.mesh.sides import Sides
from tests.estimators.problems import ESTIMATORS, disturbed, error_at_a_corner, irregular_study
from tests.support import sources
from tests.support.cases import cycles_of, dim_of, example, randomly_refined, unit_box

ADAPTIVE = ["physics.degree=1", "adapt.estimator=equilibrated", "adapt.tolerance=0", "adapt.max_cycles=40"]


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "energy", "dofs", "source"),
    [("l_shape", 0.2140758022, 4000, sources.L_SHAPE), ("fichera", 0.39797, 2000, sources.FICHERA)],
)
def test_the_bracket_holds_on_every_adaptive_mesh(mpi, published, name, energy, dofs, source):
    cycles = mpi(3, cycles_of, example(name), *ADAPTIVE, f"adapt.max_dofs={dofs}", "solver.rtol=1e-10")
    errors = np.sqrt(energy - np.array([c["energy"] for c in cycles]))
    for key, band in [("lower_bound", (0.9, 1)), ("upper_bound", (1, 1.2))]:
        ratios = [c[key] for c in cycles] / errors
        quantity = f"`equilibrated` {key} over the error, on every adaptive mesh of `{name}`"
        published("Estimators", quantity, 1, ratios, within=band, source=source)


def test_the_bracket_holds_with_singular_prescribed_values():
    study = parfem.Study(example("p4_corner"), MPI.COMM_SELF)
    forest = study.forest
    for _ in range(10):
        solution = study.solve(forest)
        estimate, error = equilibrated(solution), error_at_a_corner(solution)
        assert max(estimate.lower_bound, ESTIMATORS["srm"](solution).lower_bound) <= error <= estimate.upper_bound
        forest, _ = parfem.adapt(forest, parfem.mark(forest.comm, estimate.indicators))
    assert estimate.upper_bound < 1.15 * estimate.lower_bound


def random_bracket(comm, shape, seed, condition, noise):
    random, dim = np.random.default_rng(seed), dim_of(shape)
    a, b, c, d, e, f = random.uniform(-3, 3, 6).round(3)
    u = f"sin({a}*x + {b}*y + {c}*z + {d}) + {e}*x*y + {f}*(y^2 - z^2)"
    k, h = 10 ** random.uniform(-3, 3), 10 ** random.uniform(-1, 2)
    convection = {"coefficient": h * k, "ambient": f"{u} + ({a}*cos({a}*x + {b}*y + {c}*z + {d}) + {e}*y) / {h}"}
    changes = {
        "values": {"boundary": [{"on": "boundary", "value": "exact"}]},
        "fluxes": {},
        "convection": {"boundary": [{"on": "xmax", "convection": convection}, {"on": "sides", "flux": "exact"}]},
    }[condition]
    study = irregular_study(
        comm, shape, u=[u], cells=1 + seed % 2, seed=seed, material=[{"conductivity": k}], **changes
    )
    solution = disturbed(study.solve(randomly_refined(study.forest, seed % (6 - dim), seed, 0.25)), noise)
    estimates = [ESTIMATORS[name](solution) for name in ("equilibrated", "erm 1", "srm")]
    error = solution.true_errors()["energy"]
    return max(estimate.lower_bound for estimate in estimates), error, estimates[0].upper_bound


@settings(max_examples=40)
@given(
    shape=st.sampled_from(["triangle", "tetrahedron"]),
    seed=st.integers(0, 10**6),
    condition=st.sampled_from(["values", "fluxes", "convection"]),
    noise=st.sampled_from([0, 0, 0.01, 1]),
    ranks=st.sampled_from([1, 1, 2, 3]),
)
def test_the_bracket_holds_for_random_solutions_and_meshes(mpi, shape, seed, condition, noise, ranks):
    lower, error, upper = mpi(ranks, random_bracket, shape, seed, condition, noise)
    assert lower <= error <= upper


def test_the_lifting_is_continuous_across_hanging_faces_and_meets_the_data():
    study = irregular_study(MPI.COMM_SELF, "tetrahedron", boundary=[{"on": "boundary", "value": "exact"}])
    solution = study.solve(randomly_refined(study.forest, 2, fraction=0.15))
    forest, data = solution.forest, CellData(solution)
    split = np.zeros(forest.leaves.labels.shape, bool)
    split[forest.interfaces.coarse_leaves, forest.interfaces.coarse_entities] = True
    sides, hats = Sides(forest), facet_rule(data.shape, 4).basis(1)[0]
    traces = np.empty((len(sides.cells), hats.shape[1]))
    lifting = _Lifting(data, np.arange(len(forest)), split)
    for view in np.unique(sides.views):
        # A hair inside the cell, where the rays are defined.
        values = lifting._values(hats[view] * (1 - 4e-10) + 1e-10, 2)
        traces[sides.views == view] = values[sides.cells[sides.views == view]]
    points = hats[sides.views] @ data.corners[sides.cells]
    gaps = solution.problem.exact.values(points, 1.0) - hats[sides.views] @ solution.u.cell_values[sides.cells]
    counts, sums = np.bincount(sides.pieces)[sides.pieces], np.zeros((sides.sharing.size, hats.shape[1]))
    np.add.at(sums, sides.pieces, traces)
    assert abs(traces[counts == 2]).max() > 1e-3
    assert traces == pytest.approx(np.where(counts[:, None] == 2, sums[sides.pieces] / 2, gaps[..., 0]), abs=1e-8)


def layers(comm, shape):
    """Two materials in series, where the reference is the energy of a much finer solution."""
    material = [{"conductivity": 1}, {"region": "left", "conductivity": 1e4}]
    changes = {
        "exact": None,
        "material": material,
        "boundary": [{"on": "xmin", "value": 0}, {"on": "xmax", "flux": "y"}],
    }
    coarse, fine = (irregular_study(comm, shape, physics={"source": 1, "degree": p}, **changes) for p in (1, 2))
    forest = randomly_refined(coarse.forest, 2)
    solution = coarse.solve(forest)
    estimate, reference = equilibrated(solution), fine.solve(randomly_refined(forest, 2, fraction=1)).energy
    return estimate.lower_bound, np.sqrt(reference - solution.energy), estimate.upper_bound


def test_the_bracket_holds_across_a_jump_in_conductivity(mpi):
    lower, error, upper = mpi(3, layers, "triangle")
    assert 0.7 * error < lower <= error <= upper < 1.4 * error


SQUARE = {
    "mesh": unit_box("triangle", 4),
    "physics": {"model": "diffusion", "source": 1},
    "material": [{"conductivity": 1}],
}


@pytest.mark.parametrize(
    "changes",
    [
        {"material": [{"conductivity": "1 + x"}], "boundary": [{"on": "boundary", "value": 0}]},
        {"boundary": [{"on": "xmin", "value": 0}, {"on": "ymax", "value": 1}]},
        {"boundary": [{"on": "boundary", "value": "where(x > 0.3, 1, 0)"}]},
    ],
    ids=["variable material", "supports that disagree", "a step in the values"],
)
def test_no_upper_bound_where_it_is_not_guaranteed(mpi, changes):
    (cycle,) = mpi(2, cycles_of, SQUARE | changes, "adapt.estimator=equilibrated", "adapt.max_cycles=1")
    assert cycle["upper_bound"] is None and 0 < cycle["lower_bound"] < cycle["estimate"]


def held_at_a_point(comm):
    study = irregular_study(
        comm, "triangle", physics={"source": 1}, exact=None, boundary=[{"on": "origin", "value": 0}]
    )
    return equilibrated(study.solve(study.forest))


def test_no_upper_bound_when_heat_leaves_through_a_point(mpi):
    estimate = mpi(2, held_at_a_point)
    assert estimate.upper_bound is None and np.isfinite(estimate.total)


@pytest.mark.parametrize("overrides", [["adapt.estimator=srm"], ["adapt.local_levels=2"]])
def test_no_bound_on_a_curved_domain(mpi, overrides):
    cycles = mpi(2, cycles_of, example("e1_hole"), "adapt.max_cycles=3", *overrides)
    assert all(c["lower_bound"] is None and 0.9 < c["effectivity"] < 1.6 for c in cycles)


def test_other_problems_are_refused():
    study = irregular_study(MPI.COMM_SELF, "quadrilateral")
    with pytest.raises(parfem.InputError, match="triangles or tetrahedra"):
        equilibrated(study.solve(study.forest))
