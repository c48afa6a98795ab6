from dataclasses import replace

import numpy as np
import pytest

import parfem
from parfem.methods.galerkin import Galerkin
from parfem.models.kinematics import Kinematics
from parfem.solvers.linear import Tolerance
from tests.support.cases import randomly_refined, unit_box


def swollen(comm, shape):
    """A strain of x in all directions, free of stress, is that of u = ((x^2 - y^2) / 2, x y)."""
    case = {
        "mesh": unit_box(shape),
        "physics": {"model": "elasticity", "degree": 2, "body_force": [0, 0]},
        "material": [{"E": 7, "nu": 0.3}],
        "exact": {"u": ["(x^2 - y^2)/2", "x*y"]},
        "boundary": [{"on": "xmin", "displacement": "exact"}],
    }
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    kinematics = Kinematics(stress_free=lambda batch, t: batch.x[..., 0, None, None] * np.eye(2))
    method = Galerkin(replace(study.method.problem, kinematics=kinematics), 2)
    solution = method.solve(randomly_refined(study.forest), tolerance=Tolerance(1e-13))
    estimates = [estimator(solution).total for estimator in (parfem.zz, parfem.residual, parfem.erm)]
    return solution.true_errors()["u_h1"], abs(solution.results["stress"]).max(initial=0), *estimates


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_stress_free_strain_reaches_the_loads_results_and_estimators(mpi, shape):
    assert max(mpi(3, swollen, shape)) < 1e-8
