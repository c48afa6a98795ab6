"""A Gmsh file split into its $Sections, with its format and its physical names."""

import re
from collections import defaultdict
from pathlib import Path

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged, reading
from parfem.readers.gmsh.streams import BinaryStream, Stream, TextStream
from parfem.readers.text import decode, read_bytes

_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")
# Format 2.0 gives no dimension, and some programs no quotes.
_PHYSICAL_NAME = re.compile(rb'^[ \t]*(?:(\d)[ \t]+)?(\d+)(?:[ \t]*"(.*)"|[ \t]+([^\s"].*))', re.M)


class GmshSections:
    def __init__(self, path: Path) -> None:
        data = read_bytes(path)
        if b"$MeshFormat" not in data:
            raise InputError(
                "there is no $MeshFormat section, so this is not a Gmsh mesh of version 2 or 4 (Fluent also uses the "
                "suffix .msh). Export it from Gmsh as version 4.1, or in another supported format."
            )
        self.bodies: dict[str, list[memoryview]] = defaultdict(list)
        position = 0
        while opening := _OPENING.search(data, position):
            name, closing = opening[1].decode(), b"$End" + opening[1]
            end = data.find(closing, opening.end())
            if end < 0:
                raise damaged(f"section ${name} has no $End{name}")
            self.bodies[name].append(memoryview(data)[opening.end() : end])
            position = end + len(closing)
        with reading("section $MeshFormat"):
            header, _, one = bytes(self.body("MeshFormat")).partition(b"\n")
            version, binary, size_bytes = header.split()
            self.version, self.binary, self.size_bytes = float(version), bool(int(binary)), int(size_bytes)
            self.byte_order = ">" if one.startswith(b"\0\0\0\1") else "<"
        if not (2 <= self.version < 3 or self.version in (4, 4.1)):
            raise InputError(f"Gmsh format {self.version:g} is not supported. Export the mesh as version 4.1 or 2.2.")
        self.names = self._physical_names()

    def body(self, name: str) -> memoryview:
        if name not in self.bodies:
            raise InputError("the section is missing. Mesh the model, and export it again.")
        if len(self.bodies[name]) > 1 and name != "MeshFormat":
            raise InputError("the section occurs twice. Open the file in Gmsh and export it as one mesh.")
        return self.bodies[name][0]

    def stream(self, body: memoryview, dtype: type) -> Stream:
        return BinaryStream(body, self.byte_order, self.size_bytes) if self.binary else TextStream(bytes(body), dtype)

    def group_name(self, dimension: int, tag: int) -> str:
        # A tag's sign only records the orientation of the entity in the group.
        return self.names.get((dimension, abs(tag))) or str(abs(tag))

    def _physical_names(self) -> dict[tuple[int, int], str]:
        names: dict[tuple[int, int], str] = {}
        with reading("section $PhysicalNames"):
            for text in map(bytes, self.bodies.get("PhysicalNames", [])):
                found = _PHYSICAL_NAME.findall(text)
                if len(found) != int(text.split()[0]):
                    raise damaged("the number of names is not the one announced")
                for given, tag, quoted, bare in found:
                    dimensions = [int(given)] if given else range(4)
                    names |= {(dimension, int(tag)): decode(quoted or bare) for dimension in dimensions}
        return names
