"""New nodes follow the CAD model, no cell inverts, and none of it depends on the ranks."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.mesh.curved import jacobians
from parfem.mesh.curved.snapping import mean_jacobians, shape_gap
from parfem.mesh.leaves import path_shift
from parfem.mesh.shapes import SHAPES
from parfem.parallel import reductions
from parfem.parallel.errors import ParfemWarning
from parfem.study.adaptivity import Adaptivity
from parfem.verdict.goals import Assessment
from tests.support.cases import gathered, random_values, randomly_refined, summary_of
from tests.support.geometry import HOLED_PLATE, OCC, QUARTER_SHAFT, RING, hollow_ball, model_file

COARSE = "Mesh.MeshSizeFromCurvature = 0; Mesh.MeshSizeFromPoints = 0;\n"
INCLUSION = (
    OCC + "Box(1) = {-2, -2, -2, 4, 4, 4}; Sphere(2) = {0, 0, 0, 1};\nBooleanFragments{Volume{1, 2}; Delete;}{}\n"
)
DISC_IN_SQUARE = (
    OCC + "Rectangle(1) = {-2, -2, 3, 4, 4}; Disk(2) = {0, 0, 3, 1};\nBooleanFragments{Surface{1, 2}; Delete;}{}\n"
)
OCTANT = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0}; Point(4) = {0, 0, 1};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {4, 1, 2};
Line(4) = {1, 2}; Line(5) = {1, 3}; Line(6) = {1, 4};
Curve Loop(1) = {1, 2, 3}; Surface(1) = {1} In Sphere{1};
Curve Loop(2) = {4, 1, -5}; Plane Surface(2) = {2}; Curve Loop(3) = {5, 2, -6}; Plane Surface(3) = {3};
Curve Loop(4) = {6, 3, -4}; Plane Surface(4) = {4}; Surface Loop(1) = {1:4}; Volume(1) = {1};
"""
BRICKS = RING + "Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};\n"


def off_circle(x, radius=1):
    return np.hypot(x[:, 0], x[:, 1]) - radius


def off_sphere(x):
    return np.linalg.norm(x, axis=1) - 1


def off_fillet(x):
    return np.hypot(x[:, 0] - 4, np.hypot(x[:, 1], x[:, 2]) - 24) - 4


def off_bore(x):
    return off_circle(x, 50)


def off_scaled_bore(x):
    return off_circle(x, 0.05)


def study_of(comm, mesh, point, degree=2):
    case = {
        "mesh": mesh,
        "physics": {"model": "diffusion", "degree": degree},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "boundary", "value": 0}, {"at": point, "value": 0}],
    }
    return parfem.Study(parfem.Case.from_dict(case), comm)


def largest_distance(comm, mesh, point, distance_name, degree=2):
    """Of the free nodes on the face at `point` from that face, after two rounds of refining, and their number."""
    forest = randomly_refined(study_of(comm, mesh, point, degree).forest)
    space = parfem.Space(forest, degree)
    on = space.largest_of_labels(forest.sets.labels_in(["(boundary[1])"], [forest.dim - 1]), False)[: space.free.owned]
    distances = globals()[distance_name](space.coordinates[: space.free.owned][on])
    return reductions.largest(comm, abs(distances)), reductions.count(comm, on), shape_gap(forest)


@pytest.mark.parametrize(
    ("text", "suffix", "size", "point", "distance", "degree"),
    [
        pytest.param(HOLED_PLATE, ".step", 2, [0.9, 0, 0.5], off_circle, 2, id="step"),
        pytest.param(HOLED_PLATE, ".brep", 2, [0.9, 0, 0.5], off_circle, 1, id="brep-straight"),
        pytest.param(HOLED_PLATE, ".iges", 2, [0, 0.9, 0.5], off_circle, 2, id="iges"),
        pytest.param(INCLUSION, ".geo", 3, [0.9, 0.1, 0.1], off_sphere, 2, id="interface"),
        pytest.param(DISC_IN_SQUARE, ".step", 2, [0.9, 0.1], off_circle, 2, id="plane-interface"),
        pytest.param(RING, ".geo", 40, [30, 30], off_bore, 1, id="built-in-plane"),
        pytest.param(RING + "Mesh.ScalingFactor = 0.001;", ".geo", 40, [0.03, 0.03], off_scaled_bore, 2, id="scaled"),
        pytest.param(
            RING + "Recombine Surface{1}; Mesh.RecombinationAlgorithm = 0;",
            ".geo",
            17,
            [30, 30],
            off_bore,
            2,
            id="mixed",
        ),
        pytest.param(
            BRICKS + "Extrude{0, 0, 40}{Surface{1}; Layers{2}; Recombine;}",
            ".geo",
            40,
            [30, 30, 20],
            off_bore,
            2,
            id="hexahedra",
        ),
        pytest.param(COARSE + QUARTER_SHAFT, ".geo", 40, [1.2, 15, 15], off_fillet, 2, id="built-in-revolved"),
        pytest.param(OCTANT, ".geo", 1, [0.6, 0.6, 0.6], off_sphere, 2, id="built-in-three-sided"),
    ],
)
def test_new_nodes_lie_on_the_model(mpi, tmp_path, text, suffix, size, point, distance, degree):
    mesh = {"file": str(model_file(tmp_path, text, suffix)), "size": size}
    largest, count, gap = mpi(3, largest_distance, mesh, point, distance.__name__, degree)
    # IGES stores edges as splines that are a little off.
    assert largest < (1e-5 if suffix == ".iges" else 1e-7) * size and gap == 0 and count > 4


