"""`at` picks whole faces."""

import math
import warnings

import numpy as np
import pytest

import parfem
from parfem.fem.batch import facet_batches
from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from parfem.parallel import reductions
from tests.support import EXAMPLES
from tests.support.cases import unit_box
from tests.support.geometry import HOLED_PLATE, OCC, RING, in_inches, model_file

BRACKET = EXAMPLES / "bracket/bracket.msh"


def areas_at(comm, mesh, *points, degree=2):
    case = {
        "mesh": mesh,
        "physics": {"model": "diffusion", "degree": degree},
        "material": [{"conductivity": 1}],
        "boundary": [{"at": point, "value": 0} for point in points],
    }
    forest = parfem.Study(parfem.Case.from_dict(case), comm).forest
    space = parfem.Space(forest, degree)
    picked = (facet_batches(space, 4, *forest.facets_in([f"(boundary[{n}])"])) for n in range(len(points)))
    return [reductions.total(comm, np.array([batch.weights.sum() for batch in batches])) for batches in picked]


@pytest.mark.parametrize("ranks", [1, 3])
def test_on_a_cad_model(mpi, tmp_path, ranks):
    mesh = {"file": str(model_file(tmp_path, HOLED_PLATE, ".step")), "size": 2, "refine": 1}
    areas = mpi(ranks, areas_at, mesh, [0, 0, 0.5], [1.1, 0, 1.05], [[2, 0, 0.5], [-2.2, 1, 0.4]])
    assert areas == pytest.approx([2 * math.pi, 16 - math.pi, 8], rel=1e-4)


def test_a_point_on_a_thin_wall_picks_its_own_side_of_straight_cells(mpi, tmp_path):
    ring = (
        "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.98}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    )
    mesh = {"file": str(model_file(tmp_path, OCC + ring + "\nTransfinite Curve{:} = 13;")), "refine": 3}
    points = [[radius * math.cos(math.pi / 12), radius * math.sin(math.pi / 12)] for radius in (1, 0.98)]
    assert mpi(2, areas_at, mesh, *points, degree=1) == pytest.approx([2 * math.pi, 1.96 * math.pi], rel=2e-3)


@pytest.mark.parametrize("ranks", [1, 3])
def test_on_a_mesh_of_curved_cells_where_a_fillet_runs_into_planes(mpi, ranks):
    points = [0.03, 0, 0], [0.006, 0, 0.055], [0.0144, 0, 0.0144], [0.04, 0, 0.013]
    bolts = 2 * math.pi * 0.005**2
    exact = [0.07 * 0.05 - bolts, 2 * math.pi * 0.011 * 0.012, math.pi / 2 * 0.008 * 0.05, 0.05 * 0.05 - bolts]
    assert mpi(ranks, areas_at, {"file": str(BRACKET)}, *points) == pytest.approx(exact, rel=1e-3)


def test_on_a_faceted_mesh(mpi, tmp_path):
    script = (EXAMPLES / "bracket/bracket.geo").read_text() + "Mesh.MeshSizeFromCurvature = 16; Mesh 3;"
    points = [0.006, 0, 0.055], [0.0144, 0, 0.0144], [0.04, 0, 0.013]
    exact = [2 * math.pi * 0.011 * 0.012, math.pi / 2 * 0.008 * 0.05, 0.05 * 0.05 - 2 * math.pi * 0.005**2]
    path = model_file(tmp_path, script, ".msh")
    assert mpi(3, areas_at, {"file": str(path)}, *points) == pytest.approx(exact, rel=0.01)
    radii = sorted(face["radius"] for face in inspect_mesh(read_mesh(path))["faces"] if face["kind"] == "cylinder")
    assert radii == pytest.approx([0.005, 0.005, 0.008, 0.011, 0.025], rel=1e-3)


def test_on_a_faceted_outline(mpi, tmp_path):
    mesh = {"file": str(model_file(tmp_path, RING + "Mesh 2;", ".msh"))}
    assert mpi(3, areas_at, mesh, [30, 30], [70, 1]) == pytest.approx([25 * math.pi, 50], rel=0.01)


@pytest.mark.parametrize("shape", ["quadrilateral", "tetrahedron"])
def test_on_a_box_with_a_notch_and_with_empty_ranks(mpi, shape):
    mesh, third = unit_box(shape), [0.5] * (shape == "tetrahedron")
    mesh["box"]["remove"] = "x > 0.5 and y > 0.5"
    assert mpi(5, areas_at, mesh, [0.8, 0.55, *third], [0, 0.2, *third]) == pytest.approx([0.5, 1])


@pytest.mark.verify
def test_the_points_that_inspect_gives_pick_their_faces(mpi):
    path = EXAMPLES / "cad_bracket/bracket.step"
    faces = inspect_mesh(read_mesh(path, size=30))["faces"]
    points = [[float(f"{x:.6g}") for x in face["at"]] for face in faces]
    areas = mpi(2, areas_at, {"file": str(path), "size": 30}, *points)
    assert len(faces) == 12 and areas == pytest.approx([face["area"] for face in faces], rel=1e-3)


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ([0, 0], "equally near to the faces at"),
        ([500, 0.5], "far from the part"),
        ([0, 0.5, 0], "needs 2 coordinates"),
        ("left", "must be a point"),
    ],
)
def test_refusals(mpi, point, words):
    with pytest.raises(parfem.InputError, match=rf"boundary\[0\].at: .*{words}"):
        mpi(2, areas_at, unit_box("triangle"), point)


def doubts_of(comm, mesh, *points):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        areas_at(comm, mesh, *points)
    return [str(each.message) for each in caught if getattr(each.message, "code", "") == "far-point"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_point_far_from_every_face_has_a_warning(mpi, ranks):
    (doubt,) = mpi(ranks, doubts_of, unit_box("triangle"), [0.5, 1.02], [0.3, 0.45], [0, 0.5])
    assert doubt.startswith("boundary[1].at: [0.3, 0.45] is 0.3 from the nearest face")


def test_a_point_in_the_files_inches_has_a_warning_however_near_it_is_to_another_face(mpi, tmp_path):
    block = "Box(1) = {0, 0, 0, 4, 2, 1}; Cylinder(2) = {2, 1, 0, 0, 0, 1, 0.5};"
    path = model_file(tmp_path, OCC + block + "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}", ".step")
    path.write_text(in_inches(path.read_text()))
    # The far end in inches and in millimetres, and the middle of the bore.
    (doubt,) = mpi(2, doubts_of, {"file": str(path), "size": 50}, [4, 1, 0.5], [101.6, 25, 12], [50.8, 25.4, 12])
    assert doubt.startswith("boundary[0].at") and "inches, as the model's file is" in doubt
    assert "[101.6, 25.4, 12.7] is on a face" in doubt
