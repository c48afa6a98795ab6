"""Gmsh .msh files. meshio is not used: it doubles or loses the members of groups, and fails on SaveAll."""

from pathlib import Path

from parfem.readers.gmsh.sections import GmshSections
from parfem.readers.gmsh.version2 import read_version2
from parfem.readers.gmsh.version4 import read_version4
from parfem.readers.raw_mesh import RawMesh


def read(path: Path) -> RawMesh:
    sections = GmshSections(path)
    return read_version2(sections) if sections.version < 3 else read_version4(sections)
