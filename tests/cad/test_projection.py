"""Points land on the right place of a face or an edge: not on its far side, nor on its next turn."""

import math

import numpy as np
import pytest

from parfem.io.readers import read_mesh, with_geometry
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.mesh.curved.projection import projector
from tests.support.geometry import OCC, model_file

TURNS, PITCH = 30, 0.4
# A plate whose bore is two half cylinders, split at 85 degrees.
HALF_BORES = (
    OCC
    + """a = 85 * Pi / 180; Rectangle(1) = {0, 0, 0, 40, 30};
Circle(5) = {20, 15, 0, 7, a, a + Pi}; Circle(6) = {20, 15, 0, 7, a + Pi, a + 2 * Pi};
Curve Loop(2) = {5, 6}; Plane Surface(2) = {2}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
Extrude {0, 0, 8} { Surface{1}; }
"""
)


@pytest.fixture
def model():
    gmsh = started_gmsh()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.add("projected on")
    yield gmsh.model
    gmsh.model.remove()


def misses(model, face, fractions, offset):
    """How far from the places at these fractions of the parameters the feet are, of points `offset` above them."""
    low, high = model.getParametrizationBounds(2, face)
    parameters = (low + np.asarray(fractions) * (high - low)).ravel()
    places, normals = (
        each.reshape(-1, 3) for each in (model.getValue(2, face, parameters), model.getNormal(face, parameters))
    )
    feet, found = projector(model, 2, face).feet(places + offset * normals)
    np.testing.assert_allclose(model.getValue(2, face, found.ravel()).reshape(-1, 3), feet, atol=1e-10)
    return abs(feet - places).max()


@pytest.mark.parametrize(
    ("kind", "add"),
    [
        ("Cylinder", lambda occ: occ.addCylinder(1, 2, 3, 2, 1, 2, 1, angle=math.pi)),
        ("Cone", lambda occ: occ.addCone(1, 2, 3, 2, 1, 2, 2, 1, angle=math.pi)),
        ("Sphere", lambda occ: occ.addSphere(1, 2, 3, 2, angle1=-1, angle2=0.5, angle3=math.pi)),
        ("Torus", lambda occ: occ.addTorus(1, 2, 3, 30, 0.5, angle=math.pi)),
    ],
)
def test_a_point_past_the_rim_of_half_a_face_stays_on_its_side(model, kind, add):
    add(model.occ)
    model.occ.synchronize()
    (face,) = [tag for _, tag in model.getEntities(2) if model.getType(2, tag) == kind]
    fractions = [(u, v) for u in (-0.01, -1e-8, 0.3, 1 + 1e-8, 1.01) for v in (-1e-8, 0.4, 1.01)]
    assert max(misses(model, face, fractions, offset) for offset in (-0.1, 0, 0.1)) < 1e-12


def test_a_point_past_the_end_of_an_arc_stays_there(model):
    arc = model.occ.addCircle(0, 0, 0, 7, angle1=1, angle2=1 + math.pi)
    model.occ.synchronize()
    angles = np.array([1 - 1e-7, 1 + math.pi + 1e-7])
    x = np.column_stack([np.cos(angles), np.sin(angles), [0, 0]])
    np.testing.assert_allclose(projector(model, 1, arc).feet(6 * x)[0], 7 * x, atol=1e-12)


def test_a_point_on_a_thread_stays_on_its_turn(model):
    angles = np.linspace(0, 2 * math.pi * TURNS, 8 * TURNS + 1)
    poles = [
        model.occ.addPoint(radius * math.cos(angle), radius * math.sin(angle), PITCH * angle / (2 * math.pi) + rise)
        for radius, rise in ((10, 0), (10.3, 0.15))
        for angle in angles
    ]
    flank = model.occ.addBSplineSurface(poles, len(angles), degreeU=3, degreeV=1)
    model.occ.synchronize()
    assert misses(model, flank, np.random.default_rng(0).uniform(0.01, 0.99, (500, 2)), 0.05) < 1e-8


def test_a_point_beside_the_seam_of_a_closed_spline_crosses_it(model):
    # Its pieces grow longer all the way round, so that the seeds on one side of the seam lie much closer to it.
    angles = 2 * math.pi * np.linspace(0, 1, 13) ** 2
    poles = [model.occ.addPoint(math.cos(angle), math.sin(angle), z) for z in (0, 1) for angle in angles]
    tube = model.occ.addBSplineSurface(poles, len(angles), degreeU=2, degreeV=1)
    model.occ.synchronize()
    fractions = [(u, 0.5) for near in np.geomspace(1e-6, 1e-2, 9) for u in (near, 1 - near)]
    assert max(misses(model, tube, fractions, offset) for offset in (-1e-6, 0, 1e-6)) < 1e-5


def test_a_point_beside_a_spline_lands_on_the_nearest_place_of_its_rim(model):
    skew = [model.occ.addPoint(*x) for x in [(0, 0, 0), (1, 0, 0), (2, 1, 0), (3, 1, 0)]]
    face = model.occ.addBSplineSurface(skew, 2, degreeU=1, degreeV=1)
    model.occ.synchronize()
    np.testing.assert_allclose(projector(model, 2, face).feet(np.array([[0.5, -0.2, 1]]))[0], [[0.5, 0, 0]], atol=1e-9)


def test_a_mesh_with_seven_digits_lies_on_both_halves_of_a_bore(tmp_path, recwarn):
    mesh = read_mesh(model_file(tmp_path, HALF_BORES + "Physical Volume(1) = 1; Mesh.MeshSizeMax = 4; Mesh 3;", ".msh"))
    mesh.points[:] = np.vectorize(lambda x: float(f"{x:.7g}"))(mesh.points)
    matched = with_geometry(mesh, model_file(tmp_path, HALF_BORES))
    assert [face.kind for face in matched.cad.entities if face.dim == 2].count("cylinder") == 2 and not recwarn.list


def test_a_model_of_ours_that_was_left_current_may_be_replaced(tmp_path):
    first, second = (read_mesh(model_file(tmp_path, OCC + f"Disk(1) = {{0, 0, 0, {r}}};")).cad for r in (1, 2))
    with first.opened() as model:
        name = model.getCurrent()
    started_gmsh().model.setCurrent(name)
    assert second.nearest(np.array([0]), np.array([[0.0, 3.0]]))[0] == pytest.approx([0, 2], abs=1e-6)
