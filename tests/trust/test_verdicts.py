"""Runs that a single estimate would call converged beside a wrong number."""

import numpy as np
import pytest

from parfem.verdict.formatting import verdict
from tests.support.cases import cycles_of, summary_of, unit_box
from tests.support.geometry import OCC, model_file

HEAT = {"physics": {"model": "diffusion"}, "material": [{"conductivity": 1}], "adapt": {"tolerance": 0.01}}
on_1_and_3_ranks = pytest.mark.parametrize("ranks", [1, 3])


def box(upper, cells, shape="quadrilateral", **more):
    return {"box": {"lower": [0] * len(upper), "upper": upper, "cells": cells, "shape": shape}, **more}


def last_of(mpi, ranks, case, *overrides):
    summary = mpi(ranks, summary_of, case, *overrides)
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    return summary["cycles"][-1]


@pytest.mark.verify
@on_1_and_3_ranks
@pytest.mark.parametrize(("held", "middle"), [(["ymin", "ymax"], 0.125), ("ymin", 0.375)])
def test_a_wall_one_cell_thick_is_refined(mpi, ranks, held, middle):
    case = HEAT | {"mesh": box([2, 1], [2, 1]), "boundary": [{"on": held, "value": 0}]}
    last = last_of(mpi, ranks, case | {"probe": [{"name": "p", "at": [1, 0.5]}]}, "physics.source=1")
    assert last["probes"]["p"] == pytest.approx(middle, rel=1e-3)


@pytest.mark.once
@on_1_and_3_ranks
def test_a_plate_one_cell_thick_reaches_its_energy(mpi, ranks):
    case = {
        "mesh": box([120, 24, 4], [10, 2, 1], "hexahedron"),
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 70e3, "nu": 0.33}],
        "boundary": [{"on": "xmin", "displacement": [0, 0, 0]}, {"on": "xmax", "force": [0, 0, -20]}],
        "adapt": {"tolerance": 0.05},
    }
    assert np.sqrt(1 - last_of(mpi, ranks, case)["energy"] / 25.2261) < 0.06


@pytest.mark.once
@pytest.mark.parametrize(("ranks", "value"), [(1, 0), (3, 0), (1, 20), (3, "0.01*x")])
def test_a_source_between_the_quadrature_points_is_found(mpi, ranks, value):
    case = HEAT | {"mesh": unit_box("quadrilateral", 4), "boundary": [{"on": "boundary", "value": value}]}
    last = last_of(mpi, ranks, case, "physics.source='where(hypot(x - 0.5, y - 0.5) < 0.02, 1000, 0)'")
    assert last["reactions"]["boundary"] == pytest.approx(-1000 * np.pi * 0.02**2, rel=0.01)


@pytest.mark.once
@on_1_and_3_ranks
def test_a_goal_does_not_stop_where_its_estimate_cancels_by_chance(mpi, ranks):
    """By the signed estimate alone, these runs would end 1.4%, 28% and 2% off."""
    u = "sin(3*x + 0.5)*sin(4*y + 1)"
    case = HEAT | {"mesh": unit_box("triangle", 3), "exact": {"u": u}, "boundary": [{"on": "boundary", "value": u}]}
    for x, y in [(0.6, 0.15), (0.8, 0.35), (0.8, 0.45)]:
        exact = np.hypot(3 * np.cos(3 * x + 0.5) * np.sin(4 * y + 1), 4 * np.sin(3 * x + 0.5) * np.cos(4 * y + 1))
        probes = [{"name": "p", "at": [x, y], "field": "flux"}]
        last = last_of(mpi, ranks, case | {"probe": probes}, "adapt={goal='p', tolerance=0.01}")
        assert last["goal"] == pytest.approx(exact, rel=0.01)


@pytest.mark.sampled
@on_1_and_3_ranks
@pytest.mark.parametrize("degree", [1, 2])
def test_a_fin_is_refined_alike_in_kelvin_and_from_zero(mpi, ranks, degree):
    def fin(ambient):
        air = {"on": ["ymin", "ymax"], "convection": {"coefficient": 100, "ambient": ambient}}
        boundary = [{"on": "xmin", "name": "root", "value": ambient + 10}, air]
        case = HEAT | {"mesh": box([0.1, 0.01], [4, 2]), "boundary": boundary}
        return last_of(mpi, ranks, case, f"physics.degree={degree}", "adapt.tolerance=0.02")

    cold, warm = fin(0), fin(293.15)
    assert warm["cells"] == pytest.approx(cold["cells"], rel=0.02)
    assert warm["reactions"]["root"] == pytest.approx(13.333, rel=2e-3)


