"""With default meshing, curved parts give their known stresses, and go on giving them."""

import math
import signal

import numpy as np
import pytest

import parfem
from parfem.parallel import reductions
from tests.study import runs
from tests.support import sources
from tests.support.cases import cycles_of, example, summary_of
from tests.support.geometry import HOLED_PLATE, OCC, QUARTER_SHAFT, RING, WHOLE_SHAFT, model_file

TOPIC = "CAD models"
STEEL = {"physics": {"model": "elasticity", "degree": 2}, "material": [{"E": 210e3, "nu": 0.3}]}
ON_THE_FILLET = ["4 - 4*sin(0.28)", "(24 - 4*cos(0.28))*cos(0.6)", "(24 - 4*cos(0.28))*sin(0.6)"]


def thick_cylinder(folder, **mesh):
    return STEEL | {
        "mesh": {"file": str(model_file(folder, OCC + RING)), **mesh},
        "boundary": [{"at": [70, 0], "uy": 0}, {"at": [0, 70], "ux": 0}, {"at": [35, 35], "pressure": 100}],
        "probe": [{"name": "hoop", "at": [50, 0], "field": "stress_yy"}],
        "adapt": {"tolerance": 0.01},
    }


def test_thick_cylinder(mpi, published, tmp_path):
    hoop = mpi(2, cycles_of, thick_cylinder(tmp_path))[-1]["probes"]["hoop"]
    published(TOPIC, "Thick cylinder at 1%: hoop stress", 500 / 3, hoop, rel=0.005, source=sources.ELEMENTARY)


@pytest.mark.parametrize("order", [1, 2])
def test_a_coarse_mesh_converges_to_the_cylinder_and_not_to_its_facets(mpi, tmp_path, order):
    case = thick_cylinder(tmp_path, size=40, order=order)
    cycles = mpi(2, cycles_of, case, "adapt={marking='uniform', max_cycles=5, tolerance=0}")
    assert cycles[-1]["probes"]["hoop"] == pytest.approx(500 / 3, rel=0.02 if order == 1 else 1e-3)


def test_elliptical_hole(mpi, published, tmp_path):
    plate = "Rectangle(1) = {-500, -500, 0, 1000, 1000}; Disk(2) = {0, 0, 0, 10, 5};\n"
    plate += "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    case = STEEL | {
        "mesh": {"file": str(model_file(tmp_path, OCC + plate))},
        "boundary": [{"at": [0, -500], "uy": 0}, {"at": [-500, 0], "ux": 0}, {"at": [0, 500], "traction": [0, 100]}],
        "probe": [{"name": name, "at": [x, 0], "field": "stress_yy"} for name, x in [("left", -10), ("right", 10)]],
        "adapt": {"tolerance": 1e-5, "max_cycles": 4},
    }
    cycles = mpi(2, cycles_of, case)
    ends = [*cycles[0]["probes"].values(), *cycles[-1]["probes"].values()]
    published(TOPIC, "Elliptical hole: both ends, first and fourth solve", 500, ends, rel=0.005, source=sources.INGLIS)


def deeper_at_d(comm, levels):
    """LE1's stress at D after its run, and after each further refinement of the cells near D."""
    study = parfem.Study(example("nafems_le1"), comm)
    forest, values = parfem.run(study.case, comm=comm).solution.forest, []
    from parfem.case.probes import read_probes

    for level in range(levels + 1):
        values.append(read_probes(study.case.probe, study.solve(forest))["D"])
        forest, _ = parfem.adapt(forest, np.linalg.norm(forest.centres - [2, 0], axis=1) < 0.1 / 1.6**level)
    return values


@pytest.mark.verify
def test_le1_settles(mpi, published):
    values = mpi(2, deeper_at_d, 5)
    published(
        TOPIC,
        "NAFEMS LE1 at D and five levels deeper, against 240 cells to the circle, MPa",
        92.66,
        np.divide(values, 1e6),
        rel=0.002,
        source=sources.FINER_RUN,
    )


def peak_in_fillet(comm, case):
    result = parfem.run(parfem.Case.from_dict(case), comm=comm)
    stress = result.fields["von_mises"]
    return reductions.largest(comm, stress.values[stress.space.coordinates[:, 0] > -40]), result.summary


def quarter_shaft(folder, **mesh):
    planes = [{"at": [30, 9, 0], "uz": 0}, {"at": [30, 0, 9], "uy": 0}, {"at": [-80, 9, 9], "ux": 0}]
    return STEEL | {
        "mesh": {"file": str(model_file(folder, OCC + QUARTER_SHAFT)), **mesh},
        "boundary": [*planes, {"at": [80, 9, 9], "traction": [100, 0, 0]}],
        "probe": [{"name": "fillet", "at": ON_THE_FILLET, "field": "von_mises"}],
        "adapt": {"tolerance": 0.01},
    }


@pytest.mark.verify
def test_quarter_shaft(mpi, published, tmp_path):
    peak, summary = mpi(2, peak_in_fillet, quarter_shaft(tmp_path))
    published(TOPIC, "Quarter of a stepped shaft at 1%: peak", 193, peak, rel=0.015, source=sources.TUNED_SHAFT)
    assert summary["cycles"][-1]["probes"]["fillet"] == pytest.approx(192, rel=0.015)


