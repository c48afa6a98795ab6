"""Uniform states and the invariants of the history."""

from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.methods.damage.history import History
from parfem.models.damage import BAND_WIDTHS
from parfem.solvers.staggered import Anderson
from parfem.study.adaptivity import Adaptivity
from parfem.verdict.goals import Assessment
from tests.methods.damage.bands import MATERIAL, column
from tests.study import runs
from tests.support import sources
from tests.support.cases import SHAPES, cycles_of, dim_of, gathered, random_values

MU = 10e6 / 2.6


def uniform(shape, boundary, probe):
    """One square or cube, cut so that the band's width is 1."""
    dim = dim_of(shape)
    side = {"triangle": 2, "tetrahedron": 6}.get(shape, 1) ** (1 / dim) / BAND_WIDTHS[shape]
    return {
        "mesh": {"box": {"lower": [0] * dim, "upper": [side] * dim, "cells": [1] * dim, "shape": shape}},
        "physics": {"model": "damage"},
        "material": [MATERIAL],
        "boundary": boundary,
        "steps": {"count": 4},
        "solver": {"rtol": 1e-12, "nonlinear_rtol": 1e-9},
        "probe": [
            {"name": "stress", "at": [0] * dim, "field": probe},
            {"name": "d", "at": [0] * dim, "field": "damage"},
        ],
    }


