"""What an archive's commands have defined, and the mesh that this makes."""

from collections import defaultdict

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.ansys.elements import ElementType, shapes
from parfem.readers.faults import reading
from parfem.readers.numbering import Numbering, last_definitions
from parfem.readers.raw_mesh import EDGES_OF_FAMILY, FAMILIES, Elements, RawMesh, group_by
from parfem.readers.remarks import Remarks
from parfem.readers.text import whole_numbers


class Model:
    def __init__(self) -> None:
        self.types: dict[int, ElementType] = {}
        self.components: dict[tuple[str, str], np.ndarray] = {}
        self.remarks = Remarks()
        self._nodes = [np.empty((0, 4))]
        self._elements: dict[int, list[np.ndarray]] = defaultdict(list)

    def add_nodes(self, labels: np.ndarray, points: np.ndarray) -> None:
        self._nodes.append(np.column_stack([labels, points]))

    def add_elements(self, rows: np.ndarray) -> None:
        """Each row has a number, a type, a material and then the nodes."""
        self._elements[rows.shape[1]].append(rows)

    def mesh(self) -> RawMesh:
        rows = np.concatenate(self._nodes)
        if not len(rows):
            raise InputError("there are no nodes. Mesh the model, and write it with CDWRITE,DB.")
        labels, points = last_definitions(whole_numbers(rows[:, 0]), rows[:, 1:], self.remarks)
        raw, nodes = RawMesh(points, labels, remarks=self.remarks), Numbering(labels, "node")
        by_type = [
            (number, table[chosen])
            for table in map(np.concatenate, self._elements.values())
            for number, chosen in group_by(table[:, 1])
        ]
        added = np.concatenate(
            [np.empty((2, 0), np.int64), *(self._add(raw, nodes, *each) for each in by_type)], axis=1
        )
        self._refuse_shells_alone(raw, [self.types[number] for number, _ in by_type if number in self.types])
        elements = Numbering(added[0], "element")
        for (name, kind), items in self.components.items():
            if kind == "NODE":
                raw.node_groups[name].append(self._members(items, nodes, name))
            elif kind == "ELEM":
                members = added[1, self._members(items, elements, name)]
                raw.element_groups[name].append(members[members >= 0])
        return raw

    def _add(self, raw: RawMesh, nodes: Numbering, number: int, table: np.ndarray) -> np.ndarray:
        """Add rows of (label, type, material, nodes). Returns their labels and their indices, or -1 if left out."""
        if number not in self.types:
            # Workbench numbers the types of its contacts by parameters.
            if not any(each.family for each in self.types.values()) or number < 0:
                raise InputError(
                    f"element {table[0, 0]} has a type that no ET defines. Write the file with CDWRITE,DB."
                )
            kind, title = ElementType(0), f"{len(table)} elements of a type that no ET defines by number"
        else:
            kind, title = self.types[number], f"elements of type {self.types[number].number}"
        if kind.remark:
            self.remarks.add(kind.remark, title)
        indices, family = np.full(len(table), -1), kind.family
        if family == "quad" and table[:, 3:].shape[1] in (3, 6):
            family = "triangle"
        for cell_type, rows, listed in shapes(family, table[:, 3:]) if family else ():
            with reading(f"the {cell_type} elements"):
                block = Elements(cell_type, listed, table[rows, 0], structure=kind.structure)
                block.nodes = _positions(raw, nodes, block)
            indices[rows] = raw.add(block)
            if block.dimension == 3 or kind.is_plane:
                raw.add_tags(indices[rows], table[rows, 2], "material_")
        return np.array([table[:, 0], indices])

    def _members(self, items: np.ndarray, numbering: Numbering, name: str) -> np.ndarray:
        ends = np.flatnonzero(items[1:] < 0) + 1
        ranges = [numbering.positions_in_range(items[end - 1], -items[end]) for end in ends]
        return np.concatenate([numbering.members(items[items > 0], name, self.remarks), *ranges])

    @staticmethod
    def _refuse_shells_alone(raw: RawMesh, kinds: list[ElementType]) -> None:
        if all(block.dimension < 3 for block in raw.blocks) and (shells := [each for each in kinds if each.is_shell]):
            raise InputError(
                f"SHELL{shells[0].number} is a shell element, and there are no solid ones. Shells are not supported: "
                "mesh the volume, or use PLANE elements for a plane problem."
            )


def _positions(raw: RawMesh, nodes: Numbering, block: Elements) -> np.ndarray:
    """An edge whose mid-side node was dropped is straight, so it gets a new point at its middle."""
    corners = FAMILIES[block.family][1]
    cells, edges = np.nonzero(block.nodes[:, corners:] == 0)
    labels = block.nodes.copy()
    labels[cells, corners + edges] = labels[cells, 0]
    positions = nodes.positions(labels)
    if len(cells):
        ends = EDGES_OF_FAMILY[block.family][edges]
        positions[cells, corners + edges] = len(raw.points) + np.arange(len(cells))
        raw.file_points = raw.file_points or len(raw.points)
        raw.points = np.concatenate([raw.points, raw.points[positions[cells[:, None], ends]].mean(axis=1)])
    return positions