@pytest.mark.verify
def test_whole_shaft_as_step(mpi, published, tmp_path):
    case = STEEL | {
        "mesh": {"file": str(model_file(tmp_path, WHOLE_SHAFT, ".step"))},
        "boundary": [{"at": [-80, 0, 0], "displacement": [0, 0, 0]}, {"at": [80, 0, 0], "traction": [100, 0, 0]}],
        "adapt": {"tolerance": 0.01},
    }
    rough = mpi(2, cycles_of, case)[-1]["peak"]
    assert rough["state"] == "unconverged" and abs(rough["value"] - 193) < rough["error"]
    peak = mpi(2, cycles_of, case, "adapt={goal='peak', tolerance=0.025}", timeout=900)[-1]["peak"]["value"]
    name, source = "Whole stepped shaft from STEP: peak", sources.TUNED_SHAFT
    published(TOPIC, f"{name}, at 1% in the energy norm", 193, rough["value"], rel=0.025, source=source)
    published(TOPIC, f"{name}, as the goal at 2.5%", 193, peak, rel=0.015, source=source)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_probe_on_the_true_surface_stays_valid(mpi, tmp_path, degree):
    disc = OCC + "Disk(1) = {0, 0, 0, 1}; Transfinite Curve{1} = 6; Mesh 2;"
    case = {
        "mesh": {"file": str(model_file(tmp_path, disc))},
        "physics": {"model": "diffusion", "degree": degree},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "boundary", "value": "x"}],
        "probe": [{"name": "rim", "at": [math.cos(0.6), math.sin(0.6)]}],
        "adapt": {"estimator": "none", "marking": "uniform", "max_cycles": 5},
    }
    assert mpi(2, cycles_of, case)[-1]["probes"]["rim"] == pytest.approx(math.cos(0.6), rel=1e-3)
    case["probe"][0]["at"] = [1.2 * math.cos(0.6), 1.2 * math.sin(0.6)]
    with pytest.raises(parfem.InputError, match="outside the mesh"):
        mpi(2, cycles_of, case)


def test_a_probe_just_outside_is_still_accepted_on_resuming(mpi, tmp_path):
    case = thick_cylinder(tmp_path, size=40) | {"adapt": {"marking": "uniform", "tolerance": 0, "max_cycles": 5}}
    case["probe"][0]["at"] = [49.5, 0]
    mpi(2, runs.run, case, tmp_path / "out", signal=signal.SIGUSR1, after=4)
    assert mpi(1, runs.resume, tmp_path / "out")["cycles"][-1]["probes"]["hoop"] == pytest.approx(500 / 3, rel=1e-3)


def curved_damage(folder, steps):
    plate = HOLED_PLATE + "Box(9) = {0, 0, 0, 2, 2, 0.5}; BooleanIntersection{Volume{3}; Delete;}{Volume{9}; Delete;}"
    path = model_file(folder, plate, ".step")
    walls = [
        {"at": [1.5, 0, 0.25], "uy": 0},
        {"at": [0, 1.5, 0.25], "ux": 0},
        {"at": [[1.5, 1.5, 0], [1.5, 1.5, 0.5]], "uz": 0},
    ]
    return path, {
        "mesh": {"file": str(path), "size": 0.6},
        "physics": {"model": "damage"},
        "material": [{"E": 10e6, "nu": 0.3, "strength": 10e3, "fracture_energy": 40}],
        "boundary": [*walls, {"at": [1, 2, 0.25], "uy": f"0.008*{steps}/30*t", "name": "top"}],
        "steps": {"count": steps},
        "adapt": {"tolerance": 0.05, "max_level": 1, "max_cycles": 2, "marking": "maximum", "coarsen": True},
        "output": {"fields": "last"},
    }


@pytest.mark.parametrize(("steps", "left"), [(12, 0.97), pytest.param(30, 0.7, marks=pytest.mark.verify)])
def test_damage_on_a_curved_part_keeps_its_balance_and_resumes_without_the_file(mpi, tmp_path, steps, left):
    path, case = curved_damage(tmp_path, steps)
    cycles = mpi(1, summary_of, case)["cycles"]
    force = np.array([0, *(cycle["reactions"]["top"][1] for cycle in cycles)])
    work = (force[1:] + force[:-1]) / 2 @ np.diff([0, *(0.008 * steps / 30 * cycle["t"] for cycle in cycles)])
    assert (cycles[-1]["dissipation"] + cycles[-1]["energy"] / 2) / work == pytest.approx(1, abs=0.02)
    assert force[-1] < left * force.max() and max(cycle["cells"] for cycle in cycles) > cycles[1]["cells"]

    stopped = mpi(3, runs.run, case, tmp_path / "out", signal=signal.SIGUSR1, after=2)
    path.unlink()
    resumed = mpi(1, runs.resume, tmp_path / "out")["cycles"]
    assert stopped["status"] == "stopped" and resumed[-1]["shape_gap"] == 0
    assert [cycle["cells"] for cycle in resumed] == pytest.approx([cycle["cells"] for cycle in cycles], rel=0.05)
    assert resumed[-1]["dissipation"] == pytest.approx(cycles[-1]["dissipation"], rel=0.01)
