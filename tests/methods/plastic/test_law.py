"""The law at one point: its return, its tangent, and plane stress."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parfem.models import hardening
from parfem.models.inelastic import InelasticSolid, deviator, in_plane_stress, length
from parfem.models.plasticity import VON_MISES, Plasticity

LAW, SIZE = Plasticity(3), (1, 40)
CURVE = np.array([[0, 1], [0.001, 1.3], [0.004, 1.3], [0.01, 1.6]])


def material_of(kind, kinematic, nu=0.3):
    values = {"E": 1000, "nu": nu, "yield_stress": 1, "hardening": 80 * (kind == "linear"), "kinematic": kinematic}
    table = {"hardening_table": CURVE[None, None]} if kind == "table" else {}
    return {name: np.full(SIZE, float(value)) for name, value in values.items()} | table


def virgin():
    return {name: np.zeros(SIZE) for name in LAW.scalars} | {name: np.zeros((*SIZE, 6)) for name in LAW.tensors}


def after_a_walk(seed, material):
    """A further strain, and the history that two random steps have left."""
    strains, history = np.random.default_rng(seed).normal(0, 1e-3, (3, *SIZE, 6)).cumsum(axis=0), virgin()
    for strain in strains[:2]:
        history = LAW.respond(strain, history, material)[1]
    return strains[2], history


walks = given(st.integers(0, 999), st.sampled_from(["none", "linear", "table"]), st.sampled_from([0, 0.4, 1]))


@walks
@settings(max_examples=30)
def test_the_stress_is_on_the_yield_surface_where_it_flows_and_inside_elsewhere(seed, kind, kinematic):
    strain, history = after_a_walk(seed, material := material_of(kind, kinematic))
    stress, later = LAW.respond(strain, history, material)
    flowed = later["plastic_strain"]
    gain = {"none": 0, "linear": 80 * flowed, "table": np.interp(flowed, *CURVE.T) - 1}[kind]
    ratio = VON_MISES * length(deviator(stress) - later["back_stress"]) / (1 + (1 - kinematic) * gain)
    flows = flowed > history["plastic_strain"]
    assert flows.any() and ratio[flows] == pytest.approx(1) and (ratio[~flows] <= 1 + 1e-12).all()
    assert later["plastic_tensor"][..., :3].sum(axis=2) == pytest.approx(0, abs=1e-15)


@walks
@settings(max_examples=30)
def test_the_tangent_is_the_derivative(seed, kind, kinematic):
    strain, history = after_a_walk(seed, material := material_of(kind, kinematic))
    by_differences = InelasticSolid.consistent_tangent(LAW, strain, history, material)
    np.testing.assert_allclose(LAW.consistent_tangent(strain, history, material), by_differences, atol=0.02)


@given(st.integers(0, 999), st.floats(-0.5, 0.499))
@settings(max_examples=30)
def test_plane_stress_is_found(seed, nu):
    strain, history = after_a_walk(seed, material := material_of("table", 0.5, nu))
    stress = LAW.respond(in_plane_stress(LAW, 30 * strain, history, material), history, material)[0]
    assert stress[..., 2] == pytest.approx(0, abs=1e-5)


def test_the_plastic_work_is_the_area_under_the_curve():
    material, strain = material_of("table", 0.5), np.zeros((*SIZE, 6))
    strain[..., 3] = np.linspace(0, 0.02, SIZE[1])
    history = LAW.respond(strain, virgin(), material)[1]
    grids = np.linspace(0, history["plastic_strain"][0], 2001)
    areas = (np.interp((grids[1:] + grids[:-1]) / 2, *CURVE.T) * np.diff(grids, axis=0)).sum(axis=0)
    assert history["plastic_work"][0] == pytest.approx(areas, rel=1e-5)
    assert hardening.ultimate_stress(material) == pytest.approx(1.6)
