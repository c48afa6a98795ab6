"""The element and subdomain residual methods on the problems of ElSheikh's thesis."""

import numpy as np
import pytest
from mpi4py import MPI

import parfem
from parfem.estimators.local.bubble_problems import bubble_squares
from parfem.fem.batch import batches
from parfem.fem.rules import Rule, cell_rule
from parfem.mesh.adapt import refine_uniformly
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh
from parfem.mesh.roots.scatter import scatter
from parfem.mesh.shapes import TRIANGLE
from parfem.methods.galerkin import Galerkin
from parfem.methods.problem import Problem
from tests.estimators.problems import ESTIMATORS, error_at_a_corner, uniformly
from tests.support import sources
from tests.support.cases import cycles_of, example

# The thesis integrates its loads by the four-point rule of degree 3, whose first weight is negative.
FOUR_POINTS = Rule(
    TRIANGLE,
    np.array([[[1 / 3, 1 / 3], [0.2, 0.2], [0.6, 0.2], [0.2, 0.6]]]),
    np.array([-27, 25, 25, 25]) / 96,
    interior=True,
)


def solutions(name, count, *overrides, mesh=1, load_rule=None):
    """An example's solutions on the thesis's mesh 1 or 2 and its uniform refinements, with any rule for the load."""
    comm, forest = MPI.COMM_SELF, None
    if mesh == 2:
        points, cells = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]], [[k, (k + 1) % 4, 4] for k in range(4)]
        forest = refine_uniformly(
            scatter(comm, RootMesh(np.array(points), [CellBlock("triangle", np.array(cells))], [])), 2
        )
    study = parfem.Study(parfem.Case.load(example(name), overrides), comm, forest=forest)

    class WithRule(Problem):
        def load_vector(self, boundary, source_loads=None):
            loads = np.zeros((boundary.space.size, 1))
            for batch in batches(boundary.space, lambda shape: load_rule):
                np.add.at(loads, batch.nodes, batch.moments(self.source_at(batch, 1.0)))
            boundary.add_loads(loads)
            return loads

    method = study.method if load_rule is None else Galerkin(WithRule(**vars(study.method.problem)))
    return [method.solve(refine_uniformly(study.forest, level)) for level in range(count)]


def error_of(solution, names=("u_h1",)):
    parts = [solution.squared_errors(batch) for batch in parfem.cell_batches(solution.space, 16)]
    return np.sqrt(sum(part[name].sum() for part in parts for name in names))


@pytest.mark.parametrize(
    ("name", "overrides", "reference"),
    [
        ("p1_sine", ["parameters.a=1"], [1.1237, 1.0275, 1.0065, 1.0016, 1.0004]),
        ("p2_peak", [], [1.0308, 1.2840, 1.0835, 1.1232, 1.0700]),
        ("p3_waves", [], [1.1328, 1.3048, 1.1153, 1.0255, 1.0051]),
    ],
)
def test_bubbles_with_accurate_quadrature(published, name, overrides, reference):
    accurate = solutions(name, 5, *overrides, load_rule=cell_rule(TRIANGLE, 16))
    ours = [np.sqrt(bubble_squares(solution, 16).sum()) / error_of(solution) for solution in accurate]
    quantity = f"`erm` effectivity on {name[:2].upper()}, 25 to 4225 nodes"
    published("Estimators", f"{quantity}, accurate quadrature", reference, ours, rel=7e-4, source=sources.PROTOTYPE)
    cycles = cycles_of(MPI.COMM_SELF, example(name), *overrides, *uniformly(5, "erm"))
    assert [c["effectivity"] for c in cycles[2:]] == pytest.approx(reference[2:], abs=1e-3)


@pytest.mark.parametrize(
    ("table", "mesh", "a", "reference"),
    [
        ("2.1", 1, 1, [1.1191, 1.0263, 1.0062, 1.0015, 1.0004]),
        ("2.1", 1, 2, [1.4684, 1.1234, 1.0266, 1.0062, 1.0015]),
        ("2.1", 1, 3, [1.6532, 1.2947, 1.0652, 1.0144, 1.0034]),
        ("2.1", 1, 4, [1.8142, 1.4882, 1.1248, 1.0266, 1.0062]),
        ("2.2", 2, 1, [1.0805, 1.0248, 1.0062, 1.0015, 1.0003]),
        ("2.2", 2, 2, [1.2290, 1.0744, 1.0203, 1.0052, 1.0013]),
        ("2.2", 2, 3, [1.4301, 1.1572, 1.0467, 1.0123, 1.0031]),
        ("2.2", 2, 4, [0.7434, 1.2551, 1.0790, 1.0212, 1.0054]),
        ("2.4", 1, None, [0.8853, 1.2448, 1.0814, 1.1231, 1.0700]),
        ("2.4", 2, None, [1.2927, 1.1816, 1.2268, 1.1371, 1.0537]),
    ],
)
def test_published_erm_columns(published, table, mesh, a, reference):
    """With the thesis's rule for the load, and its true error in the full H1 norm."""
    name, overrides = ("p1_sine", [f"parameters.a={a}"]) if a else ("p2_peak", [])
    found = solutions(name, 5, *overrides, mesh=mesh, load_rule=FOUR_POINTS)
    ours = [ESTIMATORS["erm"](solution).total / error_of(solution, ("u_h1", "u_l2")) for solution in found]
    quantity = f"`erm` effectivity on {f'P1, a = {a}' if a else 'P2'}, mesh {mesh}: Table {table}"
    published("Estimators", quantity, reference, ours, rel=2e-3, source=sources.ELSHEIKH)
    assert ours[1:] == pytest.approx(reference[1:], abs=2e-4)


