"""The four cases of Baiges and Codina with one set of constants, Cook's membrane, and a thick sphere."""

import numpy as np
import pytest

import parfem
from tests.support import sources
from tests.support.cases import cycles_of, example, rate

TOPIC = "Mixed method"
FORMS = {"projection": ([], (0.85, 1.25)), "jump": (["adapt.form=jump"], (0.75, 1.45))}


@pytest.mark.sampled
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("number", "name", "shape", "order"),
    [
        ("4.1", "divergence_free", "triangle", 1),
        ("4.1", "divergence_free", "quadrilateral", 1),
        ("4.2", "hydrostatic_2d", "triangle", 2),
        ("4.2", "hydrostatic_2d", "quadrilateral", 2),
        ("4.3", "hydrostatic_3d", "tetrahedron", 1),
        ("4.3", "hydrostatic_3d", "hexahedron", 1),
    ],
)
def test_smooth_cases(mpi, published, number, name, shape, order, form):
    overrides, band = FORMS[form]
    serial, parallel = (mpi(n, cycles_of, example(name), f"mesh.box.shape={shape}", *overrides) for n in (1, 3))
    effectivities = [cycle["effectivity"] for cycle in serial]
    quantity = f"Case {number}: effectivity of `oss`, {form} form"
    published(TOPIC, quantity, 1, effectivities, within=band, source=sources.SUBSCALE_CONSTANTS, case=shape)
    assert [cycle["effectivity"] for cycle in parallel] == pytest.approx(effectivities, rel=1e-3)
    assert np.log2(serial[-2]["error"] / serial[-1]["error"]) == pytest.approx(order, abs=0.1)


def test_error_of_case_one(mpi, published):
    cycles = mpi(3, cycles_of, example("divergence_free"), "adapt.estimator=asgs")
    published(
        TOPIC, "Case 4.1: error on 32 x 32 triangles", 1.396e4, cycles[-1]["error"], rel=0.01, source=sources.PROTOTYPE
    )
    effectivities = [cycle["effectivity"] for cycle in cycles]
    published(
        TOPIC,
        "Case 4.1, triangle: effectivity of `asgs`",
        "1.17 to 1.23",
        effectivities,
        within=(1.15, 1.25),
        source=sources.PROTOTYPE,
    )


@pytest.mark.once
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
def test_singular_case_adaptively(mpi, published, shape, form):
    overrides, band = FORMS[form]
    overrides = [*overrides, f"mesh.box.shape={shape}", "adapt.tolerance=0.04", "solver.rtol=1e-10"]
    serial, parallel = (mpi(n, cycles_of, example("stokes_corner"), *overrides) for n in (1, 3))
    effectivities = [cycle["effectivity"] for cycle in serial]
    name = f"Case 4.4, adaptive: effectivity of `oss`, {form} form"
    published(TOPIC, name, 1, effectivities, within=band, source=sources.SUBSCALE_CONSTANTS, case=shape)
    name = "Case 4.4, adaptive by either form: slope of the error against the unknowns"
    published(TOPIC, name, -0.495, rate(serial, last=5), within=(-0.65, -0.45), source=sources.PROTOTYPE, case=shape)
    assert [cycle["cells"] for cycle in parallel] == [cycle["cells"] for cycle in serial]


@pytest.mark.parametrize("form", FORMS)
def test_a_plate_with_a_hole(mpi, published, form):
    """Kirsch's solution, with tractions on a curved, unstructured mesh. The constants were not fitted on it."""
    overrides, band = FORMS[form]
    mixed = ["physics.method=mixed", "adapt.estimator=oss", "parameters.poisson=0.49", "adapt.max_cycles=6"]
    effectivities = [cycle["effectivity"] for cycle in mpi(1, cycles_of, example("e1_hole"), *mixed, *overrides)]
    name = f"Unfitted: E1 at nu = 0.49, adaptive: effectivity of `oss`, {form} form"
    published(TOPIC, name, 1, effectivities, within=band, source=sources.EXACT)


def singular_solution(comm):
    exact, x = parfem.Study(example("stokes_corner"), comm).method.problem.exact, np.array([[-0.3, 0.45]])
    return [*exact.values(x, 1)[0], exact.p(x)[0]]


def test_singular_case_is_stated_rightly_and_converges_slowly_on_uniform_meshes(mpi):
    assert mpi(1, singular_solution) == pytest.approx([2.6738409758, 2.3099894451, -0.18073271436], rel=1e-9)
    cycles = mpi(2, cycles_of, example("stokes_corner"), "adapt.marking=uniform", "adapt.max_cycles=3")
    assert np.log2(cycles[-2]["error"] / cycles[-1]["error"]) == pytest.approx(0.54, abs=0.1)


def test_cook_membrane_and_the_locking_of_plain_elements(mpi, published):
    cycles = mpi(3, cycles_of, example("cook"))
    published(
        TOPIC,
        "Cook's membrane: deflection",
        16.43,
        cycles[-1]["probes"]["deflection"],
        rel=0.003,
        source=sources.KRYSL,
    )
    assert cycles[-1]["reactions"]["clamped"] == pytest.approx([0, -1], abs=1e-3)
    same_mesh = ["mesh.size=3", "adapt.max_cycles=1"]
    mixed, plain = (
        mpi(1, cycles_of, example("cook"), *same_mesh, f"physics.method={m}")[0] for m in ("mixed", "galerkin")
    )
    assert plain["probes"]["deflection"] < 0.75 * 16.43 and mixed["probes"]["deflection"] > 0.95 * 16.43


@pytest.mark.verify
@pytest.mark.parametrize(("degree", "levels"), [(1, 3), (2, 2)])
def test_thick_sphere_converges_to_its_closed_form(mpi, published, degree, levels):
    uniform = [
        "adapt.marking=uniform",
        f"adapt.max_cycles={levels}",
        "adapt.tolerance=0",
        f"physics.degree={degree}",
        "mesh.size=0.7",
    ]
    cycles = mpi(2, cycles_of, example("thick_sphere"), *uniform)
    assert np.log2(cycles[-2]["error"] / cycles[-1]["error"]) > 0.85 * degree
    published(
        TOPIC,
        f"Thick sphere, nu = 0.5, degree {degree}: inner displacement",
        2 / 70,
        cycles[-1]["probes"]["inner"],
        rel=0.02 / degree**2,
        source=sources.ELEMENTARY,
    )
    assert 0.75 < cycles[-1]["effectivity"] < 1.6
