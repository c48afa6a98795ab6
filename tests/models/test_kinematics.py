from dataclasses import replace

import pytest

import parfem
from parfem.methods.galerkin import Galerkin
from parfem.models.kinematics import ThermalStrain
from parfem.solvers.linear import Tolerance
from tests.support.cases import randomly_refined, unit_box


def swollen(comm, shape):
    """A strain of x in all directions, free of stress, is that of u = ((x^2 - y^2) / 2, x y)."""
    case = {
        "mesh": unit_box(shape),
        "physics": {"model": "elasticity", "degree": 2, "plane": "stress", "temperature": "2*x", "body_force": [0, 0]},
        "material": [{"E": 7, "nu": 0.3, "expansion": 0.5}],
        "exact": {"u": ["(x^2 - y^2)/2", "x*y"]},
        "boundary": [{"on": "xmin", "displacement": "exact"}],
    }
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    solution = study.method.solve(randomly_refined(study.forest), tolerance=Tolerance(1e-13))
    estimates = [estimator(solution).total for estimator in (parfem.zz, parfem.residual, parfem.erm)]
    return solution.true_errors()["u_h1"], abs(solution.results["stress"]).max(initial=0), *estimates


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_stress_free_strain_reaches_the_loads_results_and_estimators(mpi, shape):
    assert max(mpi(3, swollen, shape)) < 1e-8


def with_temperature_field(comm):
    """The energies of a clamped square whose temperature is a formula, and the same as a computed field."""
    case = {
        "mesh": unit_box("triangle"),
        "physics": {"model": "elasticity", "degree": 2, "temperature": "x*y"},
        "material": [{"E": 7, "nu": 0.3, "expansion": 0.5}],
        "boundary": [{"on": "xmin", "displacement": [0, 0]}],
    }
    study = parfem.Study(case, comm)
    problem, forest = study.method.problem, randomly_refined(study.forest)
    field = parfem.Field.interpolating(parfem.Space(forest, 2), lambda x: x[:, 0] * x[:, 1])
    kinematics = replace(problem.kinematics, thermal=ThermalStrain(problem.materials, field))
    return study.solve(forest).energy, Galerkin(replace(problem, kinematics=kinematics), 2).solve(forest).energy


def test_a_temperature_may_be_a_field(mpi):
    by_formula, by_field = mpi(3, with_temperature_field)
    assert by_field == pytest.approx(by_formula, rel=1e-7) and by_formula > 0.1
