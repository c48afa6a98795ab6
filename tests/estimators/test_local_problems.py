"""What every estimator with local problems must do, on all shapes, across hanging nodes and ranks."""

import h5py
import numpy as np
import pytest

import parfem
from tests.estimators.problems import ESTIMATORS, irregular_study
from tests.support.cases import (
    MESHES,
    cycles_of,
    dim_of,
    example,
    gathered,
    randomly_refined,
    rate,
    summary_of,
    unit_box,
)

POLYNOMIALS = {
    1: ["1 + x - 2*y + z", "3*x + y - z", "x - y + 2*z"],
    2: ["x^2 + x*y - z^2", "y^2 - 2*x*z + x", "x*y + y*z"],
}
CASES = pytest.mark.parametrize(
    ("shape", "model", "degree"),
    [(shape, model, degree) for shape in MESHES for model in ("diffusion", "elasticity") for degree in (1, 2)],
)


def names_for(shape, model, degree):
    simplices = model == "diffusion" and shape in ("triangle", "tetrahedron")
    return ["erm"] + (["erm 2" if dim_of(shape) == 2 else "erm 1", "srm"] + ["equilibrated"] * simplices) * (
        degree == 1
    )


def estimates(comm, shape, model, degree, **keywords):
    """The true error, and each estimator's total, bounds and indicators, on a mesh with hanging nodes."""
    study = irregular_study(comm, shape, model, physics={"degree": degree}, **keywords)
    forest = randomly_refined(study.forest, times=4 - dim_of(shape), seed=1, fraction=0.3)
    assert comm.allreduce(len(forest.interfaces))
    solution, results = study.solve(forest), {}
    for name in names_for(shape, model, degree):
        estimate = ESTIMATORS[name](solution)
        results[name] = estimate.total, estimate.lower_bound, estimate.upper_bound, gathered(comm, estimate.indicators)
    return solution.true_errors()["energy"], results


@pytest.mark.once
@CASES
def test_no_error_is_found_in_an_exact_solution(mpi, shape, model, degree):
    _, results = mpi(2, estimates, shape, model, degree, u=POLYNOMIALS[degree])
    assert max(total for total, *_ in results.values()) < 1e-8


@pytest.mark.once
@CASES
def test_sharp_and_independent_of_the_partition(mpi, shape, model, degree):
    (error, serial), (_, parallel) = (mpi(ranks, estimates, shape, model, degree) for ranks in (1, 3))
    for name, (total, lower, upper, indicators) in serial.items():
        # These meshes have two cells a side before their random refinement, so the bands are wide.
        assert 0.7 < total / error < 1.6, name
        assert (lower is None) == (name == "erm")
        if lower is not None:
            assert 0.4 < lower / error <= 1, name
        assert upper >= error if name == "equilibrated" else upper is None, name
        assert parallel[name][3] == pytest.approx(indicators, rel=1e-9, abs=0), name
        assert [v or 0 for v in parallel[name][1:3]] == pytest.approx([lower or 0, upper or 0], rel=1e-9), name


def bubble_effectivity(comm, shape, model, degree):
    study = irregular_study(comm, shape, model, cells=4, physics={"degree": degree})
    solution = study.solve(randomly_refined(study.forest, 2, fraction=1))
    return ESTIMATORS["erm"](solution).total / solution.true_errors()["energy"]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("model", ["diffusion", "elasticity"])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "mixed"])
def test_bubbles_become_exact_on_distorted_cells(mpi, shape, model, degree):
    assert mpi(1, bubble_effectivity, shape, model, degree) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_ranks_without_cells(mpi, name):
    estimator, _, levels = name.partition(" ")
    overrides = ["mesh.box.cells=[1, 1]", "adapt.max_cycles=2", f"adapt.estimator={estimator}"]
    overrides += [f"adapt.local_levels={levels}"] * bool(levels)
    serial, parallel = (mpi(ranks, cycles_of, example("p3_waves"), *overrides) for ranks in (1, 5))
    assert serial[0]["cells"] == 2
    for key in ("estimate", "lower_bound", "upper_bound"):
        assert [c[key] or 0 for c in parallel] == pytest.approx([c[key] or 0 for c in serial], rel=1e-7)


def in_rounds(comm, name):
    from parfem.estimators.local import patches

    study = irregular_study(comm, "triangle")
    solution, usual = study.solve(randomly_refined(study.forest)), patches._NUMBERS_IN_A_ROUND
    whole = ESTIMATORS[name](solution).indicators
    patches._NUMBERS_IN_A_ROUND = 5000
    try:
        return gathered(comm, whole), gathered(comm, ESTIMATORS[name](solution).indicators)
    finally:
        patches._NUMBERS_IN_A_ROUND = usual


