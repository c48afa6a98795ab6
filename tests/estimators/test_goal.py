import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.mesh.adapt import refine_uniformly
from parfem.study.summary import describe
from parfem.verdict.goals import Assessment
from tests.support import EXAMPLES, sources
from tests.support.cases import MESHES, cycles_of, dim_of, gathered, irregular_forest, randomly_refined, unit_box

POINT_GOAL = EXAMPLES / "point_goal" / "point_goal.toml"
SENSOR = math.sin(0.4 * math.pi) * (1 / 2.6 + 1 / (1 + 20 * 2.4**2))
SOLID = {
    "mesh": unit_box("quadrilateral", 4),
    "physics": {"model": "elasticity", "thickness": 0.1},
    "material": [{"E": 5, "nu": 0.3}],
    "boundary": [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "name": "grip", "displacement": [0.1, 0.3]}],
    "probe": [{"name": "middle", "at": [0.3, 0.8]}],
    "solver": {"rtol": 1e-12},
}
HEAT = {
    "mesh": unit_box("triangle", 4),
    "physics": {"model": "diffusion", "source": "1 + x", "thickness": 3},
    "material": [{"conductivity": "1 + y"}],
    "boundary": [{"on": "xmin", "value": "y**3"}, {"on": "ymax", "convection": {"coefficient": 4, "ambient": "x"}}],
    "solver": {"rtol": 1e-12},
}


def test_half_the_unknowns_of_zz_and_a_sharp_estimate(mpi, published):
    def settled(cycles):
        """The unknowns of the first solve within 0.1%, even if it is there by luck."""
        return next(c["dofs"] for c in cycles if abs(c["probes"]["sensor"] / SENSOR - 1) <= 1e-3)

    cycles = mpi(2, cycles_of, POINT_GOAL)
    last, by_zz = cycles[-1], mpi(2, cycles_of, POINT_GOAL, "adapt.estimator=zz", "adapt.max_dofs=6000")
    assert last["goal"] == last["probes"]["sensor"] and last["estimate"] <= 1e-3 * last["goal"]
    published("Goals", "`point_goal`: value", SENSOR, last["goal"], rel=1e-3, source=sources.EXACT)
    assert last["goal_corrected"] == pytest.approx(SENSOR, rel=1e-5)
    name, share = "`point_goal`: unknowns for 0.1%, over those with `zz`", last["dofs"] / settled(by_zz)
    published("Goals", name, "under half", share, within=(0, 0.5), source=sources.TARGET)
    effectivities = [c["estimate"] / abs(c["goal"] - SENSOR) for c in cycles]
    published("Goals", "`point_goal`: effectivity", 1, effectivities, within=(0.75, 1.25), source=sources.EXACT)


def corrected_and_enriched(comm, shape, degree, seed):
    """The corrected value, and the value of the enriched solution that the estimator never computes."""
    dim = dim_of(shape)
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": "diffusion", "degree": degree, "source": "1 + x"},
        "material": [{"conductivity": 1}, {"region": "left", "conductivity": 5}],
        "boundary": [{"on": "xmin", "value": "sin(3*y)"}],
        "probe": [{"name": "p", "at": np.random.default_rng(seed).uniform(size=dim).tolist()}],
        "adapt": {"estimator": "goal"},
        "solver": {"rtol": 1e-12},
    }
    forest = randomly_refined(irregular_forest(comm, shape, seed=seed), 4 - dim, seed)
    plain, rich = (parfem.Case.from_dict(case, overrides=[f"physics.degree={p}"]) for p in (degree, 2))
    study = parfem.Study(plain, comm, forest=forest)
    estimate = study.estimator(study.solve(forest))
    enriched = parfem.Study(rich, comm, forest=forest).solve(refine_uniformly(forest, degree - 1))
    indicators = gathered(comm, estimate.indicators)
    assert np.linalg.norm(indicators) == pytest.approx(estimate.total)
    return (
        estimate.extras["goal_corrected"],
        describe(rich, 1, Assessment(study.goal, enriched))["probes"]["p"],
        indicators,
    )


