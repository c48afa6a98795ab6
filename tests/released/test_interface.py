"""What was released keeps working. More may be added."""

import json
from pathlib import Path

import pytest

from tests.released import interface
from tests.support import EXAMPLES


@pytest.fixture(params=["6ff096d", "992bbf2"])
def released(request):
    return json.loads(Path(__file__).with_name(f"{request.param}.json").read_text())


@pytest.fixture(scope="module")
def summary_fields(mpi):
    return mpi(1, interface.summary_fields, EXAMPLES)


def accepts_the_same_calls(before, now):
    by_position = [argument for argument in before if argument[1] == "position"]
    new = [argument for argument in now if argument not in before]
    return (
        [argument for argument in now if argument[1] == "position"][: len(by_position)] == by_position
        and all(argument in now for argument in before)
        and all(default != "required" for _, _, default in new)
    )


def test_names_and_their_arguments(released):
    now = interface.names()
    assert [
        n for n, before in released["names"].items() if n not in now or not accepts_the_same_calls(before, now[n])
    ] == []


def test_commands_and_flags(released):
    now = interface.flags()
    assert [
        flag for flag, choices in released["flags"].items() if flag not in now or set(choices) - set(now[flag])
    ] == []


def test_case_keys_with_their_defaults_and_choices(released):
    now, tables = interface.case_keys(), {key.rpartition(".")[0] for key in released["keys"]}
    for key, (default, *choices) in released["keys"].items():
        # A key that was required may become optional.
        assert default in (now[key][0], "required") and set(choices) <= set(now[key][1:]), key
    assert [
        key for key in now.keys() - released["keys"] if now[key][0] == "required" and key.rpartition(".")[0] in tables
    ] == []


def test_summary_fields(released, summary_fields):
    lost = {name: set(fields) - set(summary_fields[name]) for name, fields in released["summary"].items()}
    assert lost == {name: set() for name in lost}