@pytest.mark.once
@pytest.mark.parametrize(("order", "degree"), [(1, 1), (1, 2), (2, 2)])
def test_a_mesh_file_follows_its_geometry(mpi, tmp_path, order, degree):
    file = model_file(tmp_path, HOLED_PLATE + f"Mesh.MeshSizeMax = 1; Mesh 3; SetOrder {order};", ".msh", "meshed")
    mesh = {"file": str(file), "geometry": str(model_file(tmp_path, HOLED_PLATE, ".step"))}
    largest, count, gap = mpi(3, largest_distance, mesh, [0.9, 0, 0.5], "off_circle", degree)
    assert largest < 1e-9 and gap == 0 and count > 30
    del mesh["geometry"]
    if order == 2:
        assert mpi(1, largest_distance, mesh, [0.9, 0, 0.5], "off_circle", degree)[0] > 1e-4


def volume_of(forest):
    batches = parfem.cell_batches(parfem.Space(forest, 2), 4)
    return reductions.total(forest.comm, np.array([batch.weights.sum() for batch in batches]))


def test_a_mesh_of_half_the_model_keeps_its_cut_flat(tmp_path):
    from mpi4py import MPI

    half = model_file(
        tmp_path, OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 1, 1}; Mesh.MeshSizeMin = 0.8; Mesh 3;", ".msh", "half"
    )
    whole = model_file(tmp_path, OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 2, 1};", ".step")
    with pytest.warns(ParfemWarning, match="lie on none of its faces"):
        forest = study_of(MPI.COMM_SELF, {"file": str(half), "geometry": str(whole), "refine": 2}, [0, 0, 1]).forest
    assert volume_of(forest) == pytest.approx(math.pi, rel=1e-4)
    assert forest.leaves.geometry[..., 2].max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (HOLED_PLATE + "Dilate{{0, 0, 0}, 1000}{Volume{3};}", r"mesh.geometry: .*other.geo: .*same place and units"),
        (RING, "a 2D model, and the mesh is 3D"),
    ],
)
def test_the_wrong_geometry_is_refused(mpi, tmp_path, model, words):
    file = model_file(tmp_path, HOLED_PLATE + "Mesh 3;", ".msh")
    mesh = {"file": str(file), "geometry": str(model_file(tmp_path, model, name="other"))}
    with pytest.raises(parfem.InputError, match=words):
        mpi(2, largest_distance, mesh, [0.9, 0, 0.5], "off_circle")


def least_jacobian(forest, root_signs):
    """The least coefficient of det J over its mean. It is negative in a leaf that is turned against its root."""
    (shape,), leaves = forest.shapes, forest.leaves
    flips = np.sign(np.linalg.det(np.diff(shape.centres[shape.children], axis=1))) if shape.simplex else np.ones(8)
    signs = (
        root_signs[leaves.root]
        * (np.sign(np.linalg.det(np.diff(shape.corners, axis=0))) if shape.simplex else 1) ** leaves.level
    )
    for level in range(1, leaves.level.max(initial=0) + 1):
        child = (leaves.path >> path_shift(forest.dim, np.array(level))) % 2**forest.dim
        signs = signs * np.where(leaves.level >= level, flips[child], 1)
    values = jacobians.coefficients(shape, forest.geometry_degree, leaves.geometry) * signs[:, None]
    return reductions.smallest(forest.comm, values / abs(values.mean(axis=1, keepdims=True)))


def churned(comm, path, order, seed):
    """Refine and coarsen at random, and then refine at the dents alone."""
    forest = parfem.load_mesh(comm, path, order=order)
    root_signs, least, gaps = gathered(comm, np.sign(mean_jacobians(forest))), [], []
    for step in range(7):
        chance = random_values(forest, seed + step)
        if step < 4:
            forest, _ = parfem.adapt(forest, chance < 0.04, (chance > 0.06) & (step % 2 == 1))
        else:
            forest, _ = parfem.adapt(forest, forest.leaves.gap > 0)
        least.append(least_jacobian(forest, root_signs))
        gaps.append(shape_gap(forest))
    return min(least), gaps, gathered(comm, forest.leaves.geometry)


@pytest.mark.once
@pytest.mark.parametrize(("order", "wall"), [(1, 0.12), (2, 0.08)])
def test_no_cell_inverts_in_a_wall_thinner_than_its_facets_are_deep(mpi, tmp_path, order, wall):
    path = model_file(tmp_path, hollow_ball(1, wall) + "Mesh.MeshSizeMin = 0.6; Mesh 3;")
    (least, gaps, geometry), (_, other_gaps, other) = (mpi(ranks, churned, path, order, 1) for ranks in (1, 3))
    assert least > 0
    # Straight cells are dented on the way, and later levels mend that.
    assert (max(gaps) > 0.05) == (order == 1) and gaps[-1] == 0
    assert other_gaps == pytest.approx(gaps, rel=1e-5)
    np.testing.assert_allclose(other, geometry, atol=1e-8)


