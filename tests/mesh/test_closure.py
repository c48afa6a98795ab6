import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.mesh.closure import Closure
from parfem.mesh.sets.table import EXTERIOR
from parfem.solvers.hierarchy import levels_of
from tests.support import EXAMPLES
from tests.support.cases import cycles_of, gathered, irregular_forest, randomly_refined, rate, summary_of, unit_box

STEPPED, L_SHAPE = (EXAMPLES / name / f"{name}.toml" for name in ("stepped_plate", "l_shape"))


def areas(forest):
    corners = forest.leaves.geometry
    return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2


def check_invariants(comm, seed, degree):
    forest = randomly_refined(irregular_forest(comm, "triangle", seed=seed), 3, seed)
    closure = Closure(forest)
    view = closure.conforming
    assert np.bincount(closure.leaf_of, areas(view), len(forest)) == pytest.approx(areas(forest), rel=1e-12)
    assert (view.cells_in(["left"]) == forest.cells_in(["left"])[closure.leaf_of]).all()

    # Edge to edge: an edge has two cells unless it is labelled as exterior.
    edges = view.entity_keys(np.arange(len(view))[:, None], np.arange(3, 6))[..., 0]
    _, edge, uses = np.unique(gathered(comm, edges).ravel(), return_inverse=True, return_counts=True)
    outer = gathered(comm, view.sets.labels_in([EXTERIOR], [1])[view.leaves.labels[:, 3:6]]).ravel()
    assert (uses[edge] == 2 - outer).all()

    space, on_leaves = parfem.Space(view, degree), parfem.Space(forest, degree)
    assert space.size == space.free.size
    fields = [parfem.Field.interpolating(s, lambda x: (x @ [1, 2]) ** degree).cell_values for s in (space, on_leaves)]
    assert np.allclose(closure.on_cells(fields[1], degree), fields[0])
    assert np.allclose(closure.on_leaves(fields[0], degree), fields[1])
    return gathered(comm, view.leaves.keys), gathered(comm, np.bincount(closure.leaf_of))


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([1, 2]), st.integers(2, 5))
def test_the_view_is_conforming_and_the_same_on_any_ranks(mpi, seed, degree, ranks):
    serial, parallel = (mpi(n, check_invariants, seed, degree)[0] for n in (1, ranks))
    assert np.array_equal(serial, parallel)


def test_all_three_splits_occur(mpi):
    assert {size for seed in range(8) for size in mpi(1, check_invariants, seed, 1)[1]} == {1, 2, 3, 4}


def level_count(comm, degree):
    forest = randomly_refined(parfem.box(comm, [0, 0], [1, 1], [2, 2], "triangle"), 6, fraction=0.6)
    spaces = (parfem.Space(f, degree) for f in (forest, Closure(forest).conforming))
    return [len(levels_of(space, np.zeros((space.free.size, 8), bool))) for space in spaces]


@pytest.mark.parametrize("degree", [1, 2])
def test_multigrid_keeps_its_levels(mpi, degree):
    hanging, closed = mpi(3, level_count, degree)
    assert closed >= hanging > 2


@pytest.mark.verify
def test_stepped_plate_example(mpi, tmp_path):
    cycles = mpi(3, summary_of, STEPPED, "solver.rtol=1e-10", "output.fields=last", output=tmp_path)["cycles"]
    reference = mpi(1, cycles_of, STEPPED, "adapt.closure=false", "physics.degree=2", "adapt.tolerance=0.002")[-1]
    last = cycles[-1]
    assert last["probes"]["end"] == pytest.approx(reference["probes"]["end"], rel=5e-4)
    assert last["reactions"]["xmin"] == pytest.approx([-50, 0], abs=1e-6)
    assert last["estimate"] == pytest.approx(np.sqrt(reference["energy"] - last["energy"]), rel=0.1)
    assert rate(cycles, "estimate") == pytest.approx(-0.5, abs=0.05) and last["iterations"] < 25
    assert [c["dofs"] for c in cycles] == [c["dofs"] for c in mpi(1, cycles_of, STEPPED, "solver.rtol=1e-10")]

    # Euler's formula holds only without hanging nodes.
    mesh = meshio.read(next((tmp_path / "frames").glob("*.xdmf")))
    cells = mesh.cells_dict["triangle"]
    edges = np.unique(np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2), axis=0)
    assert len(cells) == last["cells"] and len(mesh.points) - len(edges) + len(cells) == 1


def resumed(comm, folder):
    return parfem.resume(folder, overrides=["adapt.max_cycles=6"], comm=comm).summary["cycles"][-1]


def test_a_checkpoint_holds_the_leaves(mpi, tmp_path):
    first = ["adapt.max_cycles=4", "output.checkpoint_every=1", "output.fields=none"]
    mpi(2, summary_of, STEPPED, *first, output=tmp_path)
    whole, last = mpi(1, cycles_of, STEPPED, "adapt.max_cycles=6")[-1], mpi(3, resumed, tmp_path)
    assert last["dofs"] == whole["dofs"] and last["energy"] == pytest.approx(whole["energy"], rel=1e-6)


@pytest.mark.once
@pytest.mark.parametrize(
    "overrides",
    [
        ["physics.degree=2", "adapt.coarsen=true"],
        ["physics.degree=2", "adapt.estimator=goal"],
        ["adapt.estimator=erm"],
        ["physics.method=smart"],
        ["physics.method=mixed"],
        ["adapt.estimator=residual", "steps.count=2"],
    ],
)
def test_other_methods_and_estimators(mpi, overrides):
    last = mpi(3, cycles_of, STEPPED, "adapt.tolerance=0", "adapt.max_dofs=1500", *overrides)[-1]
    assert last["probes"]["end"] == pytest.approx(1.98e-3, rel=5e-3)


def test_a_curved_boundary_and_ranks_without_cells(mpi):
    """The unit square's corners lie on a circle, in which -div grad u = 1 has the energy pi r^4 / 8."""
    circle = [{"on": "boundary", "shape": "circle", "center": [0.5, 0.5], "radius": 0.5**0.5}]
    case = {**parfem.Case.load(L_SHAPE).as_dict(), "mesh": unit_box("quadrilateral", 1, curved=circle)}
    last = mpi(5, cycles_of, case, "mesh.box.shape=triangle", "adapt.closure=true", "adapt.tolerance=0.002")[-1]
    assert last["energy"] == pytest.approx(np.pi / 32, rel=1e-4)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["mesh.box.shape=quadrilateral"], "triangles alone, not quadrilateral"),
        (["physics.method=mhm"], "mhm method"),
        (["physics.model=damage", "material[0].strength=1", "material[0].fracture_energy=1"], "damage model"),
    ],
)
def test_refusals(mpi, overrides, message):
    with pytest.raises(parfem.InputError, match=f"adapt.closure: .*{message}"):
        mpi(2, cycles_of, STEPPED, *overrides)
