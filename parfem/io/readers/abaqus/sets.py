"""*NSET, *ELSET and *SURFACE, and the names that they get in the mesh."""

import re
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np

from parfem.io.readers.abaqus.elements import SIDES
from parfem.io.readers.abaqus.keywords import Keyword
from parfem.io.readers.abaqus.scopes import IGNORED, Catalogue, Scope
from parfem.io.readers.faults import reading
from parfem.io.readers.raw_mesh import RawMesh
from parfem.io.readers.text import parse_numbers
from parfem.mesh.roots.node_sets import entity_keys
from parfem.parallel.errors import InputError

_NOT_A_LABEL = re.compile(rb"[^\d\s,]")
# Abaqus/CAE writes such a set for each face number of a surface.
_SURFACE_PIECE = re.compile(r"_.*_S\d")
_NONE = np.empty(0, np.int64)


class SetReader:
    """Reads the sets of all scopes. `shell_blocks` holds the indices of the blocks of shell elements."""

    def __init__(self, raw: RawMesh, scopes: list[Scope], shell_blocks: set[int]) -> None:
        self.raw, self.scopes, self.shell_blocks = raw, scopes, shell_blocks
        self.instances = {scope.name.upper(): scope for scope in scopes if scope.name}
        self.file_blocks = list(raw.blocks)

    def add_groups(self) -> None:
        """An instance's set is named Instance.Set, and also Set where that name is free."""
        groups: list[tuple[bool, str, str, list[np.ndarray]]] = []
        for scope in self.scopes:
            surfaces = {True: Catalogue("node"), False: Catalogue("element")}
            for keyword in scope.keywords:
                with reading(keyword.place):
                    if keyword.name in ("NSET", "ELSET"):
                        self._read_set(scope, keyword)
                    elif keyword.name == "SURFACE":
                        self._read_surface(scope, keyword, surfaces)
            for of_nodes, catalogue in [(True, scope.nodes), (False, scope.elements), *surfaces.items()]:
                for key, parts in catalogue.sets.items():
                    if not _SURFACE_PIECE.fullmatch(key):
                        groups.append((of_nodes, scope.name, catalogue.spellings[key], parts))
        owners = Counter(name for _, name in {(instance, name.upper()) for _, instance, name, _ in groups})
        for of_nodes, instance, name, parts in groups:
            target = self.raw.node_groups if of_nodes else self.raw.element_groups
            if instance:
                target[f"{instance}.{name}"] += parts
            if not instance or owners[name.upper()] == 1:
                target[name] += parts
        if len(self.instances) > 1:
            for key, scope in self.instances.items():
                if key not in owners:
                    self.raw.element_groups[scope.name].append(
                        scope.elements.indices[scope.elements.indices != IGNORED]
                    )

    def _instance(self, name: str) -> Scope:
        if name.upper() not in self.instances:
            raise InputError(f"there is no instance {name!r}. Correct the name.")
        return self.instances[name.upper()]

    def _read_set(self, scope: Scope, keyword: Keyword) -> None:
        kind = "nodes" if keyword.name == "NSET" else "elements"
        source = self._instance(keyword.parameters["INSTANCE"]) if "INSTANCE" in keyword.parameters else scope
        catalogue: Catalogue = getattr(source, kind)
        if kind == "nodes" and "ELSET" in keyword.parameters:
            elements = self._look_up(source, "elements", [keyword.required("ELSET")])
            nodes = [self.raw.blocks[index].nodes[rows].ravel() for index, rows in self.raw.by_block(elements)]
            members = np.unique(np.concatenate([_NONE, *nodes]))
        elif "GENERATE" in keyword.parameters:
            members = _generate(catalogue, keyword)
        elif _NOT_A_LABEL.search(keyword.data):
            members = self._look_up(source, kind, [word for row in keyword.rows() for word in row])
        else:
            members = catalogue.find(parse_numbers(keyword.data.replace(b",", b" "), np.int64))
        getattr(scope, kind).extend(keyword.required(keyword.name), members)

    def _look_up(self, scope: Scope, kind: str, words: list[str]) -> np.ndarray:
        """The nodes or elements that labels and set names stand for. Either may start with an instance and a dot."""
        labels: dict[Catalogue, list[int]] = defaultdict(list)
        found = [_NONE]
        for word in dict.fromkeys(words):
            catalogue, name = getattr(scope, kind), word
            instance, dot, rest = word.rpartition(".")
            if word.upper() not in catalogue.sets and dot and instance.upper() in self.instances:
                catalogue, name = getattr(self._instance(instance), kind), rest
            if name.isdecimal():
                labels[catalogue].append(int(name))
            elif name.upper() in catalogue.sets:
                found.append(catalogue.members(name))
            else:
                raise InputError(f"{word!r} names no set of {kind} defined so far. Define it first, or correct it.")
        found += [catalogue.find(np.array(listed)) for catalogue, listed in labels.items()]
        members = np.unique(np.concatenate(found))
        return members[members != IGNORED]

    def _read_surface(self, scope: Scope, keyword: Keyword, surfaces: dict[bool, Catalogue]) -> None:
        name, kind = keyword.required("NAME"), keyword.parameters.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or keyword.parameters.keys() & {"COMBINE", "CROP"}:
            return
        if kind == "NODE":
            surfaces[True].extend(name, self._look_up(scope, "nodes", [row[0] for row in keyword.rows()]))
            return
        by_face = defaultdict(list)
        for row in keyword.rows():
            by_face[row[1].upper() if len(row) > 1 else ""].append(row[0])
        for face, words in by_face.items():
            for index, rows in self.raw.by_block(self._look_up(scope, "elements", words)):
                surfaces[False].extend(name, self._faces(index, rows, face))

    def _faces(self, index: int, rows: np.ndarray, face: str) -> np.ndarray:
        """Add a face of some elements of one block to the mesh, as elements."""
        elements, family = self.raw.starts[index] + rows, self.raw.blocks[index].family
        if family not in SIDES:
            return _NONE
        if face in ("SPOS", "SNEG") or (index in self.shell_blocks and not face.startswith("E")):
            return elements
        if not face:
            free = self._free_sides[index][rows]
            return np.concatenate([self.raw.add_sides(elements[on], i + 1, SIDES) for i, on in enumerate(free.T)])
        if not re.fullmatch(r"[SE]\d", face):
            raise InputError(f"{face!r} is not a face. Use S1 to S6, or leave it out for all free faces.")
        return self.raw.add_sides(elements, int(face[1]), SIDES)

    @cached_property
    def _free_sides(self) -> dict[int, np.ndarray]:
        """For each block, whether each side `(elements, sides)` belongs to one element only."""
        by_width: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        for index, block in enumerate(self.file_blocks):
            if block.family in SIDES:
                sides = block.nodes[:, np.array(SIDES[block.family])]
                by_width[sides.shape[2]][index] = sides
        free = {}
        for width, blocks in by_width.items():
            keys = entity_keys(np.concatenate([sides.reshape(-1, width) for sides in blocks.values()]))
            _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
            ends = np.cumsum([sides.size // width for sides in blocks.values()])
            for (index, sides), once in zip(blocks.items(), np.split(counts[inverse] == 1, ends[:-1])):
                free[index] = once.reshape(sides.shape[:2])
        return free


def _generate(catalogue: Catalogue, keyword: Keyword) -> np.ndarray:
    chosen = np.zeros(len(catalogue.indices), bool)
    for row in keyword.rows():
        numbers = parse_numbers(" ".join(row).encode(), np.int64).tolist()
        if len(numbers) not in (2, 3) or numbers[1] < numbers[0] or min(numbers[2:], default=1) < 1:
            raise InputError(f"{', '.join(row[:4])} is not a range. Write first, last, step, with a step above zero.")
        chosen[catalogue.numbering.positions_in_range(*numbers)] = True
    return catalogue.indices[chosen]