@pytest.mark.once
@pytest.mark.parametrize("method", ["galerkin", "smart", "mixed"])
def test_a_large_rigid_motion_changes_neither_the_mesh_nor_the_stress(mpi, method):
    def beam(shift):
        case = {
            "mesh": box([4, 1], [4, 1]),
            "physics": {"model": "elasticity", "method": method},
            "material": [{"E": 1e3, "nu": 0.3}],
            "boundary": [{"on": "xmin", "displacement": [f"{shift}*(1 - y)", shift]}, {"on": "xmax", "force": [0, 1]}],
            "probe": [{"name": "p", "at": [2, 0], "field": "stress_xx"}],
            "adapt": {"tolerance": 0.1},
        }
        return last_of(mpi, 2, case)

    still, moved = beam(0), beam(1e4)
    assert moved["cells"] == pytest.approx(still["cells"], rel=0.05)
    assert moved["probes"]["p"] == pytest.approx(still["probes"]["p"], rel=2e-3)


@on_1_and_3_ranks
@pytest.mark.parametrize("adapt", ["{}", "{estimator='residual'}", "{goal='xmin'}"])
def test_an_exact_solution_converges_at_once(mpi, ranks, adapt):
    case = HEAT | {"mesh": unit_box("quadrilateral", 4), "boundary": [{"on": "xmin", "value": 20}]}
    summary = mpi(ranks, summary_of, case, f"adapt={adapt}")
    assert (summary["status"], len(summary["cycles"])) == ("converged", 1)


@on_1_and_3_ranks
@pytest.mark.parametrize("method", ["galerkin", "smart", "mixed", "mhm"])
def test_stress_is_right_where_a_formula_or_voxels_jump(mpi, tmp_path, ranks, method):
    np.save(tmp_path / "e.npy", np.array([[3e9], [70e9]]))
    for stiffness in ["where(x < 0.5, 1, 1000)", {"file": str(tmp_path / "e.npy"), "lower": [0, 0], "upper": [1, 1]}]:
        case = {
            "mesh": unit_box("quadrilateral", 4),
            "physics": {"model": "elasticity", "method": method},
            "material": [{"E": stiffness, "nu": 0}],
            "boundary": [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "traction": [1e6, 0]}],
            "probe": [{"name": f"{x}", "at": [x, 0.5], "field": "von_mises"} for x in (0.45, 0.5, 0.51)],
        }
        last = last_of(mpi, ranks, case)
        assert [*last["probes"].values(), last["peak"]["value"]] == pytest.approx([1e6] * 4, rel=1e-5)


@on_1_and_3_ranks
def test_flux_is_right_at_a_jump_and_nothing_is_refined(mpi, ranks):
    case = HEAT | {
        "mesh": unit_box("triangle", 4),
        "boundary": [{"on": "xmin", "value": 0}, {"on": "xmax", "value": 1}],
        "probe": [{"name": "p", "at": [0.5, 0.5], "field": "flux"}],
    }
    (cycle,) = mpi(ranks, cycles_of, case, "material.conductivity='where(x < 0.5, 1, 1000)'", "adapt.max_cycles=2")
    assert cycle["probes"]["p"] == pytest.approx([-2000 / 1001, 0], abs=1e-6)


@pytest.mark.once
@on_1_and_3_ranks
@pytest.mark.parametrize("method", ["galerkin", "smart", "mixed", "mhm"])
def test_reactions_balance_at_a_contrast_of_a_billion(mpi, tmp_path, ranks, method):
    text = "Rectangle(1) = {0, 0, 0, 0.5, 1}; Rectangle(2) = {0.5, 0, 0, 0.5, 1};\n"
    text += "BooleanFragments{Surface{1, 2}; Delete;}{}"
    case = {
        "mesh": {"file": str(model_file(tmp_path, OCC + text)), "size": 0.4, "refine": 2},
        "physics": {"model": "elasticity", "method": method},
        "material": [{"E": 1, "nu": 0}, {"region": "surface_2", "E": 1e9}],
        "joint": [{"kind": "bonded"}],
        "boundary": [{"at": [0, 0.5], "displacement": [0, 0], "name": "l"}, {"at": [1, 0.5], "ux": 1, "name": "r"}],
    }
    reactions = last_of(mpi, ranks, case)["reactions"]
    assert [reactions["l"][0], reactions["r"][0]] == pytest.approx([-2, 2], rel=1e-4)


def with_jacobi(comm, case):
    from petsc4py import PETSc

    PETSc.Options()["pc_type"] = "jacobi"
    try:
        return cycles_of(comm, case)
    finally:
        del PETSc.Options()["pc_type"]


def test_a_poor_preconditioner_does_not_stop_the_solver_early(mpi):
    case = {
        "mesh": box([20, 1], [20, 1]),
        "physics": {"model": "elasticity"},
        "material": [{"E": 1e3, "nu": 0.3}],
        "boundary": [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "force": [0, 1]}],
        "adapt": {"marking": "uniform", "max_cycles": 4},
    }
    energies = [[cycle["energy"] for cycle in mpi(2, run, case)] for run in (cycles_of, with_jacobi)]
    assert energies[1] == pytest.approx(energies[0], rel=1e-4)


