from types import SimpleNamespace

import pytest

from parfem.cli.main import main

SQUARE = """
[mesh]
box = { lower = [0, 0], upper = [1, 1], cells = [4, 4], shape = "triangle" }

[physics]
model = "elasticity"
plane = "stress"

[[material]]
E = 4
nu = 0

[[boundary]]
on = "xmin"
displacement = [0, 0]

[[boundary]]
on = "xmax"
traction = [2, 0]

[[probe]]
name = "corner"
at = [1, 1]
field = "ux"
"""


@pytest.fixture
def square(tmp_path, monkeypatch):
    """A case in the working folder: a square in tension, whose energy is 1 and whose far side moves by 0.5."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "square.toml").write_text(SQUARE)
    return tmp_path / "square.toml"


@pytest.fixture
def command(capfd):
    """Runs a command line within this process, on one rank."""

    def run(*words):
        code = main([str(word) for word in words])
        return SimpleNamespace(returncode=code, **dict(zip(("stdout", "stderr"), capfd.readouterr())))

    return run
