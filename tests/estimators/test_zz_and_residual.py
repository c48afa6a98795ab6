"""Effectivities on problem P1 of ElSheikh's thesis, from an independent implementation."""

import pytest

from tests.support.cases import cycles_of, unit_box

P1 = {
    "mesh": unit_box("triangle", 4),
    "physics": {"model": "diffusion"},
    "material": [{"conductivity": 1}],
    "exact": {"u": "sin(pi*x)*sin(pi*y)"},
    "boundary": [{"on": "boundary", "value": "exact"}],
    "adapt": {"marking": "uniform", "max_cycles": 5, "tolerance": 0},
    "solver": {"rtol": 1e-11},
}


def test_true_error_and_zz(mpi):
    cycles = mpi(3, cycles_of, P1, "adapt.estimator=zz")
    assert [c["dofs"] for c in cycles] == [25, 81, 289, 1089, 4225]
    assert [c["error"] for c in cycles] == pytest.approx([0.838548, 0.431798, 0.217536, 0.108975, 0.0545137], rel=1e-5)
    assert all(0.99 < c["effectivity"] < 1.02 for c in cycles[3:])
    # The two coarsest meshes depend on the rule for corners that touch no inner vertex.
    assert [c["effectivity"] for c in cycles[2:]] == pytest.approx([1.0031, 1.0011, 1.0003], abs=1e-3)


def test_explicit_residual(mpi):
    cycles = mpi(3, cycles_of, P1, "adapt.estimator=residual")
    assert [c["effectivity"] for c in cycles] == pytest.approx([5.365, 5.527, 5.601, 5.632, 5.645], abs=1e-3)