@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_max_dofs_is_barely_passed_and_is_named(mpi, shape):
    case = HEAT | {"mesh": unit_box(shape, 4), "boundary": [{"on": "boundary", "value": 0}]}
    for cap in (3000, 4000, 5000):
        summary = mpi(
            2, summary_of, case, "physics.source=1", f"adapt={{tolerance=1e-4, fraction=0.9, max_dofs={cap}}}"
        )
        assert cap <= summary["cycles"][-1]["dofs"] < 1.3 * cap
        assert summary["cap"] == "max_dofs" and "max_dofs; the estimated error is" in verdict(summary)


@pytest.mark.parametrize("cap", ["max_cycles=2", "max_level=1", "min_size=0.1"])
def test_the_cap_that_ends_a_run_is_named(mpi, cap):
    case = HEAT | {"mesh": unit_box("quadrilateral", 4), "boundary": [{"on": "boundary", "value": 0}]}
    assert mpi(1, summary_of, case, "physics.source=1", f"adapt.{cap}")["cap"] == cap.partition("=")[0]


@pytest.mark.once
@pytest.mark.parametrize("adapt", ["{tolerance=0.05}", "{goal='xmax', tolerance=0.003}"])
@pytest.mark.parametrize(("degree", "at"), [(1, 0.37), (2, 0.41)])
def test_a_jump_through_cells_or_just_beside_their_sides_is_resolved(mpi, degree, at, adapt):
    case = HEAT | {
        "mesh": unit_box("quadrilateral", 4),
        "boundary": [{"on": "xmin", "value": 0}, {"on": "xmax", "value": 1}],
    }
    last = last_of(
        mpi,
        2,
        case,
        f"material.conductivity='where(x < {at}, 1, 100)'",
        f"physics.degree={degree}",
        f"adapt={adapt}",
        "adapt.max_cycles=40",
    )
    assert last["reactions"]["xmax"] == pytest.approx(1 / (at + (1 - at) / 100), rel=0.003)


def test_a_temperature_in_kelvin_as_the_goal(mpi):
    air = {"on": ["ymin", "ymax"], "convection": {"coefficient": 100, "ambient": 293.15}}
    case = HEAT | {"mesh": box([0.1, 0.01], [4, 2]), "boundary": [{"on": "xmin", "value": 303.15}, air]}
    last = last_of(mpi, 2, case | {"probe": [{"name": "p", "at": [0.025, 0.005]}]}, "adapt.goal=p")
    assert last["goal"] == pytest.approx(293.558, abs=0.01 * 10)


def test_one_cell_that_cannot_follow_its_prescribed_values_is_refined(mpi):
    """The wave is zero at all the first nodes, and adds at most 0.05^2 pi to the energy from each side."""
    sides = {"on": ["xmin", "xmax"], "value": "x + 0.05*sin(2*pi*y)"}
    last = last_of(mpi, 1, HEAT | {"mesh": unit_box("quadrilateral", 1), "boundary": [sides]}, "physics.degree=2")
    assert 1.01 < last["energy"] < 1 + 0.05**2 * 2 * np.pi


def test_a_tiny_heat_flow_is_solved_for_beside_a_large_offset(mpi):
    case = HEAT | {"mesh": unit_box("quadrilateral", 4, refine=5), "boundary": [{"on": "xmin", "value": 293.15}]}
    last = last_of(mpi, 2, case, "physics.source=1e-4")
    assert [last["norm"] ** 2, last["reactions"]["xmin"]] == pytest.approx([1e-8 / 3, -1e-4], rel=1e-4, abs=0)
    assert last["iterations"] == last_of(mpi, 2, case, "physics.source=1e-4", "boundary.value=0")["iterations"]


def test_a_small_load_that_balances_itself_is_found(mpi):
    u = "x + exp(-((x - 0.2)^2 + (y - 0.8)^2)/0.02^2)"
    case = HEAT | {
        "mesh": unit_box("quadrilateral", 1),
        "exact": {"u": u},
        "boundary": [{"on": "boundary", "value": "x"}],
    }
    last = last_of(mpi, 1, case, "physics.degree=2", "adapt.max_cycles=40")
    assert last["energy"] == pytest.approx(1 + np.pi, rel=1e-3)


def test_the_rounding_in_a_derived_source_is_no_missed_load(mpi):
    u = "log(hypot(x + 1, y + 1))"
    case = HEAT | {
        "mesh": unit_box("quadrilateral", 4),
        "exact": {"u": u},
        "boundary": [{"on": "boundary", "value": u}],
    }
    assert len(mpi(1, cycles_of, case, "physics.degree=2")) == 1


def test_a_material_that_varies_smoothly_beside_its_jump_costs_no_refinement(mpi):
    case = HEAT | {
        "mesh": unit_box("quadrilateral", 4),
        "boundary": [{"on": "xmin", "value": 0}, {"on": "xmax", "value": 1}],
    }
    overrides = "material.conductivity='where(x < 0.5, 1 + x, 10)'", "physics.degree=2", "adapt.tolerance=0.005"
    assert len(mpi(1, cycles_of, case, *overrides)) == 1
