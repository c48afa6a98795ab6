import math

import numpy as np
import pytest

import parfem
from parfem.estimators.erm import erm
from parfem.methods.flow import Flow
from parfem.methods.stabilized import Stabilized
from parfem.solvers.options import default_options
from tests.estimators.problems import irregular_study, uniformly
from tests.support import sources
from tests.support.cases import MESHES, cycles_of, dim_of, example, gathered, randomly_refined, summary_of, unit_box

MODEL = "advection-diffusion"
POLYNOMIALS = {1: ["1 + x - 2*y + z"], 2: ["x^2 + x*y - z^2"]}


def on_hanging_mesh(comm, shape, degree, stabilization="supg", **keywords):
    physics = {
        "degree": degree,
        "stabilization": stabilization,
        "velocity": ["20 + 10*y", "-30*x", 10][: dim_of(shape)],
    }
    study = irregular_study(comm, shape, MODEL, physics=physics, **keywords)
    solution = study.solve(randomly_refined(study.forest, 4 - dim_of(shape), seed=1))
    totals = [estimator(solution).total for estimator in (erm, parfem.zz, parfem.residual)]
    return solution.true_errors()["energy"], totals, gathered(comm, erm(solution).indicators)


@pytest.mark.sampled
@pytest.mark.parametrize("stabilization", ["supg", "gls", "usfem", "none"])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", MESHES)
def test_every_stabilization_is_consistent(mpi, shape, degree, stabilization):
    error, totals, _ = mpi(1, on_hanging_mesh, shape, degree, stabilization, u=POLYNOMIALS[degree])
    assert error < 1e-9 and max(totals) < 1e-8


@pytest.mark.sampled
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", MESHES)
def test_stabilized_erm_is_sharp_and_independent_of_the_partition(mpi, shape, degree):
    (error, totals, serial), (*_, parallel) = (mpi(ranks, on_hanging_mesh, shape, degree) for ranks in (1, 3))
    assert 0.7 < totals[0] / error < 1.5
    assert parallel == pytest.approx(serial, rel=1e-9, abs=0)


def nodal_errors(comm, *overrides):
    study = parfem.Study(parfem.Case.load(example("ad1_outflow_layer"), ["solver.rtol=1e-13", *overrides]), comm)
    solution = study.solve(study.forest)
    return gathered(comm, abs(solution.problem.exact.values(solution.space.coordinates, 1.0) - solution.u.values)).max()


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-8])
def test_supg_is_nodally_exact_on_ad1(mpi, eps):
    assert mpi(3, nodal_errors, f"parameters.eps={eps}", "mesh.refine=3") < 1e-10


def test_plain_galerkin_oscillates_and_is_still_solved(mpi):
    assert mpi(2, nodal_errors, "physics.stabilization=none", "parameters.eps=1e-4", "mesh.refine=3") > 0.5


def test_the_stabilizations_differ_at_degree_2_and_converge_alike(mpi):
    case = {
        "mesh": unit_box("triangle", 8),
        "physics": {"model": MODEL, "degree": 2, "velocity": [2, 3]},
        "material": [{"conductivity": "0.02 + 0.02*x"}],
        "exact": {"u": "sin(3*x + y)"},
        "boundary": [{"on": "boundary", "value": "exact"}],
    }
    firsts = []
    for name in ("supg", "gls", "usfem", "none"):
        coarse, fine = mpi(1, cycles_of, case, f"physics.stabilization={name}", *uniformly(2, "erm"))
        assert math.log2(coarse["error"] / fine["error"]) > 1.85
        firsts.append(coarse["error"])
    assert np.diff(np.sort(firsts)).min() > 1e-4 * min(firsts)


@pytest.mark.parametrize(("norm", "square"), [("energy", 1 / 3), ("stability", 9 * 2**0.5 / 4), ("fractional", 5 / 3)])
def test_the_norms_of_a_known_field(mpi, norm, square):
    case = {
        "mesh": unit_box("quadrilateral", 4),
        "physics": {"model": MODEL, "velocity": [3, 4], "source": 3, "norm": norm},
        "material": [{"conductivity": 0.5}],
        "exact": {"u": "2*x"},  # so that the error is x too
        "boundary": [{"on": "xmin", "value": 0}, {"on": "xmax", "value": 1}],
    }
    (cycle,) = mpi(2, cycles_of, case)
    assert [cycle["energy"], cycle["error"] ** 2] == pytest.approx([0.5 + square] * 2)
    assert cycle["reactions"]["xmin"] == pytest.approx(-0.5) and cycle["reactions"]["xmax"] == pytest.approx(0.5)


