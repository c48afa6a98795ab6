import re

import pytest

from tests.support import EXAMPLES, launching, sources
from tests.support.cases import cycles_of, example, summary_of

TOPIC = "Galerkin method"


@pytest.mark.verify
def test_bracket(mpi):
    summary = mpi(2, summary_of, example("bracket"))
    last = summary["cycles"][-1]
    assert summary["status"] == "converged" and last["estimate"] <= 0.02 * last["energy"] ** 0.5
    assert last["reactions"]["base"] == pytest.approx([3000, 0, -1000], abs=1e-3)
    assert last["probes"]["top"][0] == pytest.approx(-1.201e-4, rel=0.002)
    assert last["probes"]["fillet"] == pytest.approx(118.9e6, rel=0.02)  # the limit of refining for this probe
    assert all(cycle["imbalance"] <= 1.05 for cycle in summary["cycles"])


@pytest.mark.verify
def test_cad_bracket(mpi):
    summary = mpi(2, summary_of, example("cad_bracket"))
    last = summary["cycles"][-1]
    assert (summary["status"], summary["warnings"], last["shape_gap"]) == ("converged", [], 0)
    assert last["reactions"]["base"] == pytest.approx([3000, 0, -1000], abs=1e-3)
    assert last["peak"]["state"] == "converged" and abs(last["peak"]["value"] - 119) < last["peak"]["error"]
    assert (last["probes"]["top"][0], last["probes"]["fillet"]) == pytest.approx((-0.1201, 118.9), rel=0.005)


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "energy", "rel", "source"),
    [("l_shape", 0.2140758022, 2e-6, sources.L_SHAPE), ("fichera", 0.39797, 1e-3, sources.FICHERA)],
)
def test_singular_diffusion(mpi, published, name, energy, rel, source):
    published(
        TOPIC, f"`{name}`: energy", energy, mpi(2, cycles_of, example(name))[-1]["energy"], rel=rel, source=source
    )


@pytest.mark.parametrize(("name", "stress"), [("le1", 92.7e6), pytest.param("le10", -5.38e6, marks=pytest.mark.verify)])
def test_nafems(mpi, published, name, stress):
    last = mpi(2, cycles_of, example(f"nafems_{name}"))[-1]
    published(
        TOPIC,
        f"NAFEMS {name.upper()}: stress at D, Pa",
        stress,
        last["probes"]["D"],
        rel=0.01,
        source=sources.NAFEMS,
    )


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("l_shape", ["adapt.max_cycles=9", "adapt.coarsen=true"]),
        (
            "l_shape",
            ["adapt.max_cycles=6", "mesh.box.shape=quadrilateral", "adapt.marking=fraction", "adapt.fraction=0.2"],
        ),
        ("fichera", ["adapt.max_cycles=4", "adapt.estimator=residual"]),
        ("fichera", ["adapt.max_cycles=4", "mesh.box.shape=hexahedron", "adapt.marking=maximum", "physics.degree=1"]),
        ("bracket", ["adapt.max_cycles=3", "physics.degree=1"]),
    ],
)
def test_any_number_of_ranks_gives_the_same_meshes(mpi, name, overrides):
    serial, *others = (mpi(ranks, cycles_of, example(name), "solver.rtol=1e-12", *overrides) for ranks in (1, 2, 3, 5))
    for cycles in others:
        assert [(c["cells"], c["dofs"]) for c in cycles] == [(c["cells"], c["dofs"]) for c in serial]
        assert [c["estimate"] for c in cycles] == pytest.approx([c["estimate"] for c in serial], rel=1e-8)


@pytest.mark.verify
def test_moving_feature():
    script = EXAMPLES / "moving_feature/moving_feature.py"
    done = launching.python(script, ranks=2)
    assert done.returncode == 0, done.stderr
    assert len(script.read_text().splitlines()) <= 30
    cells, errors = zip(*((int(n), float(e)) for n, e in re.findall(r"(\d+) cells.*?([\d.]+)%", done.stdout)))
    assert len(cells) > 3 and max(cells) < 2 * min(cells) and max(errors) < 1.5


@pytest.mark.verify
def test_a_material_from_outside_the_package(published):
    done = launching.python(EXAMPLES / "own_material/own_material.py", ranks=2)
    assert done.returncode == 0, done.stderr
    factors = [float(line.split()[-1]) for line in done.stdout.splitlines()]
    assert len(factors) > 3
    exact = 1 + (2 * ((181 / 10.3) ** 0.5 - 0.28) + 181 / 7.17) ** 0.5
    published(TOPIC, "`own_material`: stress concentration", exact, factors[-1], rel=0.01, source=sources.LEKHNITSKII)
