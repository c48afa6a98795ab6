import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """A folder of files that Gmsh wrote, as a check that is independent of the readers."""
    if find_spec("gmsh") is None:
        pytest.skip("needs the gmsh module")
    folder = tmp_path_factory.mktemp("exported")
    subprocess.run([sys.executable, Path(__file__).with_name("export_with_gmsh.py"), folder], check=True)
    return folder