# The deviation from the true error in per cent, of the estimate and of the lower bound, on five meshes.
DEVIATIONS = {
    "srm": [(-5.4, -8.3), (-5.0, -6.2), (-2.8, -5.0), (-20.5, -15.6), (-20.0, -15.2)],
    "srm 3": [(-4.1, -5.6), (-4.2, -3.9), (-1.8, -2.6), (-18.5, -11.5), (-18.1, -11.3)],
    "erm 2": [(34.6, -12.8), (8.4, -7.3), (1.0, -4.3), (11.3, -17.1), (10.4, -16.6)],
    "erm 3": [(53.8, -16.0), (15.8, -8.7), (5.8, -3.5), (31.6, -16.5), (30.3, -15.9)],
}


@pytest.fixture(scope="module")
def chapter_5():
    smooth, singular = solutions("p1_sine", 3), solutions("p4_corner", 3)[::2]
    assert [solution.dofs for solution in smooth + singular] == [25, 81, 289, 21, 225]
    return [(s, error_of(s)) for s in smooth] + [(s, error_at_a_corner(s)) for s in singular]


@pytest.mark.parametrize("name", DEVIATIONS)
def test_refined_local_problems(published, chapter_5, name):
    estimates = [(ESTIMATORS[name](solution), error) for solution, error in chapter_5]
    ours = np.array([(estimate.total / error, estimate.lower_bound / error) for estimate, error in estimates])
    assert all(estimate.upper_bound is None for estimate, _ in estimates)
    assert 100 * (ours - 1) == pytest.approx(np.array(DEVIATIONS[name]), abs=0.3)
    for column, what in enumerate(["estimate", "lower bound"]):
        quantity = (
            f"`{name[:3]}` {what} over the error, {name[4:] or 2} levels: P1 with 25, 81, 289 nodes, P4 with 21, 225"
        )
        reference = 1 + np.array(DEVIATIONS[name])[:, column] / 100
        published("Estimators", quantity, reference, ours[:, column], rel=3e-3, source=sources.PROTOTYPE)


def test_equilibrated(published, chapter_5):
    ours = [ESTIMATORS["equilibrated"](solution).upper_bound / error for solution, error in chapter_5]
    quantity = "`equilibrated` upper bound over the error: P1 with 289 nodes, P4 with 21, 225"
    published("Estimators", quantity, [1.056, 1.188, 1.160], ours[2:], rel=0.02, source=sources.PROTOTYPE)


def mapped_plate(n):
    """E1's quarter plate as n by n cells between rays and rings, each cut in two."""
    outward, angle = np.meshgrid(np.linspace(0, 1, n + 1), np.linspace(0, np.pi / 2, n + 1), indexing="ij")
    radius = 1 + (4 / np.maximum(np.cos(angle), np.sin(angle)) - 1) * outward
    points = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1).reshape(-1, 2)
    grid = np.arange(len(points)).reshape(n + 1, -1)
    a, b, c, d = (part.ravel() for part in (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]))
    lines = {"hole": grid[0], "far": grid[-1], "y_symmetry": grid[:, 0], "x_symmetry": grid[:, -1]}
    sets = [MeshSet(name, 1, np.column_stack([line[:-1], line[1:]])) for name, line in lines.items()]
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    return scatter(MPI.COMM_SELF, RootMesh(points, [CellBlock("triangle", cells)], sets))


def test_bubbles_on_the_plate_with_a_hole(published):
    studies = [parfem.Study(example("e1_hole"), MPI.COMM_SELF, forest=mapped_plate(n)) for n in (16, 32, 64)]
    found = [study.solve(study.forest) for study in studies]
    ours = [ESTIMATORS["erm"](solution).total / solution.true_errors()["energy"] for solution in found]
    quantity = "`erm` effectivity on E1, mapped meshes of 289 to 4225 nodes"
    published("Estimators", quantity, 1, ours, within=(0.97, 1.05), source=sources.EXACT)


def test_bubbles_on_the_elastic_corner(mpi, published):
    ours = [c["effectivity"] for c in mpi(2, cycles_of, example("e2_corner"), *uniformly(4, "erm"))]
    published(
        "Estimators", "`erm` effectivity on E2, 21 to 833 nodes", 1, ours, within=(0.9, 1.15), source=sources.EXACT
    )