@settings(max_examples=10)
@given(st.sampled_from(MESHES), st.sampled_from([1, 2]), st.integers(0, 99), st.integers(1, 4))
def test_the_corrected_value_is_the_enriched_solutions(mpi, shape, degree, seed, ranks):
    corrected, enriched, _ = mpi(ranks, corrected_and_enriched, shape, degree, seed)
    assert corrected == pytest.approx(enriched, rel=1e-7)


@pytest.mark.parametrize("degree", [1, 2])
def test_indicators_on_1_and_3_ranks(mpi, degree):
    serial, parallel = (mpi(ranks, corrected_and_enriched, "mixed", degree, 1)[2] ** 2 for ranks in (1, 3))
    assert serial == pytest.approx(parallel, abs=1e-7 * serial.max())


@pytest.mark.parametrize(
    ("case", "goal", "read"),
    [
        (SOLID, "grip.y", lambda cycle: cycle["reactions"]["grip"][1]),
        (HEAT, "xmin", lambda cycle: cycle["reactions"]["xmin"]),
        (HEAT, "ymax", lambda cycle: cycle["reactions"]["ymax"]),
    ],
)
def test_reactions(mpi, case, goal, read):
    cycle = mpi(3, cycles_of, case, f"adapt.goal={goal}", "adapt.max_cycles=1")[0]
    assert cycle["goal"] == pytest.approx(read(cycle), rel=1e-12)
    assert cycle["goal_corrected"] == pytest.approx(read(mpi(1, cycles_of, case, "physics.degree=2")[0]), rel=1e-7)


@pytest.mark.parametrize(("goal", "table"), [("grip", "reactions"), ("middle", "probes")])
def test_a_vector_stands_for_its_length(mpi, goal, table):
    cycle = mpi(2, cycles_of, SOLID, f"adapt.goal={goal}", "adapt.max_cycles=1")[0]
    enriched = np.linalg.norm(mpi(1, cycles_of, SOLID, "physics.degree=2")[0][table][goal])
    assert cycle["goal"] == pytest.approx(np.linalg.norm(cycle[table][goal]))
    assert cycle["estimate"] == pytest.approx(abs(enriched - cycle["goal"]), rel=0.1)


@pytest.mark.once
@pytest.mark.parametrize(("field", "exact"), [("stress_xx", 3), ("von_mises", 3 * math.sqrt(1 - 0.25 + 0.25**2))])
def test_a_stress_on_a_curved_boundary(mpi, field, exact):
    pytest.importorskip("gmsh")
    case = parfem.Case.load(EXAMPLES / "smart_hole" / "smart_hole.toml")
    data = {**case.as_dict(), "probe": [{"name": "peak", "at": [0, 1], "field": field}], "adapt": {"goal": "peak"}}
    data["mesh"] = {**data["mesh"], "file": str(case.path.parent / "quarter.geo")}
    cycles = mpi(2, cycles_of, data, "physics.method=galerkin", "adapt.tolerance=0.003")
    assert cycles[0]["estimate"] == pytest.approx(abs(cycles[0]["goal"] - exact), rel=0.5)
    assert cycles[-1]["goal"] == pytest.approx(exact, rel=0.006)


def test_ranks_without_cells(mpi):
    case = {**HEAT, "mesh": unit_box("triangle", 1), "adapt": {"goal": "ymax", "max_cycles": 2, "tolerance": 0}}
    serial, parallel = ([c["estimate"] for c in mpi(ranks, cycles_of, case)] for ranks in (1, 5))
    assert serial == pytest.approx(parallel, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "overrides", "message"),
    [
        (SOLID, ["adapt.goal=midle"], 'adapt.goal: .* did you mean "middle"'),
        (HEAT, ["adapt.estimator=goal"], "adapt.goal: .* name one of xmin, ymax"),
        (SOLID, ["adapt.goal=grip", "adapt.estimator=zz"], "adapt.goal: .* has no use for it"),
        (SOLID, ["adapt.goal=grip", "physics.method=smart"], '"goal" does not support elasticity by the smart'),
        ({**SOLID, "probe": [{"name": "grip", "at": [0, 0]}]}, ["adapt.goal=grip"], "both a probe and a reaction"),
    ],
)
def test_refusals(mpi, case, overrides, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, cycles_of, case, *overrides)
