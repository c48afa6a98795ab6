"""*NSET, *ELSET and *SURFACE, and the names that they get in the mesh."""

import re
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np

from parfem.mesh.roots.node_sets import HALVES, distinct_corners, entities_among, entity_keys
from parfem.parallel.errors import InputError
from parfem.readers.abaqus.elements import SIDES
from parfem.readers.abaqus.keywords import Keyword
from parfem.readers.abaqus.scopes import IGNORED, Catalogue, Scope
from parfem.readers.abaqus.vocabulary import full_parameter
from parfem.readers.faults import reading
from parfem.readers.raw_mesh import RawMesh
from parfem.readers.remarks import Remark
from parfem.readers.text import parse_numbers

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
        name = keyword.required(keyword.name)
        if kind == "nodes" and "ELSET" in keyword.parameters:
            elements = self._look_up(source, "elements", [keyword.required("ELSET")], name)
            nodes = [self.raw.blocks[index].nodes[rows].ravel() for index, rows in self.raw.by_block(elements)]
            members = np.unique(np.concatenate([_NONE, *nodes]))
        elif "GENERATE" in keyword.parameters:
            members = _generate(catalogue, keyword)
        elif _NOT_A_LABEL.search(keyword.data):
            members = self._look_up(source, kind, [word for row in keyword.rows() for word in row], name)
        else:
            labels = parse_numbers(keyword.data.replace(b",", b" "), np.int64)
            members = catalogue.find_members(labels, name, self.raw.remarks)
        getattr(scope, kind).extend(name, members)

    def _look_up(self, scope: Scope, kind: str, words: list[str], set_name: str) -> np.ndarray:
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
        found += [each.find_members(np.array(listed), set_name, self.raw.remarks) for each, listed in labels.items()]
        members = np.unique(np.concatenate(found))
        return members[members != IGNORED]

    def _read_surface(self, scope: Scope, keyword: Keyword, surfaces: dict[bool, Catalogue]) -> None:
        name, kind = keyword.required("NAME"), keyword.parameters.get("TYPE", "ELEMENT").upper()
        kind = full_parameter(kind, ("ELEMENT", "NODE"))
        if kind not in ("ELEMENT", "NODE") or keyword.parameters.keys() & {"COMBINE", "CROP"}:
            self.raw.remarks.add(Remark.UNREAD_SET, f"{name}, by {keyword.mention}")
            return
        if kind == "NODE":
            surfaces[True].extend(name, self._look_up(scope, "nodes", [row[0] for row in keyword.rows()], name))
            return
        by_face = defaultdict(list)
        for row in keyword.rows():
            by_face[row[1].upper() if len(row) > 1 else ""].append(row[0])
        if "" in by_face and keyword.parameters.get("TRIM", "NO").upper() != "NO":
            self.raw.remarks.add(Remark.INPUT, f"the parameter TRIM of {keyword.mention}")
        for face, words in by_face.items():
            for index, rows in self.raw.by_block(self._look_up(scope, "elements", words, name)):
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
        free: dict[int, np.ndarray] = {}
        for dimension in (2, 3):
            blocks = {i: b for i, b in enumerate(self.file_blocks) if b.dimension == dimension}
            if blocks:
                # A triangle repeats its last corner.
                tables = {
                    family: [(*side, side[-1])[: 2 * dimension - 2] for side in SIDES[family]] for family in SIDES
                }
                sides = [block.nodes[:, tables[block.family]] for block in blocks.values()]
                alone = _are_alone(np.concatenate([each.reshape(-1, each.shape[2]) for each in sides]))
                ends = np.cumsum([each.shape[0] * each.shape[1] for each in sides])
                free |= {i: on.reshape(each.shape[:2]) for i, each, on in zip(blocks, sides, np.split(alone, ends))}
        return free


def _are_alone(sides: np.ndarray) -> np.ndarray:
    """Whether no other side lies against each of these edges or faces. Two triangles may cover a quadrilateral."""
    ordered = np.sort(sides, axis=1) + 1
    ordered[:, 1:] *= np.diff(ordered, axis=1) > 0
    _, same, counts = np.unique(entity_keys(ordered), return_inverse=True, return_counts=True)
    alone = counts[same] == 1
    triangles, quads = (np.flatnonzero(alone & (distinct_corners(sides) == size)) for size in (3, 4))
    if len(triangles) and len(quads):
        corners, halves = np.sort(ordered[triangles], axis=1)[:, 1:] - 1, sides[quads][:, HALVES].reshape(-1, 3)
        alone[triangles] = ~entities_among(corners, halves)
        alone[quads] = ~entities_among(halves, corners).reshape(-1, len(HALVES)).any(axis=1)
    return alone


def _generate(catalogue: Catalogue, keyword: Keyword) -> np.ndarray:
    chosen = np.zeros(len(catalogue.indices), bool)
    for row in keyword.rows():
        numbers = parse_numbers(" ".join(row).encode(), np.int64).tolist()
        if len(numbers) not in (2, 3) or numbers[1] < numbers[0] or min(numbers[2:], default=1) < 1:
            raise InputError(f"{', '.join(row[:4])} is not a range. Write first, last, step, with a step above zero.")
        chosen[catalogue.numbering.positions_in_range(*numbers)] = True
    return catalogue.indices[chosen]
