"""Effectivities on problem P1 of ElSheikh's thesis, from our serial prototype."""

from tests.estimators.problems import uniformly
from tests.support import sources
from tests.support.cases import cycles_of, example

MESHES = "on P1, 25 to 4225 nodes"


def p1(mpi, estimator):
    cycles = mpi(3, cycles_of, example("p1_sine"), "parameters.a=1", "solver.rtol=1e-11", *uniformly(5, estimator))
    assert [c["dofs"] for c in cycles] == [25, 81, 289, 1089, 4225]
    return [c["error"] for c in cycles], [c["effectivity"] for c in cycles]


def test_true_error_and_zz(mpi, published):
    errors, effectivities = p1(mpi, "zz")
    reference = [0.838548, 0.431798, 0.217536, 0.108975, 0.0545137]
    published("Estimators", f"True error {MESHES}", reference, errors, rel=1e-5, source=sources.PROTOTYPE)
    # The two coarsest meshes depend on the rule for corners that touch no inner vertex.
    quantity = "`zz` effectivity on P1, 289 to 4225 nodes"
    published("Estimators", quantity, [1.0031, 1.0011, 1.0003], effectivities[2:], rel=1e-3, source=sources.PROTOTYPE)


def test_explicit_residual(mpi, published):
    reference, ours = [5.365, 5.527, 5.601, 5.632, 5.645], p1(mpi, "residual")[1]
    published("Estimators", f"`residual` effectivity {MESHES}", reference, ours, rel=2e-4, source=sources.PROTOTYPE)
