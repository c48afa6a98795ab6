import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.case.cracks import read_cracks
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh
from parfem.mesh.roots.scatter import scatter
from parfem.mesh.sets.facet_sets import with_boundary_set
from tests.support import EXAMPLES, sources
from tests.support.cases import cycles_of, unit_box

PLATE = parfem.Case.load(EXAMPLES / "cracked_plate" / "cracked_plate.toml").as_dict()
TIP, (SIDE, LIGAMENT, TOP) = PLATE["crack"][0], PLATE["boundary"]


def opening(mpi, ranks, case, *overrides):
    return mpi(ranks, cycles_of, case, "adapt.tolerance=0.005", *overrides)[-1]["cracks"]["tip"]["K_I"]


def strip_factor(share):
    """K_I over sigma sqrt(pi a), for a centre crack across this share of a long strip."""
    return (1 - 0.025 * share**2 + 0.06 * share**4) / math.sqrt(math.cos(math.pi * share / 2))


def test_cracked_plate_example(mpi, published):
    factors = mpi(3, cycles_of, PLATE)[-1]["cracks"]["tip"]
    reference = strip_factor(0.2) * math.sqrt(0.4 * math.pi)
    published("Cracks", "E3, centre crack: K_I", reference, factors["K_I"], rel=1e-3, source=sources.TADA)
    assert factors["K_II"] == 0


def test_a_crack_of_half_the_strips_width(mpi, published):
    case = {**PLATE, "parameters": {"a": 1}, "crack": [{**TIP, "radius": 0.8}]}
    ours = opening(mpi, 2, case, "mesh.box.cells=[4, 10]", "mesh.box.shape=quadrilateral") / math.sqrt(math.pi)
    name = "Strip, 2a/W = 0.5: K_I / (sigma sqrt(pi a))"
    published("Cracks", name, strip_factor(0.5), ours, rel=2e-3, source=sources.TADA)


@pytest.mark.verify
def test_slanted_crack_example(mpi, published):
    pytest.importorskip("gmsh")
    cracks = mpi(2, cycles_of, EXAMPLES / "slanted_crack" / "slanted_crack.toml")[-1]["cracks"]
    exact = math.sqrt(math.pi) * np.array([3, math.sqrt(3)]) / 4
    for name, factors in cracks.items():
        ours = [factors["K_I"], factors["K_II"]]
        quantity = "Slanted crack in an infinite plate: K_I, K_II"
        published("Cracks", quantity, exact, ours, rel=2e-3, source=sources.ELEMENTARY, case=f"{name} tip")
    assert len(cracks) == 2


@pytest.mark.once
@pytest.mark.parametrize(
    "overrides",
    [
        ["physics.plane=stress", "physics.thickness=0.1"],
        ["physics.degree=1", "physics.method=smart", "adapt.tolerance=0.01"],
        ["physics.method=mixed", "material[0].nu=0.5"],
        ["adapt.closure=true"],
    ],
)
def test_the_factor_does_not_depend_on_the_model(mpi, overrides):
    assert opening(mpi, 2, PLATE, *overrides) == pytest.approx(1.1485, rel=0.005)


def test_pressure_in_the_crack_acts_like_remote_tension(mpi):
    case = {**PLATE, "boundary": [SIDE, LIGAMENT, {"where": "y < 1e-9 and x < a + 1e-9", "pressure": 1}]}
    assert opening(mpi, 2, case, "adapt.tolerance=0.01") == pytest.approx(1.1485, rel=1e-3)


@pytest.mark.verify
def test_the_radius_does_not_matter_under_a_body_force(mpi):
    case = {**PLATE, "boundary": [SIDE, LIGAMENT], "crack": [TIP, {**TIP, "name": "small", "radius": 0.1}]}
    cracks = mpi(2, cycles_of, case, 'physics.body_force=["exp(-9*y)", "exp(-9*y)"]')[-1]["cracks"]
    assert cracks["small"]["K_I"] == pytest.approx(cracks["tip"]["K_I"], rel=1e-3)


def test_1_and_5_ranks_agree_when_some_have_no_cells(mpi):
    case = {**PLATE, "parameters": {"a": 1}, "adapt": {"max_cycles": 1}}
    serial, parallel = (opening(mpi, ranks, case, "mesh.box.cells=[2, 1]") for ranks in (1, 5))
    assert serial == pytest.approx(parallel, rel=1e-9)