@pytest.mark.sampled
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("r", "expected"), [(2, [0.521663202, 5523.357584]), (10, [0.932876578, 3875.372591])])
def test_uniform_shear(mpi, published, shape, r, expected):
    strain = r * 10e3 / (np.sqrt(3) * MU)
    case = uniform(shape, [{"on": "boundary", "displacement": [f"{strain}*y*t", 0, 0][: dim_of(shape)]}], "stress_xy")
    last = mpi(3, cycles_of, case)[-1]
    published(
        "Damage",
        f"Shear to r = {r} r0: damage, stress",
        expected,
        [last["max_damage"], last["probes"]["stress"]],
        rel=1e-6,
        source=sources.MATERIAL_LAW,
        case=shape,
    )
    assert last["probes"]["d"] == pytest.approx(expected[0], rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_uniform_tension(mpi, published, shape):
    boundary = [{"on": "xmin", "ux": 0}, {"on": ["ymin", "ymax"], "uy": "0.01*y*t"}]
    last = mpi(1, cycles_of, uniform(shape, boundary, "stress_yy"))[-1]
    published(
        "Damage",
        "Plane-strain tension: damage, stress",
        [0.95509499, 6769.13334],
        [last["max_damage"], last["probes"]["stress"]],
        rel=1e-6,
        source=sources.MATERIAL_LAW,
        case=shape,
    )


def loading_and_unloading(comm, shape):
    case = column(shape, 8, dim_of(shape))
    case["boundary"][2]["ux"] = "0.06*where(t < 0.5, 2*t, abs(3 - 4*t))"
    study, state, rows = parfem.Study(parfem.Case.from_dict(case), comm), None, []
    for t in np.arange(1, 41) / 40:
        solution = study.solve(study.forest, state, t)
        state = solution.accepted_state()
        rows.append(
            (
                0.06 * (2 * t if t < 0.5 else abs(3 - 4 * t)),
                solution.reactions["top"][0],
                gathered(comm, solution.after.damage),
            )
        )
    return rows


@pytest.mark.once
@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_unloading_follows_the_secant_and_damage_never_falls(mpi, shape):
    shifts, forces, damage = map(np.array, zip(*mpi(3, loading_and_unloading, shape)))
    assert forces[19] < 0.6 * forces.max() and (np.diff(damage, axis=0) >= 0).all()
    assert (damage[20:-1] == damage[19]).all()
    assert forces[20:-1] == pytest.approx(forces[19] / shifts[19] * shifts[20:-1], abs=2e-4 * forces[19])


def adapted_history(comm, shape, seed):
    """The damage and dissipation of the cells above the new leaves, beside what the new leaves find."""
    study, state = parfem.Study(parfem.Case.from_dict(column(shape, 8, dim_of(shape))), comm), None
    for t in (0.2, 0.3, 0.4):
        solution = study.solve(study.forest, state, t)
        state = solution.accepted_state()
    forest, expected = study.forest, solution.after.damage
    for step in range(2):
        weights = 0.1 + random_values(forest, seed + 7)
        forest, transfer = parfem.adapt(forest, random_values(forest, seed + step) < 0.2, weights=weights)
        state, expected = state.transferred(transfer), transfer.cell_values(expected)
    assert (History.of(state, None).damage == expected).all()
    # A smaller load demands no new damage, so the solve on the new cells must find the old.
    again = study.solve(forest, state, 0.05)
    return abs(again.after.damage - expected).max(initial=0), again.extras, solution.extras


@settings(max_examples=6)
@given(st.sampled_from(SHAPES), st.integers(0, 99), st.integers(1, 5))
def test_refining_and_rebalancing_keep_the_damage(mpi, shape, seed, ranks):
    for change, after, before in mpi.all(ranks, adapted_history, shape, seed):
        assert change <= 1e-12 and before["max_damage"] > 0.5
        assert after["dissipation"] == pytest.approx(before["dissipation"], rel=1e-12)


def test_a_step_is_cut_until_it_converges(mpi):
    cycles = mpi(
        2, cycles_of, column("triangle", 8, 2), "steps.count=5", "solver.nonlinear_iterations=4", "steps.max_cuts=12"
    )
    assert len(cycles) > 5 and cycles[-1]["t"] == 1 and max(cycle["iterations"] for cycle in cycles) <= 4


@pytest.mark.parametrize(
    ("override", "error", "message"),
    [
        ("material.0.fracture_energy=1", parfem.InputError, "times smaller"),
        ("physics.plane=stress", parfem.InputError, "plane stress"),
        ("physics.degree=2", parfem.InputError, "degree 2"),
        ('material.0.E="1e7*(1 + t)"', parfem.InputError, "cannot depend on t"),
        ('boundary.2={on = "ymax", traction = ["8000*t", 0]}', parfem.NumericalError, "past the peak load"),
    ],
)
def test_refusals(mpi, override, error, message):
    with pytest.raises(error, match=message):
        mpi(
            2,
            cycles_of,
            column("quadrilateral", 8, 2),
            override,
            "steps.count=4",
            "steps.max_cuts=1",
            "solver.nonlinear_iterations=30",
        )


def iterations_past_the_peak(comm, accelerated):
    with nullcontext() if accelerated else mock.patch.object(Anderson, "next", lambda self, x, image: image):
        cycles = cycles_of(comm, runs.DAMAGE, "adapt.max_cycles=1", "solver.nonlinear_iterations=2000")
    return sum(cycle["iterations"] for cycle in cycles), cycles[-1]["dissipation"]


def test_acceleration_saves_iterations_and_keeps_the_answer(mpi):
    fast, plain = (mpi(1, iterations_past_the_peak, accelerated) for accelerated in (True, False))
    assert fast[0] < 0.7 * plain[0] and fast[1] == pytest.approx(plain[1], rel=1e-3)


def levels_after_coarsening_all(comm):
    """The least level of the damaged leaves, and of the others, when the estimate lets every leaf merge."""
    case = parfem.Case.load(runs.DAMAGE, ["adapt.coarsen=true", "steps.count=1", "boundary.2.uy=0.005"])
    study = parfem.Study(case, comm)
    forest, _ = parfem.adapt(study.forest, np.ones(len(study.forest), bool))
    solution = study.solve(forest)
    small = Adaptivity(case, "mean").to_coarsen(
        [Assessment(study.goal, solution, parfem.Estimate(np.zeros(len(forest)), 0.0))]
    )
    merged, transfer = parfem.adapt(forest, np.zeros(len(forest), bool), small)
    damaged, levels = (
        gathered(comm, transfer.cell_values(solution.after.damage) > 0),
        gathered(comm, merged.leaves.level),
    )
    return levels[damaged].min(), levels[~damaged].min()


def test_damaged_cells_never_coarsen(mpi):
    assert mpi(2, levels_after_coarsening_all) == (1, 0)


def test_the_dissipation_is_that_of_the_whole_thickness(mpi):
    short = "adapt.max_cycles=1", "steps.count=2", "boundary.2.uy=0.008*t"
    (_, thin), (_, thick) = (mpi(1, cycles_of, runs.DAMAGE, *short, f"physics.thickness={t}") for t in (1, 3))
    for key in ("dissipation", "step_dissipation"):
        assert thin[key] > 0 and thick[key] == pytest.approx(3 * thin[key])


def histories_handed_on(comm):
    study = parfem.Study(parfem.Case.load(runs.DAMAGE, ["boundary.2.uy=0.007"]), comm)
    solution = study.solve(study.forest)
    return [state.cellwise["r"].max() for state in (solution.state(), solution.accepted_state())]


def test_a_step_that_is_done_again_keeps_none_of_its_damage(mpi):
    again, onward = mpi(1, histories_handed_on)
    assert again == 1 < onward
