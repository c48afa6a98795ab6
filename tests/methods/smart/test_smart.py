import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh
from parfem.mesh.roots.scatter import scatter
from parfem.mesh.sets.facet_sets import with_boundary_set
from parfem.solvers.options import default_options
from tests.support import EXAMPLES, sources
from tests.support.cases import MESHES, cycles_of, dim_of, irregular_forest, randomly_refined, rate, unit_box

CANTILEVER, HOLE = (EXAMPLES / name / f"{name}.toml" for name in ("smart_cantilever", "smart_hole"))
SMART = {"model": "elasticity", "method": "smart"}
SMOOTH = ["sin(x + y - z)", "exp(x/2)*cos(y + z)", "cos(x - y + z)"]
# The error over that of plain elements, L2 and energy, for fit at nu = 0.25 and 0.499, then for mean.
RATIOS = {
    ("cantilever", "triangle"): [(0.433, 0.363), (0.018, 5.5), (0.015, 0.369), (0.015, 0.086)],
    ("cantilever", "quadrilateral"): [(0.343, 0.366), (0.035, 0.084), (3.50, 0.493), (0.030, 0.062)],
    ("hole", "triangle"): [(0.546, 0.397), (20, 142), (0.329, 0.400), (0.013, 0.097)],
    ("hole", "quadrilateral"): [(1.59, 0.451), (0.093, 0.344), (2.52, 0.515), (0.035, 0.086)],
}
COLUMNS = [("fit", 0.25), ("fit", 0.499), ("mean", 0.25), ("mean", 0.499)]


def quarter_plate(shape):
    angles = np.linspace(0, np.pi / 2, 33)
    radii = (5 / np.maximum(np.cos(angles), np.sin(angles))) ** np.linspace(0, 1, 17)[:, None]
    points = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1).reshape(-1, 2)
    grid = np.arange(len(points)).reshape(radii.shape)
    quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1).reshape(-1, 4)
    triangles = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
    lines = {"bottom": grid[:, 0], "left": grid[:, -1], "outer": grid[-1]}
    sets = [MeshSet(name, 1, np.column_stack([line[:-1], line[1:]])) for name, line in lines.items()]
    return RootMesh(points, [CellBlock(*(("triangle", triangles) if shape == "triangle" else ("quad", quads)))], sets)


def error_ratios(comm, problem, shape, recovery, nu):
    def errors(*overrides):
        if problem == "hole":
            case, forest = HOLE, scatter(comm, quarter_plate(shape) if comm.rank == 0 else None)
        else:
            case, forest, overrides = CANTILEVER, None, (*overrides, f"mesh.box.shape={shape}")
        study = parfem.Study(parfem.Case.load(case, [f"parameters.nu={nu}", *overrides]), comm, forest=forest)
        norms = study.solve(study.forest).true_errors()
        return np.array([norms["u_l2"], norms["energy"]])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return errors(f"physics.recovery={recovery}") / errors("physics.method=galerkin")


@pytest.mark.once
@pytest.mark.parametrize("column", [0, pytest.param(1, marks=pytest.mark.verify), 2, 3])
@pytest.mark.parametrize(("problem", "shape"), RATIOS)
def test_error_against_plain_elements(mpi, published, problem, shape, column):
    recovery, nu = COLUMNS[column]
    ours = mpi(1, error_ratios, problem, shape, recovery, nu)
    quantity = f"{problem.capitalize()}, {shape}s, `{recovery}`, nu = {nu}: L2 and energy error over plain"
    published("Smart element", quantity, RATIOS[problem, shape][column], ours, rel=0.05, source=sources.PROTOTYPE)
    if column == 0:
        assert mpi(3, error_ratios, problem, shape, recovery, nu) == pytest.approx(ours, rel=1e-6)