@pytest.mark.parametrize("name", ["srm", "equilibrated"])
def test_patches_may_be_solved_in_many_rounds(mpi, name):
    whole, parts = mpi(3, in_rounds, name)
    assert parts == pytest.approx(whole, rel=1e-10)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_convection_and_a_variable_material(mpi, shape):
    # On x = 1 the inward flux k du/dx equals 50 (ambient - u).
    convection = {"coefficient": 50, "ambient": "sin(2 + y) + (1 + y) * 2*cos(2 + y) / 50"}
    boundary = [{"where": "x > 0.99", "convection": convection}, {"on": ["xmin", "ymin", "ymax"], "value": "exact"}]
    case = {"mesh": unit_box(shape, 8), "physics": {"model": "diffusion"}, "material": [{"conductivity": "1 + x*y"}]}
    case |= {"exact": {"u": "sin(2*x + y)"}, "boundary": boundary, "adapt": {"max_cycles": 1}}
    for overrides in (
        ["adapt.estimator=erm"],
        ["adapt.estimator=erm", "adapt.local_levels=2"],
        ["adapt.estimator=srm"],
    ):
        (cycle,) = mpi(2, cycles_of, case, *overrides)
        assert 0.9 < cycle["effectivity"] < 1.2
        assert cycle["lower_bound"] is None or 0.85 < cycle["lower_bound"] / cycle["error"] <= 1


def test_bubbles_on_curved_cells_of_degree_2(mpi):
    cycles = mpi(2, cycles_of, example("e1_hole"), "physics.degree=2", "adapt.tolerance=0.001")
    assert 0.85 < cycles[-1]["effectivity"] < 1.15


def error_field(comm):
    """The cell means of the estimated and of the true error."""
    study = parfem.Study(parfem.Case.load(example("p1_sine"), ["mesh.refine=2"]), comm)
    solution = study.solve(study.forest)
    true = np.zeros(len(study.forest))
    for batch in parfem.cell_batches(solution.space, 6):
        error = solution.problem.exact.values(batch.x, 1.0) - solution.u.at(batch)
        true[batch.cells] = batch.integrate(error) / batch.weights.sum(axis=1)
    return gathered(comm, ESTIMATORS["srm"](solution).cell_fields["error"]), gathered(comm, true)


def test_the_error_field_follows_the_true_error(mpi):
    ours, true = mpi(2, error_field)
    assert np.corrcoef(ours, true)[0, 1] > 0.95 and 0.5 < np.linalg.norm(ours) / np.linalg.norm(true) < 1.1


def test_the_error_field_is_written(mpi, tmp_path):
    mpi(2, summary_of, example("e2_corner"), "adapt.estimator=srm", "adapt.max_cycles=1", output=tmp_path / "out")
    (frame,) = (path for path in (tmp_path / "out").rglob("*.h5") if "checkpoint" not in str(path))
    with h5py.File(frame) as file:
        names = []
        file.visit(names.append)
        fields = {name.rpartition("/")[2]: file[name][:] for name in names if "error_" in name}
    assert (np.hypot(fields["error_x"], fields["error_y"]) <= fields["error_max"]).all() and fields["error_x"].any()


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("p3_waves", ["adapt.local_levels=5"], "adapt.local_levels: 5 is not possible in 2D; use 1 to 4"),
        ("p2_peak", ["adapt.local_levels=0"], "adapt.local_levels: 0 is not possible"),
        ("p3_waves", ["adapt.local_levels=1", "physics.degree=2"], "adapt.local_levels: .* at degree 1"),
        ("ad1_outflow_layer", ["adapt.local_levels=1"], "adapt.local_levels: .* diffusion and elasticity"),
    ],
)
def test_refusals(mpi, name, overrides, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, cycles_of, example(name), *overrides)


@pytest.mark.verify
@pytest.mark.parametrize("name", ["p1_sine", "p2_peak", "p3_waves", "p4_corner", "p4_sector", "e1_hole", "e2_corner"])
def test_examples_converge_at_the_optimal_rate(mpi, name):
    summary = mpi(1, summary_of, example(name))
    cycles = summary["cycles"]
    assert summary["status"] == "converged" and cycles[-1]["effectivity"] == pytest.approx(1, abs=0.07)
    assert rate(cycles, last=4) == pytest.approx(-0.5, abs=0.07)
    if name == "e1_hole":
        assert cycles[-1]["probes"]["top"] == pytest.approx(3, rel=0.01)