def effectivity_on_ad1(comm, levels):
    """With a rule for the true error that resolves the layer inside a coarse cell."""
    study = parfem.Study(parfem.Case.load(example("ad1_outflow_layer"), [f"mesh.refine={levels}"]), comm)
    solution = study.solve(study.forest)
    batches = parfem.cell_batches(solution.space, 8 + 32 // levels**2)
    square = sum(solution.squared_errors(batch)["energy"].sum() for batch in batches)
    return erm(solution).total / math.sqrt(comm.allreduce(square))


def test_stabilized_erm_on_uniform_meshes(mpi, published):
    reference, ours = (
        [0.318, 0.386, 0.621, 0.872, 0.971],
        [mpi(1, effectivity_on_ad1, levels) for levels in range(1, 6)],
    )
    published(
        "Advection",
        "`erm` effectivity on AD1, 16 to 256 cells a side",
        reference,
        ours,
        rel=2e-3,
        source=sources.PROTOTYPE,
    )


@pytest.mark.verify
@pytest.mark.parametrize("norm", ["energy", "stability", "fractional"])
@pytest.mark.parametrize("name", ["ad1_outflow_layer", "ad2_two_layers", "ad3_inner_layer"])
def test_effectivity_once_the_layer_is_resolved(mpi, published, name, norm):
    cycles = mpi(2, cycles_of, example(name), f"physics.norm={norm}", "adapt.tolerance=0", "adapt.max_dofs=8000")
    quantity = f"`erm` effectivity on {name[:3].upper()}'s last two adaptive meshes, by norm"
    ours = [cycle["effectivity"] for cycle in cycles[-2:]]
    published("Advection", quantity, 1, ours, within=(0.8, 1.1), source=sources.EXACT, case=norm)


def test_fronts_arrive_where_the_flow_takes_them(mpi, published):
    front = mpi(2, summary_of, example("ad4_turning_flow"))["cycles"][-1]["probes"]["front"]
    published("Advection", "AD4: u where the step's streamline leaves", 0.5, front, rel=0.05, source=sources.THIN_LAYER)
    centre = mpi(2, summary_of, example("ad5_strip"))["cycles"][-1]["probes"]["centre"]
    spread = math.erf(0.05 / (2 * math.sqrt(0.001)))
    published(
        "Advection", "AD5: u where the strip's middle leaves", spread, centre, rel=0.02, source=sources.THIN_LAYER
    )


def iterations(comm, mesh, eps):
    dim = len(mesh["box"]["cells"])
    case = {
        "mesh": mesh,
        "physics": {"model": MODEL, "velocity": ["y", "-x", 0.3][:dim], "source": 1},
        "material": [{"conductivity": eps}],
        "boundary": [{"on": "boundary", "value": 0}],
    }
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    with default_options({"parfem_without": "mumps,hypre"}):
        return study.solve(study.forest).iterations


@pytest.mark.parametrize("eps", [1, 1e-3, 1e-9])
@pytest.mark.parametrize(
    "mesh", [unit_box("triangle", 8, refine=4), unit_box("hexahedron", 23)], ids=["refined", "roots"]
)
def test_the_solver_copes_with_any_peclet_number(mpi, mesh, eps):
    assert 1 < mpi(3, iterations, mesh, eps) <= 20


@pytest.mark.parametrize("override", ["physics.norm=l2", "physics.stabilization=oss"])
def test_unknown_choices_are_refused(mpi, override):
    with pytest.raises(parfem.InputError, match=f"{override.partition('=')[0]}: .* choose from"):
        mpi(2, cycles_of, example("ad5_strip"), override)


def added_work(comm, stabilization):
    """What stabilising adds to B(u, u) for u = x^2, over delta, with a = 30 and k = 2."""
    case = {
        "mesh": unit_box("quadrilateral"),
        "physics": {"model": MODEL, "degree": 2, "velocity": [30, 0]},
        "material": [{"conductivity": 2}],
        "boundary": [{"on": "xmin", "value": 0}],
    }
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    problem, space = study.method.problem, parfem.Space(study.forest, 2)
    u, boundary = space.coordinates[:, :1] ** 2, problem.boundary(space, 1.0)
    with_it, without = (
        np.vdot(u, Stabilized(problem, 2, name)._assemble(boundary)[0] @ u) for name in (stabilization, "none")
    )
    return (with_it - without) / Flow(problem, next(parfem.cell_batches(space, 1)), 1.0, stabilization).delta[0, 0]


# The integral of (2 a x - 2 k) times 2 a x, 2 a x - 2 k (the operator again) or 2 a x + 2 k (minus its adjoint).
@pytest.mark.parametrize(("stabilization", "integral"), [("supg", 1080), ("gls", 976), ("usfem", 1184)])
def test_each_stabilization_tests_the_residual_with_its_own_operator(mpi, stabilization, integral):
    assert mpi(1, added_work, stabilization) == pytest.approx(integral)