def test_inner_nodes_make_room_for_the_boundary(mpi, tmp_path):
    layers = "Transfinite Curve{2, 4} = 4; Transfinite Curve{1, -3} = 9 Using Progression 1.5; Transfinite Surface{1};"
    path = model_file(tmp_path, RING + layers + "Mesh 2;")
    least, gaps, _ = mpi(2, churned, path, 2, 0)
    assert least > 0 and max(gaps) == 0


def test_a_dent_that_remains_is_part_of_the_verdict(mpi, tmp_path):
    # One triangle, whose two arcs meet at an inner corner of over 180 degrees.
    arcs = """Point(1) = {0, 0, 0}; Point(2) = {1, -0.3, 0}; Point(3) = {-1, -0.3, 0};
    Point(4) = {0.44, -0.35, 0}; Point(5) = {-0.44, -0.35, 0};
    Circle(1) = {1, 4, 2}; Line(2) = {2, 3}; Circle(3) = {3, 5, 1}; Curve Loop(1) = {1:3}; Plane Surface(1) = {1};
    Transfinite Curve{:} = 2; Transfinite Surface{1}; Mesh 2;"""
    case = {
        "mesh": {"file": str(model_file(tmp_path, arcs))},
        "physics": {"model": "diffusion", "degree": 2, "source": 1},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "curve_2", "value": 0}],
    }
    once = mpi(3, summary_of, case)
    assert once["cycles"][0]["shape_gap"] > 0.02 and [each["code"] for each in once["warnings"]] == [
        "shape-gap",
        "no-tolerance",
    ]


@settings(max_examples=20)
@given(st.sampled_from(list(SHAPES.values())), st.sampled_from([1, 2]), st.integers(0, 1000))
def test_the_coefficients_bound_the_jacobian_and_have_the_right_slopes(shape, degree, seed):
    random = np.random.default_rng(seed)
    x = (shape.nodes(degree) + random.normal(0, 0.1, shape.nodes(degree).shape))[None]
    values = jacobians.coefficients(shape, degree, x)
    points = random.dirichlet(np.ones(len(shape.corners)) / 2, 200) @ shape.corners
    sampled = np.linalg.det(np.einsum("ai,qak->qik", x[0], shape.tabulate(degree, points)[1]))
    assert values.min() - 1e-9 <= sampled.min() and sampled.max() <= values.max() + 1e-9
    weights, step = random.normal(size=values.shape), 1e-5 * random.normal(size=x.shape)
    change = jacobians.coefficients(shape, degree, x + step) - jacobians.coefficients(shape, degree, x - step)
    expected = pytest.approx((weights * change).sum() / 2, rel=1e-4, abs=1e-10)
    assert (jacobians.slopes(shape, degree, x, weights) * step).sum() == expected


def test_a_scripts_own_gmsh_session_is_left_alone(tmp_path):
    import gmsh
    from mpi4py import MPI

    if gmsh.isInitialized():
        gmsh.finalize()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.model.add("mine")
    forest = parfem.load_mesh(MPI.COMM_SELF, model_file(tmp_path, RING), size=40)
    assert gmsh.model.getCurrent() == "mine" and not gmsh.model.getEntities()
    gmsh.finalize()
    assert volume_of(randomly_refined(forest, 3, fraction=1)) == pytest.approx(1875 * math.pi, rel=1e-7)


def partly_merged(comm, path):
    forest = parfem.load_mesh(comm, path, order=1)
    root_signs, forest = gathered(comm, np.sign(mean_jacobians(forest))), randomly_refined(forest, 1, fraction=1)
    merged, _ = parfem.adapt(forest, np.zeros(len(forest), bool), forest.leaves.root % 2 == 0)
    return least_jacobian(merged, root_signs), merged.cell_count / forest.cell_count


def test_merging_inverts_no_neighbour(mpi, tmp_path):
    least, fraction = mpi(
        3, partly_merged, model_file(tmp_path, hollow_ball(1, 0.09) + "Mesh.MeshSizeMin = 0.6; Mesh 3;")
    )
    assert least > 0 and fraction < 0.95


def marks_with_a_dent(comm, path):
    study = study_of(comm, {"file": str(path), "size": 40}, [30, 30])
    solution, roots = study.solve(study.forest), study.forest.leaves.root
    solution.forest.leaves.gap[roots == 5] = 0.1
    assessment = Assessment(study.goal, solution, parfem.Estimate(1.0 * (roots == 0), 1.0))
    marked = Adaptivity(study.case, "maximum").to_refine(assessment, 1)
    return gathered(comm, roots[marked]).tolist()


def test_dents_are_refined_along_with_the_marked_cells(mpi, tmp_path):
    assert mpi(2, marks_with_a_dent, model_file(tmp_path, RING)) == [0, 5]