def slit_square(angle):
    """A square about the origin, turned by the angle, whose slit has two coinciding faces."""
    grid = np.arange(25).reshape(5, 5)
    points = (np.linspace(-1, 1, 5) + 1j * np.linspace(-1, 1, 5)[:, None]).ravel()
    points = np.append(points, points[grid[2, :2]]) * np.exp(1j * angle)
    lower = grid[:3].copy()
    lower[2, :2] = 25, 26
    quads = [np.stack([g[:-1, :-1], g[:-1, 1:], g[1:, 1:], g[1:, :-1]], -1).reshape(-1, 4) for g in (lower, grid[2:])]
    sets = [MeshSet("pin", 0, grid[:1, 4:]), MeshSet("other_pin", 0, grid[4:, 4:])]
    return RootMesh(np.column_stack([points.real, points.imag]), [CellBlock("quad", np.vstack(quads))], sets)


def factors_of_williams_field(comm, angle, opening, sliding, crack=()):
    """Load the whole boundary by the textbook field with these factors, in plane strain with mu = 1 and kappa = 2."""
    parameters = {"c": math.cos(angle), "s": math.sin(angle), "k1": opening, "k2": sliding}
    parameters |= {"a": "atan2(c*y - s*x, c*x + s*y)", "size": "sqrt(sqrt(x**2 + y**2) / (8*pi))"}
    parameters["along"] = "size*(k1*cos(a/2)*(2 - cos(a)) + k2*sin(a/2)*(4 + cos(a)))"
    parameters["across"] = "size*(k1*sin(a/2)*(2 - cos(a)) - k2*cos(a/2)*cos(a))"
    case = parfem.Case.from_dict(
        {
            "parameters": parameters,
            "mesh": {"file": "unused"},
            "physics": {"model": "elasticity", "degree": 2, "body_force": [0, 0]},
            "material": [{"E": 2.5, "nu": 0.25}],
            "exact": {"u": ["c*along - s*across", "s*along + c*across"]},
            "boundary": [{"on": ["pin", "other_pin"], "displacement": "exact"}, {"on": "rim", "traction": "exact"}],
            "crack": [{"name": "tip", "tip": [0, 0], "direction": ["c", "s"], "radius": 0.9, **dict(crack)}],
        }
    )
    forest = scatter(comm, slit_square(angle) if comm.rank == 0 else None)
    forest = with_boundary_set(forest, "rim", lambda x: np.linalg.norm(x, axis=-1) > 0.99)
    study = parfem.Study(case, comm, forest=forest)
    for _ in range(10):
        forest, _ = parfem.adapt(forest, np.linalg.norm(forest.centres, axis=1) < 1.5 * 0.5**forest.leaves.level)
    return read_cracks(case, study.solve(forest))["tip"]


@settings(max_examples=4)
@given(st.floats(-3, 3), st.floats(0.5, 2), st.floats(-2, 2), st.integers(1, 3))
def test_both_modes_in_any_direction(mpi, angle, opening, sliding, ranks):
    factors = mpi(ranks, factors_of_williams_field, angle, opening, sliding)
    assert factors == pytest.approx({"K_I": opening, "K_II": sliding}, abs=2e-3)


def test_a_whole_crack_is_not_symmetric(mpi):
    with pytest.raises(parfem.InputError, match="set symmetric = false"):
        mpi(2, factors_of_williams_field, 0, 1, 0, {"symmetric": True})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"crack": [{**TIP, "radius": 0.5}]}, r"crack\[0\].radius: the disc meets a boundary"),
        ({"crack": [{**TIP, "tip": [0.3, 0], "radius": 0.2}]}, "radius: the disc meets a boundary"),
        ({"crack": [{**TIP, "direction": [-1, 0]}]}, "no free face runs back"),
        ({"crack": [{**TIP, "tip": [9, 9]}]}, "no free face runs back"),
        ({"crack": [{**TIP, "direction": [0, 0]}]}, "direction: it is zero"),
        ({"crack": [{**TIP, "tip": [0, 4, 0]}]}, "tip: it needs 2 numbers"),
        ({"crack": [{**TIP, "symmetric": False}]}, "set symmetric = true"),
        ({"crack": [TIP, TIP]}, "used twice"),
        ({"material": [{"E": "1 + y", "nu": 0.3}]}, "varies within the disc"),
        ({"boundary": [SIDE, {**LIGAMENT, "ux": 0}, TOP]}, "nor a line of symmetry"),
        ({"mesh": unit_box("tetrahedron", 1), "boundary": [{"on": "xmin", "displacement": [0, 0, 0]}]}, "in 2D"),
    ],
)
def test_refusals(mpi, changes, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, cycles_of, {**PLATE, **changes})
