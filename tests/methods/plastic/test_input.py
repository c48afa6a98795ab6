"""A law of one's own; and what plasticity refuses, each with its key and its cure."""

import numpy as np
import pytest

import parfem
from tests.methods.plastic.limit_loads import slab, steel
from tests.methods.plastic.parts import polyline
from tests.support.cases import summary_of

BOUNDARY = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "traction": [1, 0]}]
BAR = slab("triangle", [0, 0], [2, 1], [2, 1], BOUNDARY, "stress") | {"adapt": {"goal": "failure"}}
BOXED_IN = [{"on": ["xmin", "xmax"], "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "ymax", "pressure": 1}]


class Bilinear(parfem.InelasticSolid):
    """Von Mises with isotropic hardening, as a user would write it, without a tangent."""

    properties = (*parfem.InelasticSolid.properties, parfem.Property("strength"), parfem.Property("slope"))
    scalars, tensors = ("slip",), ("set",)

    def respond(self, strain, history, material):
        trial = self.elastic_stress(strain - history["set"], material)
        deviator = trial - trial[..., :3].mean(axis=-1, keepdims=True) * (np.arange(strain.shape[-1]) < 3)
        mises, mu = np.sqrt(1.5 * (deviator**2).sum(axis=-1)), material["E"] / (2 + 2 * material["nu"])
        excess = np.maximum(mises - material["strength"] - material["slope"] * history["slip"], 0)
        slip = excess / (3 * mu + material["slope"])
        flow = 1.5 * deviator * (slip / np.maximum(mises, 1e-30))[..., None]
        return trial - 2 * mu[..., None] * flow, {"slip": history["slip"] + slip, "set": history["set"] + flow}


class Forgetful(Bilinear):
    def respond(self, strain, history, material):
        return super().respond(strain, history, material)[0], {}


class Stiffer(Bilinear):
    def respond(self, strain, history, material):
        return super().respond(2 * strain, history, material)


def with_law(comm, case, name):
    return parfem.run(case, comm=comm, model=globals()[name]).summary


def bent(plane):
    boundary = [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "uy": polyline(0, 0.02, 0)}]
    return slab("triangle", [1, 0], [4, 1], [3, 1], boundary, plane) | {
        "steps": {"count": 2},
        "adapt": {"tolerance": 0.1},
    }


OWN = [{"E": 875, "nu": 0.3, "strength": 1, "slope": 40}]


@pytest.mark.once
@pytest.mark.parametrize("plane", ["axisymmetric", "stress", "strain"])
def test_a_law_of_ones_own_does_what_the_built_in_one_does(mpi, plane):
    def probe(field):
        return {"probe": [{"name": "p", "at": [1.2, 0.9], "field": field}]}

    own = mpi(3, with_law, bent(plane) | {"material": OWN} | probe("slip"), "Bilinear")["cycles"][-1]
    built_in = mpi(3, summary_of, bent(plane) | {"material": steel(hardening=40)} | probe("plastic_strain"))["cycles"][
        -1
    ]
    assert own["cells"] == built_in["cells"] > 6 and own["probes"]["p"] > 1e-3
    assert own["probes"]["p"] == pytest.approx(built_in["probes"]["p"], rel=0.01)  # only one clips its overshoots
    assert own["reactions"]["xmax"] == pytest.approx(built_in["reactions"]["xmax"], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "more", "words"),
    [
        ("Forgetful", {}, "model Forgetful: respond must return the new history .*slip"),
        ("Stiffer", {}, "model Stiffer: .*Hooke's law with E and nu"),
        ("Bilinear", {"adapt": {"goal": "failure"}}, "adapt.goal: .*law of your own"),
        ("Bilinear", {"physics": {"model": "elasticity"}}, "physics.model: .*InelasticSolid"),
    ],
)
def test_a_law_that_cannot_be_solved_is_refused(mpi, name, more, words):
    with pytest.raises(parfem.InputError, match=words):
        mpi(2, with_law, bent("strain") | {"material": OWN} | more, name)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"physics.degree": 1}, "physics.degree: .*lock.*use degree 2"),
        ({"physics.method": "mixed"}, "physics.method: .*choose from galerkin"),
        ({"physics.model": "elasticity"}, 'adapt.goal: .*set model = "plasticity"'),
        ({"material.0.yield_stress": None}, "material: .*has no yield_stress"),
        ({"material.0.hardening": -5}, r"material\[0\].hardening: .*zero or positive"),
        ({"material.0.kinematic": 2}, r"material\[0\].kinematic: .*from 0 to 1"),
        ({"material.0.nu": 0.5}, r"material\[0\].nu: .*such as 0.3"),
        ({"material.0.nu": 0.5, "physics.plane": "strain"}, r"material\[0\].nu: .*such as 0.3"),
        ({"material.0.hardening": [[0, 2], [1, 3]]}, "hardening: it starts at 2, and yield_stress is 1"),
        ({"material.0.hardening": [[0.1, 2], [0.05, 3]]}, "hardening: .*in order"),
        ({"material.0.hardening": [[0.1, 2], [0.2, 1.5]]}, "hardening: its stress falls"),
        ({"material.0.hardening": [0.1, 2]}, "hardening: .*a curve is written"),
        ({"material.0.hardening": [[0.1, 2]], "material.0.yield_stress": "1 + x"}, "hardening: .*one number"),
        ({"material.0.E": [[0, 1]]}, r"material\[0\].E: must be a number"),
        ({"material.0.yield_stress": "1 + t"}, "material: .*cannot depend on t"),
        ({"adapt.goal": "peak"}, 'adapt.goal: .*the one goal "failure"'),
        ({"adapt.estimator": "zz"}, "adapt.estimator: .*remove it"),
        ({"adapt.closure": True}, "adapt.closure: .*history"),
        ({"adapt.goal": None, "steps.control": "path"}, "steps.control: .*give steps.count"),
        ({"boundary.2.traction": ["t^2", 0]}, r"boundary\[2\].*in proportion"),
        ({"boundary.0.ux": "-t"}, r"boundary\[0\].*prescribed motion has no limit"),
        ({"boundary.2.traction": [0, 0]}, "adapt.goal: no load acts"),
        ({"boundary": BOXED_IN, "physics.plane": "strain"}, "adapt.goal: no multiple of the loads"),
        ({"boundary": [*BOUNDARY, {"on": "ymax", "pressure": "t"}], "boundary.2.traction": [9, 0]}, "do not name t"),
    ],
)
def test_refusals(mpi, changes, words):
    with pytest.raises(parfem.InputError, match=words):
        mpi(2, changed, changes)


def changed(comm, changes):
    return parfem.run(parfem.Case.from_dict(BAR).replace(changes), comm=comm).summary


def test_a_probe_named_failure_stays_the_goal(mpi):
    changes = {
        "physics.model": "elasticity",
        "material.0.yield_stress": None,
        "probe": [{"name": "failure", "at": [2, 1]}],
    }
    summary = mpi(1, changed, changes)
    assert "failure" not in summary and summary["cycles"][-1]["goal"] == pytest.approx(np.hypot(2, 0.3) / 875)
