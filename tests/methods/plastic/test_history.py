"""A history survives refining, rebalancing and resuming, and stays within the yield surface."""

import signal

import numpy as np
import pytest

import parfem
from parfem.methods.plastic.points import MaterialPoints
from parfem.models.inelastic import deviator, length
from parfem.models.plasticity import VON_MISES
from parfem.parallel import reductions
from tests.methods.plastic import limit_loads, reversed_link
from tests.methods.plastic.limit_loads import slab
from tests.methods.plastic.parts import polyline
from tests.study import runs
from tests.support import sources
from tests.support.cases import SHAPES, cycles_of, random_values
from tests.support.geometry import model_file


def across_a_refinement(comm, shape):
    """The plastic work and the highest stresses after a step, and after a step of no length on a finer mesh."""
    boundary = [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "uy": "0.008*t"}]
    study = parfem.Study(slab(shape, [0, 0], [2, 1], [4, 2], boundary) | {"adapt": {"tolerance": 0.05}}, comm)
    before = study.solve(study.forest)
    forest, transfer = parfem.adapt(study.forest, random_values(study.forest, 0) < 0.3)
    state = before.accepted_state().transferred(transfer)
    after = study.solve(forest, state)
    points = MaterialPoints(after.space, after.problem.kinematics, False)
    carried = reductions.total(comm, points.weights @ points.from_leaves(state.nodal["history"])[:, 1])
    stresses = VON_MISES * length(deviator(points.from_leaves(after.stress))), after.results["von_mises"]
    return carried / before.extras["dissipation"], [reductions.largest(comm, each) for each in stresses]


@pytest.mark.once
@pytest.mark.parametrize("shape", SHAPES)
def test_refining_keeps_the_plastic_work_and_the_yield_condition(mpi, shape):
    ratio, highest = mpi(3, across_a_refinement, shape)
    # Extrapolating an increment's history may leave the stress a little inside the surface, and never outside it.
    assert ratio == pytest.approx(1, rel=1e-10) and all(0.999 < each <= 1 + 1e-9 for each in highest)


def test_a_stopped_run_resumes_on_other_ranks_and_balances_its_work(mpi, tmp_path):
    shorter = "steps.count=4"
    mpi(1, runs.run, runs.PLASTIC, tmp_path / "whole", shorter)
    assert (
        mpi(2, runs.run, runs.PLASTIC, tmp_path / "cut", shorter, signal=signal.SIGUSR1, after=2)["status"] == "stopped"
    )
    cycles = mpi(1, runs.resume, tmp_path / "cut")["cycles"]
    runs.assert_same_run(tmp_path / "cut", tmp_path / "whole", 1e-5)
    assert cycles[-1]["cells"] > cycles[0]["cells"]
    assert cycles[-1]["energy"] / 2 + cycles[-1]["dissipation"] == pytest.approx(cycles[-1]["work"], rel=0.01)


def test_a_limit_load_resumes_and_has_a_report(mpi, tmp_path):
    from parfem.cli.main import main

    case = limit_loads.punch(tmp_path, "triangle", np.random.default_rng(1))[0]
    case |= {"adapt": {"goal": "failure", "tolerance": 0.05}}
    whole = mpi(1, runs.run, case, None)
    assert mpi(2, runs.run, case, tmp_path, signal=signal.SIGUSR1, after=2)["status"] == "stopped"
    assert mpi(1, runs.resume, tmp_path)["failure"]["factor"] == pytest.approx(whole["failure"]["factor"], rel=1e-5)
    assert main(["report", str(tmp_path)]) == 0
    assert "Load factor at failure" in (tmp_path / "report.html").read_text()


@pytest.mark.verify
def test_a_link_that_is_pulled_released_and_pushed(mpi, published, tmp_path):
    link, planes = reversed_link, [[0, 9, 2], [12, 0, 2], [12, 6, 0]]
    case = {
        "mesh": {"file": str(model_file(tmp_path, link.SCRIPT + "Mesh.MeshSizeFromCurvature = 16;"))},
        "physics": {"model": "plasticity"},
        "material": [{"E": link.E, "nu": link.NU, "yield_stress": link.CURVE[0][1], "hardening": link.CURVE}],
        "boundary": [
            *({"at": at, f"u{axis}": 0} for at, axis in zip(planes, "xyz")),
            {"at": [24, 6, 2], "traction": [polyline(0, *link.TRACTIONS), 0, 0]},
        ],
        "probe": [{"name": name, "at": at, "field": field} for name, (at, field) in link.PROBES.items()],
        "steps": {"count": 3},
        "adapt": {"tolerance": 0.019},
    }
    cycles = mpi(2, cycles_of, case, timeout=1500)
    ours, name = [value for each in cycles for value in each["probes"].values()], "A link, pulled, released and pushed"
    published("Plasticity", f"{name}: motions", link.MOTIONS, ours, rel=0.02, source=sources.REVERSED_LINK)
    balances = [(each["energy"] / 2 + each["dissipation"]) / each["work"] for each in cycles]
    published("Plasticity", f"{name}: energies over work", 1, balances, rel=0.01, source=sources.ELEMENTARY)
    assert cycles[-1]["cells"] > cycles[0]["cells"]
