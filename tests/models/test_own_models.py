"""A user's model that the solvers would get wrong is refused when it is set up."""

import numpy as np
import pytest

import parfem
from tests.support.cases import irregular_forest


class Layered(parfem.Model):
    properties = (parfem.Property("conductivity"),)

    def flux(self, gradient, material):
        return material["conductivity"][..., None, None] * self.law(gradient, material)

    def law(self, gradient, material):
        return gradient * [10, 1]


LAWS = {
    "affine": (lambda g, m: g + 1e-3, "not zero at zero"),
    "cubic": (lambda g, m: g * (1 + 1e-9 * g**2), "not linear"),
    "yielding": (lambda g, m: np.clip(g, -1e4, 1e4), "not linear"),
    "soft at first": (lambda g, m: np.where(abs(g) < 1e-7, g / 2, g), "not linear"),
    "one-sided": (lambda g, m: np.where(g > 0, g, g / 2), "not linear"),
    "nonlinear in one region": (lambda g, m: np.where(m["conductivity"][..., None, None] > 2, g**3, g), "not linear"),
    "turning": (lambda g, m: g @ [[1, 0.3], [0, 1]], "not symmetric"),
    "scalar": (lambda g, m: g.sum(axis=-1, keepdims=True), "has the shape"),
}


def solved(comm, law=None, member=None, **physics):
    members = {"law": lambda self, g, m: LAWS[law][0](g, m)} if law else {}
    if member:
        members[member] = lambda self, *given: 1.01 * getattr(parfem.Model, member)(self, *given)
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": "diffusion", **physics},
        "material": [{"conductivity": 1}, {"region": "low", "conductivity": 3}],
        "boundary": [{"on": "boundary", "value": "x"}],
    }
    model = type("Mine", (Layered,), members)
    study = parfem.Study(parfem.Case.from_dict(case), comm, model=model, forest=irregular_forest(comm, "quadrilateral"))
    return study.solve(study.forest).energy


def test_a_sound_model_is_accepted_with_empty_ranks(mpi):
    assert mpi(5, solved) == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("law", LAWS)
def test_a_flux_that_is_not_linear_and_symmetric(mpi, law):
    with pytest.raises(parfem.InputError, match=f"model Mine: its flux .*{LAWS[law][1]}"):
        mpi(3, solved, law)


@pytest.mark.parametrize("member", ["tangent", "stiffness"])
def test_a_faster_version_that_disagrees_with_the_flux(mpi, member):
    with pytest.raises(parfem.InputError, match=f"model Mine: its {member}"):
        mpi(2, solved, member=member)


def test_advection_refuses_it_by_name(mpi):
    with pytest.raises(parfem.InputError, match="your own does not go with advection-diffusion"):
        mpi(2, solved, model="advection-diffusion", velocity=[1, 0])
