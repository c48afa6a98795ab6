"""Public parts, each under its job, end with a converged peak or a named singular spot."""

import json

import pytest

from tests.support import PUBLIC_CAD, sources
from tests.support.cases import summary_of

TOPIC = "Peak stresses beside rough spots"
FOLDER = PUBLIC_CAD.with_name("parts")
PARTS = json.loads((FOLDER / "manifest.json").read_text()) if FOLDER.exists() else []
JOBS = {part["file"]: part["job"] for part in PARTS if part["job"]}


def case_of(name):
    job = JOBS[name]
    return {
        "mesh": {"file": str(FOLDER / name)},
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 210e3, "nu": 0.3}],
        "boundary": [{"at": job["support"], "displacement": [0, 0, 0]}, {"at": job["load"], job["kind"]: job["value"]}],
        "adapt": {"goal": "peak", "tolerance": 0.05, "max_dofs": 500_000},
    }


@pytest.mark.verify
@pytest.mark.parametrize("name", JOBS)
def test_a_public_part(mpi, published, name):
    summary = mpi(2, summary_of, case_of(name), timeout=900)
    last = summary["cycles"][-1]
    assert summary["status"] == "converged"
    assert last["peak"]["state"] == "converged" or last["peak"]["spot"]["cause"]
    published(
        TOPIC, "A public part at 5%: unknowns", "at most 500,000", last["dofs"], within=(0, 5e5), source=sources.TARGET
    )
    if name == "gear.step":
        published(TOPIC, "The public gear at 5%", 78.6, last["peak"]["value"], rel=0.05, source=sources.GEAR)
        assert abs(last["peak"]["value"] - 78.6) < last["peak"]["error"]
