"""A `Case` that a script has changed solves what it says, and stores that."""

import json

import pytest
from mpi4py import MPI

import parfem
from tests.clusters.cases import SQUARE

pytestmark = pytest.mark.filterwarnings("ignore:no tolerance")
TABLES = SQUARE | {
    "parameters": {"q": 1},
    "physics": {"model": "Diffusion", "source": "q"},
    "material": {"conductivity": 1},
}


def energy(case, *output, **options):
    return parfem.run(case, *output, comm=MPI.COMM_SELF, **options).summary["cycles"][-1]["energy"]


def appended_to(case):
    case.material.append(case.material[0].model_copy(update={"conductivity": 0.25}))
    return case


@pytest.mark.filterwarnings("ignore:material")
@pytest.mark.parametrize(
    "change",
    [
        lambda case: case.model_copy(update={"physics": case.physics.model_copy(update={"source": 2})}),
        lambda case: case.model_copy(update={"physics": {"model": "diffusion", "source": 2}}, deep=True),
        lambda case: case.model_copy(update={"parameters": {"q": 2}}),
        appended_to,
    ],
)
def test_a_changed_case_is_solved_and_stored(tmp_path, change):
    expected, changed = 4 * energy(parfem.Case.from_dict(TABLES)), change(parfem.Case.from_dict(TABLES))
    assert energy(changed, tmp_path) == pytest.approx(expected)
    assert energy(changed, overrides=["output.fields=none"]) == pytest.approx(expected)
    assert energy(parfem.Case.from_dict(json.loads((tmp_path / "run.json").read_text())["case"])) == pytest.approx(
        expected
    )


def test_a_case_keeps_its_words_and_shares_them_with_nobody():
    case = parfem.Case.from_dict(TABLES | {"adapt": {"tolerance": "q%"}})
    case.as_dict()["physics"]["source"] = 2
    assert case.as_dict() == TABLES | {"adapt": {"tolerance": "q%"}}


def test_a_bad_change_is_refused_by_its_key():
    with pytest.raises(parfem.InputError, match=r"adapt\.tolerance: must be greater"):
        energy(parfem.Case.from_dict(TABLES).model_copy(update={"adapt": {"tolerance": -1}}))
