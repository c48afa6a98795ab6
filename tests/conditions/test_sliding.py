"""Sliding faces: at any angle, curved, meeting each other, and under every method that takes them."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import parfem
from parfem.mesh.curved.recognition import recognised_surface
from parfem.mesh.sets.facet_sets import with_boundary_set
from tests.study.test_refusals import refusal
from tests.support import sources
from tests.support.cases import SHAPES, cycles_of, dim_of, randomly_refined, summary_of, unit_box
from tests.support.geometry import OCC, model_file

TOPIC = "Supports and loads"
STEEL = {"E": 210e3, "nu": 0.3}
# Thirty degrees of a cylinder with radii 50 and 100.
SECTOR = """c = Cos(Pi/6); s = Sin(Pi/6);
Point(1) = {0, 0, 0}; Point(2) = {50, 0, 0}; Point(3) = {100, 0, 0}; Point(4) = {100*c, 100*s, 0};
Point(5) = {50*c, 50*s, 0}; Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Rotate{{0, 0, 1}, {0, 0, 0}, 0.2}{Surface{1};}
"""


@pytest.mark.once
@pytest.mark.parametrize(("dim", "method", "ranks"), [(2, "galerkin", 3), (2, "mixed", 1), (3, "galerkin", 2)])
def test_a_sector_of_a_pressurised_cylinder(mpi, published, tmp_path, dim, method, ranks):
    def at(radius, angle, z=10):
        return [radius * np.cos(angle + 0.2), radius * np.sin(angle + 0.2), z][:dim]

    walls = [at(75, 0), at(75, np.pi / 6), *[at(75, 0.25, 0), at(75, 0.25, 20)] * (dim == 3)]
    case = {
        "mesh": {"file": str(model_file(tmp_path, SECTOR + "Extrude{0, 0, 20}{Surface{1};}" * (dim == 3))), "size": 12},
        "physics": {"model": "elasticity", "method": method, "degree": 2},
        "material": [STEEL],
        "boundary": [{"name": "sides", "at": walls, "sliding": True}, {"at": at(50, 0.25), "pressure": 100}],
        "adapt": {"tolerance": 0.002},
        "probe": [{"name": "u", "at": at(50, 0.1)}, {"name": "hoop", "at": at(50, 0.1), "field": "principal_max"}],
    }
    summary = mpi(ranks, summary_of, case)
    last = summary["cycles"][-1]
    assert (summary["status"], summary["warnings"], last["singular_spots"]) == ("converged", [], [])
    found, expected = [np.linalg.norm(last["probes"]["u"]), last["probes"]["hoop"]], [0.045397, 500 / 3]
    name = "Thick cylinder's sector on sliding sides: bore's motion, hoop stress"
    published(TOPIC, name, expected, found, rel=0.005, source=sources.ELEMENTARY, case=f"{method} in {dim}D")


def turned(comm, shape, degree, method, angle):
    """A heated block with hanging nodes in the corner of three walls, under a moment, on springs. All is turned."""
    dim = dim_of(shape)
    axis = np.array([1, 2, 3] if dim == 3 else [0, 0, 1]) / np.sqrt(14 if dim == 3 else 1)
    cross = np.cross(np.eye(3), axis)
    turn = (np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)[:dim, :dim]
    case = {
        "mesh": unit_box(shape, 2, refine=5 - dim - degree + 1),
        "physics": {
            "model": "elasticity",
            "method": method,
            "degree": degree,
            "gravity": (turn @ [1, -2, 3][:dim]).tolist(),
            "temperature": 2,
        },
        "material": [{"E": 7, "nu": 0.3, "density": 0.5, "expansion": 0.01}],
        "boundary": [
            {"name": "corner", "on": ["xmin", "ymin"], "sliding": True},
            *[{"on": "zmin", "sliding": True}] * (dim == 3),
            {
                "on": "xmax",
                "moment": (turn @ [1, 2, 3]).tolist() if dim == 3 else 2,
                "force": (turn @ [1, 0, 1][:dim]).tolist(),
            },
            {"on": "ymax", "spring": {"normal": 3, "tangential": 1}},
        ],
        "solver": {"rtol": 1e-12},
    }
    forest = randomly_refined(parfem.Study(parfem.Case.from_dict(case), comm).forest, 1, fraction=0.1)
    forest = forest.with_leaves(replace(forest.leaves, geometry=forest.leaves.geometry @ turn.T))
    study = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest)
    solution = study.solve(forest)
    estimates = [study.estimator(solution).total, parfem.residual(solution).total]
    forces = np.concatenate([force @ turn for force in solution.reactions.values()])
    return solution.energy, forces, estimates, study.goal.second_estimator(solution).total, solution.iterations


@pytest.mark.parametrize(
    ("shape", "degree", "method"),
    [
        *((shape, 1 + n % 2, "galerkin") for n, shape in enumerate(SHAPES)),
        ("tetrahedron", 2, "galerkin"),
        ("triangle", 2, "mixed"),
    ],
)
def test_turning_a_whole_problem_changes_nothing(mpi, shape, degree, method):
    straight, slanted = mpi(1, turned, shape, degree, method, 0), mpi(3, turned, shape, degree, method, 0.83)
    assert slanted[0] == pytest.approx(straight[0], rel=1e-9)
    assert slanted[1] == pytest.approx(straight[1], abs=1e-8)
    assert slanted[2] == pytest.approx(straight[2], rel=1e-6)
    assert slanted[3] == pytest.approx(straight[3], rel=0.1)
    assert slanted[4] <= 1.5 * straight[4]


def disc_in_a_hole(folder, suffix, degree, dim=2, held=True):
    """A disc of radius 2 on a fixed hub of radius 1. A torque on its rim turns it, as the wall does not resist."""
    solids = (
        ("Disk({}) = {{0, 0, 0, {}}};", "Surface")
        if dim == 2
        else ("Cylinder({}) = {{0, 0, 0, 0, 0, 1, {}}};", "Volume")
    )
    script = OCC + solids[0].format(1, 2) + solids[0].format(2, 1)
    script += f"BooleanDifference(3) = {{{solids[1]}{{1}}; Delete;}}{{{solids[1]}{{2}}; Delete;}};"
    script += "Mesh.MeshSizeMax = 0.55; Mesh.MeshSizeFromCurvature = 14;" + f"Mesh {dim};" * (suffix == ".msh")
    rim, hub = ([radius * 0.6, radius * 0.8, 0.5][:dim] for radius in (2, 1))
    return {
        "mesh": {"file": str(model_file(folder, script, suffix)), **({} if suffix == ".msh" else {"size": 0.55})},
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": 2.6, "nu": 0.3}],
        "boundary": [
            {"name": "wall", "at": rim, "sliding": True},
            {"name": "torque", "at": rim, "moment": [0, 0, 1]},
            *[{"name": "hub", "at": hub, "displacement": [0] * dim}] * held,
        ],
    }


@pytest.mark.once
@pytest.mark.parametrize(
    ("suffix", "degree", "dim"), [(".geo", 1, 2), (".geo", 2, 2), (".geo", 2, 3), (".msh", 1, 2), (".msh", 2, 3)]
)
def test_a_disc_turns_in_a_round_hole(mpi, published, tmp_path, suffix, degree, dim):
    case = disc_in_a_hole(tmp_path, suffix, degree, dim) | {"adapt": {"tolerance": 0.04 if degree == 1 else 0.02}}
    if suffix == ".msh":
        # Sliding adds nothing to a clamp, but makes the hub round too.
        case["boundary"][2] = {**case["boundary"][2], "sliding": True}
    summary = mpi(3 if dim == 2 else 2, summary_of, case)
    last = summary["cycles"][-1]
    # The rim turns by M (1/a^2 - 1/b^2) / (4 pi mu).
    name, where = "Disc sliding in a hole: turn", f"{dim}D degree {degree} {suffix}"
    published(TOPIC, name, 3 / (16 * np.pi), last["energy"], rel=0.005, source=sources.ELEMENTARY, case=where)
    assert summary["warnings"] == [] and abs(np.ravel(last["reaction_moments"]["wall"])[-1]) < 1e-7


@pytest.mark.parametrize(
    ("suffix", "dim", "words"), [(".geo", 2, "rotate"), (".msh", 2, "rotate"), (".msh", 3, "move along z")]
)
def test_a_round_wall_does_not_stop_turning(mpi, tmp_path, suffix, dim, words):
    case = disc_in_a_hole(tmp_path, suffix, 1, dim, held=False)
    assert f"it can {words}" in mpi(2, refusal, case)
    if dim == 3:
        case["boundary"].append({"at": [1.5, 0, 0], "sliding": True})
        assert "it can rotate about z" in mpi(2, refusal, case)


def test_a_slanted_wall_leaves_a_motion_along_it(mpi, tmp_path):
    wall = {"at": [75 * np.cos(0.2), 75 * np.sin(0.2)], "sliding": True}
    case = {
        "mesh": {"file": str(model_file(tmp_path, SECTOR))},
        "physics": {"model": "elasticity"},
        "material": [STEEL],
    }
    assert "it can move along [0.9801, 0.1987]" in mpi(1, refusal, case | {"boundary": [wall]})


@pytest.mark.parametrize("face", [{"on": "boundary"}, {"where": "x < 9"}])
def test_a_faceted_wall_that_is_not_round_is_warned_of(mpi, tmp_path, face):
    path = model_file(tmp_path, OCC + "Disk(1) = {0, 0, 0, 2, 1}; Mesh.MeshSizeMax = 0.25; Mesh 2;", ".msh")
    case = {
        "mesh": {"file": str(path)},
        "physics": {"model": "elasticity", "body_force": [1, 0]},
        "material": [STEEL],
        "boundary": [face | {"sliding": True}],
    }
    assert "faceted-wall" in [each["code"] for each in mpi(2, summary_of, case)["warnings"]]


def test_a_round_wall_is_recognised_however_it_is_selected(mpi, tmp_path):
    ring = "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    case = {
        "mesh": {"file": str(model_file(tmp_path, OCC + ring + "Mesh.MeshSizeMax = 0.4; Mesh 2;", ".msh"))},
        "physics": {"model": "elasticity", "degree": 2, "body_force": ["-y", "x"]},
        "material": [STEEL],
        "adapt": {"marking": "uniform", "max_cycles": 2, "tolerance": 0},
    }
    hub = {"where": "x**2 + y**2 < 1.1", "displacement": [0, 0]}
    by_point, by_where = (
        mpi(3, summary_of, case | {"boundary": [hub, face | {"sliding": True}]})["cycles"][-1]["energy"]
        for face in ({"at": [2, 0]}, {"where": "x**2 + y**2 > 3.5"})
    )
    assert by_where == pytest.approx(by_point, rel=1e-6)


@pytest.mark.once
@pytest.mark.parametrize("dim", [2, 3])
def test_multigrid_takes_walls_as_well_as_clamps(mpi, tmp_path, dim):
    case = disc_in_a_hole(tmp_path, ".geo", 2, dim) | {"solver": {"rtol": 1e-8}}
    case["mesh"]["refine"], case["physics"]["body_force"] = 5 - dim - (dim == 3), [1, 0, 0][:dim]
    sliding = mpi(2, cycles_of, case)[0]["iterations"]
    case["boundary"][:2] = [{"at": case["boundary"][0]["at"], "displacement": [0] * dim}]
    assert 3 < sliding <= 1.5 * mpi(2, cycles_of, case)[0]["iterations"]


def test_a_wall_s_reaction_can_be_the_goal(mpi, tmp_path):
    """In a sector, each side carries the pressure times the bore's radius."""
    sides = [
        {"name": f"side{n}", "at": [75 * np.cos(a), 75 * np.sin(a)], "sliding": True}
        for n, a in enumerate([0.2, 0.2 + np.pi / 6])
    ]
    case = {
        "mesh": {"file": str(model_file(tmp_path, SECTOR)), "size": 20},
        "physics": {"model": "elasticity"},
        "material": [STEEL],
        "boundary": [*sides, {"at": [45, 22], "pressure": 100}, {"at": [90, 44], "spring": 2000}],
        "adapt": {"goal": "side0", "tolerance": 1e-3},
    }
    cycles, reference = mpi(2, cycles_of, case), mpi(1, cycles_of, case, "physics.degree=2", "adapt.tolerance=1e-6")
    exact = np.linalg.norm(reference[-1]["reactions"]["side0"])
    assert cycles[0]["estimate"] == pytest.approx(abs(cycles[0]["goal"] - exact), rel=0.2)
    assert cycles[-1]["goal"] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("corners", "is_round"), [(3, False), (6, True)])
def test_a_roof_is_not_taken_for_an_arc(tmp_path, corners, is_round):
    angles = np.linspace(1.2, 1.9, corners)
    nodes = "".join(f"{n},{np.cos(a)},{np.sin(a)}\n" for n, a in enumerate(angles, 2))
    cells = "".join(f"{n},1,{n},{n + 1}\n" for n in range(2, corners + 1))
    path = tmp_path / "fan.inp"
    path.write_text(f"*NODE\n1,0,0\n{nodes}*ELEMENT,TYPE=CPS3\n{cells}")
    forest = with_boundary_set(parfem.load_mesh(MPI.COMM_SELF, path), "top", lambda x: x[..., 1] > 0.5)
    assert (recognised_surface(forest, "top") is not None) == is_round
