"""What makes a run start sooner."""

import subprocess
import sys
from argparse import Namespace
from unittest import mock

import pytest

import parfem
from parfem.cli.head_start import head_start
from parfem.readers import isolation
from tests.support import REPOSITORY

SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};\n'
CASE = """
mesh = { file = "square.geo", size = SIZE }
physics = { model = "diffusion", degree = 2, source = 1 }
material = [{ conductivity = 1 }]
boundary = [{ on = "boundary", value = 0 }]
"""


@pytest.mark.parametrize(("size", "later", "children"), [("1", [], 1), ("0.5", ["mesh.size=0.2"], 2), ('"1/2"', [], 1)])
def test_a_mesh_that_was_begun_early_serves_only_the_same_request(tmp_path, size, later, children):
    (tmp_path / "square.geo").write_text(SQUARE)
    (case := tmp_path / "case.toml").write_text(CASE.replace("SIZE", size))
    with mock.patch.object(isolation, "_child", wraps=isolation._child) as started:
        with head_start(Namespace(command="run", case=case, set=[])):
            assert started.call_count == ("/" not in size)
            cells = parfem.Study(parfem.Case.load(case, later)).forest.cell_count
        assert started.call_count == children
    assert cells == parfem.Study(parfem.Case.load(case, later)).forest.cell_count


def test_a_warm_run_loads_neither_the_compilers_registries_nor_most_of_scipy():
    script = "import sys, parfem; parfem.run('benchmarks/cases/tiny.toml'); print(*sys.modules)"
    for _ in range(2):  # the first may compile
        run = subprocess.run(
            [sys.executable, "-c", script], cwd=REPOSITORY, capture_output=True, timeout=300, check=True
        )
    assert not {b"numba.np.arraymath", b"scipy.linalg", b"scipy.spatial"} & set(run.stdout.split())