def patch_test(comm, shape, recovery, seed=0, nu=0.3, plane=None):
    dim = dim_of(shape)
    u = ["1 + x - 2*y + z", "3*x + y - z", "x - y + 2*z"][:dim]
    case = {
        "mesh": {"file": "unused"},
        "physics": {**SMART, "recovery": recovery, **({"plane": plane} if plane else {})},
        "material": [{"E": 7, "nu": nu}],
        "exact": {"u": u},
        "boundary": [{"on": "xmin", "displacement": "exact"}, {"on": "rest", "traction": "exact"}],
        "solver": {"rtol": 1e-14},
    }
    forest = irregular_forest(comm, shape, seed=seed)
    forest = with_boundary_set(forest, "rest", lambda x: np.broadcast_to(x[..., :1].max(axis=1) > 0, x.shape[:-1]))
    study = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest)
    solution = study.solve(randomly_refined(forest, seed=seed, fraction=0.2))
    return max(*solution.true_errors().values(), parfem.zz(solution).total)


@pytest.mark.parametrize("recovery", ["fit", "mean"])
@pytest.mark.parametrize("shape", MESHES)
def test_patch_test_across_hanging_nodes(mpi, shape, recovery):
    assert mpi(3, patch_test, shape, recovery) < 1e-10


@pytest.mark.verify
@settings(max_examples=10)
@given(
    st.sampled_from(["triangle", "quadrilateral", "mixed"]),
    st.sampled_from(["fit", "mean"]),
    st.integers(0, 99),
    st.floats(-0.5, 0.45),
    st.sampled_from(["strain", "stress"]),
    st.integers(1, 5),
)
def test_patch_test_on_random_meshes(mpi, shape, recovery, seed, nu, plane, ranks):
    assert mpi(ranks, patch_test, shape, recovery, seed, nu, plane) < 1e-10


def two_materials(comm, shape):
    """A bar of two materials in series, whose strain jumps between them."""
    dim = dim_of(shape)
    forest = parfem.box(comm, [0] * dim, [1] * dim, [2] + [1] * (dim - 1), shape)
    sets, members = forest.sets.sets, forest.sets.members
    labels = forest.leaves.labels.copy()
    labels[forest.centres[:, 0] > 0.5, -1] = len(members)
    table = type(forest.sets)((*sets, ("soft", dim)), np.pad(members, (0, 1)))
    table.members[-1, -1] = True
    forest = dataclasses.replace(forest, sets=table, leaves=dataclasses.replace(forest.leaves, labels=labels))
    case = {
        "mesh": {"file": "unused"},
        "physics": SMART,
        "material": [{"E": 4, "nu": 0.4}, {"region": "soft", "E": 1, "nu": 0.1}],
        "exact": {"u": ["where(x < 0.5, x/4, x - 3/8)", "-y/10", "-z/10"][:dim]},
        "boundary": [*({"on": f"{a}min", f"u{a}": 0} for a in "xyz"[:dim]), {"on": "xmax", "pressure": -1}],
        "solver": {"rtol": 1e-13},
    }
    if dim == 2:
        case["physics"] = {**SMART, "plane": "stress"}
    solution = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest).solve(
        randomly_refined(forest, fraction=0.5)
    )
    stress = solution.results["stress"][solution.region_space.cell_nodes, 0]
    return solution.true_errors()["energy"], abs(stress - 1).max(), solution.reactions["xmin"]


@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_strain_is_not_smeared_between_materials(mpi, shape):
    error, stress_error, reaction = mpi(2, two_materials, shape)
    assert error < 1e-10 and stress_error < 1e-10 and reaction[0] == pytest.approx(-1)


def smooth_case(shape, refine, **more):
    dim = dim_of(shape)
    return {
        "mesh": unit_box(shape, refine=refine),
        "physics": SMART,
        "material": [{"E": 1, "nu": 0.3}],
        "exact": {"u": SMOOTH[:dim]},
        "boundary": [
            {"on": "xmin", "displacement": "exact"},
            {"on": ["xmax", "ymin", "ymax", "zmin", "zmax"][: 2 * dim - 1], "traction": "exact"},
        ],
        **more,
    }


@pytest.mark.verify
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_gain_in_3d(mpi, published, shape):
    case = smooth_case(shape, 2)
    plain, fit, mean = (
        mpi(2, cycles_of, case, f"physics.{choice}")[0]
        for choice in ("method=galerkin", "recovery=fit", "recovery=mean")
    )
    ratios = [cycle["error"] / plain["error"] for cycle in (fit, mean)]
    quantity = "Cube: energy error over plain, by `fit` and `mean`"
    published("Smart element", quantity, "0.75 in 2D", ratios, within=(0.45, 0.75), source=sources.LI, case=shape)
    assert fit["iterations"] < 20 and fit["effectivity"] == pytest.approx(1, abs=0.1)


