"""A spoilt case gives a result or one line of error: no traceback, crash or hang."""

import json
import shutil

import pytest

from tests.study.runs import DAMAGE, FIXTURES, STEPPED
from tests.support import launching


@pytest.mark.parametrize("count", [25, pytest.param(600, marks=pytest.mark.verify)])
def test_mutants(tmp_path, count):
    shutil.copy(FIXTURES / "square.inp", tmp_path)
    sources = [STEPPED, DAMAGE, FIXTURES / "heat.toml"]
    result = launching.python("-m", "tests.study.mutate_cases", count, *sources, cwd=tmp_path, timeout=900)
    assert (result.returncode, result.stderr) == (0, "")
    codes = json.loads(result.stdout)
    assert sum(codes.values()) == count * len(sources) and codes["2"] > count and codes["75"] > count / 10
