import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    """These tests read a mesh's warnings from the mesh, and need not see them as warnings too."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings("ignore::parfem.parallel.errors.ParfemWarning"))


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """A folder of files that Gmsh wrote, as a check that is independent of the readers."""
    if find_spec("gmsh") is None:
        pytest.skip("needs the gmsh module")
    folder = tmp_path_factory.mktemp("exported")
    subprocess.run([sys.executable, Path(__file__).with_name("export_with_gmsh.py"), folder], check=True)
    return folder