def test_adaptivity_with_a_variable_material_on_1_and_3_ranks(mpi):
    case = smooth_case("quadrilateral", 1, adapt={"tolerance": 0, "max_dofs": 2500}, solver={"rtol": 1e-11})
    case["material"] = [{"E": "2 + x*y", "nu": "0.2 + 0.1*x"}]
    serial, parallel = (mpi(ranks, cycles_of, case) for ranks in (1, 3))
    assert [c["dofs"] for c in serial] == [c["dofs"] for c in parallel]
    assert [c["error"] for c in serial] == pytest.approx([c["error"] for c in parallel], rel=1e-7)
    assert rate(serial, last=6) == pytest.approx(-0.5, abs=0.1)
    assert serial[-1]["effectivity"] == pytest.approx(1, abs=0.15) and parallel[-1]["iterations"] < 35


def test_ranks_without_cells(mpi):
    case = smooth_case("triangle", 0, mesh=unit_box("triangle", 1))
    assert mpi(5, cycles_of, case)[0]["error"] == pytest.approx(mpi(1, cycles_of, case)[0]["error"], rel=1e-7)


def test_plane_stress_is_plane_strain_with_other_constants(mpi):
    case = smooth_case("triangle", 1)
    stress = mpi(1, cycles_of, {**case, "material": [{"E": 3, "nu": 0.5}]}, "physics.plane=stress")[0]
    strain = mpi(1, cycles_of, {**case, "material": [{"E": 8 / 3, "nu": 1 / 3}]})[0]
    assert stress["error"] == pytest.approx(strain["error"], rel=1e-7)


def warnings_and_error(comm, *overrides):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        error = cycles_of(comm, CANTILEVER, "mesh.box.cells=[16, 2]", *overrides)[0]["error"]
    return [str(warning.message) for warning in caught if warning.category is UserWarning], error


def test_the_fit_warns_near_incompressibility_and_is_not_the_default_there(mpi):
    (message,), _ = mpi(2, warnings_and_error, "parameters.nu=0.49", "physics.recovery=fit")
    assert 'recovery = "mean"' in message
    for nu, default in [(0.45, "fit"), (0.46, "mean")]:
        named = mpi(1, warnings_and_error, f"parameters.nu={nu}", f"physics.recovery={default}")
        assert named[0] == [] and mpi(1, warnings_and_error, f"parameters.nu={nu}") == named


def test_the_mean_does_not_lock(mpi):
    usual, extreme = (mpi(1, cycles_of, CANTILEVER, f"parameters.nu={nu}")[0]["error"] for nu in (0.25, 0.49999))
    assert extreme == pytest.approx(usual, rel=0.1)


def with_options(comm, options):
    with default_options(options):
        return cycles_of(comm, CANTILEVER)[0]["probes"]["tip"]


def test_petsc_options_never_solve_the_plain_stiffness_instead(mpi):
    assert mpi(1, with_options, {"pc_type": "lu"}) == pytest.approx(mpi(1, with_options, {}), rel=1e-7)
    with pytest.raises(parfem.InputError, match="preonly"):
        mpi(2, with_options, {"ksp_type": "preonly", "pc_type": "lu"})


def test_cantilever_example(mpi):
    smart, plain = (mpi(2, cycles_of, CANTILEVER, f"physics.method={name}")[0] for name in ("smart", "galerkin"))
    assert smart["probes"]["tip"] == pytest.approx(1.94125, rel=0.025)
    assert plain["probes"]["tip"] < 0.96 * 1.94125
    assert smart["reactions"]["xmin"] == pytest.approx([0, -1], abs=1e-6)


@pytest.mark.verify
def test_hole_example(mpi):
    pytest.importorskip("gmsh")
    last = mpi(2, cycles_of, HOLE, "adapt.tolerance=0.005")[-1]
    assert last["probes"]["peak"] == pytest.approx(3, rel=0.01)
