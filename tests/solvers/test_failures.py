import subprocess

import pytest

from tests.support import launching
from tests.support.cases import example


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "settings"),
    [("divergence_free", []), ("smart_cantilever", []), ("mhm_manufactured", ["--set", "mhm.solver=iterative"])],
)
def test_a_solver_that_calls_back_into_python_fails_cleanly(tmp_path, name, settings):
    done = launching.parfem("run", example(name), "-o", tmp_path, *settings, "--", "-ksp_max_it", 1)
    assert done.returncode == 3 and done.stderr.count("\n") == 1 and "DIVERGED" in done.stderr


def test_a_run_outlives_the_reader_of_its_log(tmp_path):
    process = launching.start("-m", "parfem", "run", example("l_shape"), "-o", tmp_path, stdout=subprocess.PIPE)
    process.stdout.close()
    assert process.wait(timeout=200) == 0 and '"converged"' in (tmp_path / "summary.json").read_text()
