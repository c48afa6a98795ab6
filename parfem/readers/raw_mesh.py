"""What every format's reader returns: a file's elements of all dimensions and its groups, as yet unchecked."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from parfem.mesh.roots.node_sets import EDGES
from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged
from parfem.readers.remarks import Remarks

# The dimension and the corner count of each family of meshio's type names, such as "tetra" for "tetra10".
FAMILIES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
# The corners at the ends of each mid-side node's edge, in VTK's order.
EDGES_OF_FAMILY = {
    "triangle": np.array(EDGES["triangle"]),
    "quad": np.array(EDGES["quadrilateral"]),
    "tetra": np.array(EDGES["tetrahedron"]),
    "pyramid": np.array([(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4)]),
    "wedge": np.array([(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]),
    "hexahedron": np.array(EDGES["hexahedron"]),
}
USE_PLAIN_CELLS = "Mesh with triangles, quadrilaterals, tetrahedra, hexahedra, wedges or pyramids, of order 1 or 2."
# VTK's order from that of Exodus and Nastran, which list the upright edges before the top ones.
UPRIGHT_EDGES_LAST = {
    "hexahedron20": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
}
# For each family, the corners of each side in the order in which a format numbers the sides.
SideTables = Mapping[str, Sequence[Sequence[int]]]


@dataclass
class Elements:
    """Elements of one meshio type. `nodes` holds indices of points in VTK's order, `labels` the file's numbers.

    `structure` is the file's name for their type, if they would carry load as shells or beams beside solid cells.
    `is_side` marks those that are no elements of the file, but sides of them.
    """

    cell_type: str
    nodes: np.ndarray
    labels: np.ndarray | None = None
    part: str = ""
    structure: str = ""
    is_side: bool = False

    @property
    def family(self) -> str:
        return family_of(self.cell_type)

    @property
    def dimension(self) -> int:
        return FAMILIES[self.family][0]


@dataclass
class RawMesh:
    """Each group is a list of index arrays. Element indices count through the `blocks`, which begin at `starts`."""

    points: np.ndarray
    node_labels: np.ndarray | None = None
    blocks: list[Elements] = field(default_factory=list)
    element_groups: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    node_groups: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    starts: list[int] = field(default_factory=lambda: [0])
    remarks: Remarks = field(default_factory=Remarks)
    file_points: int | None = None  # how many of the points the file has, if the reader has made more

    def add(self, block: Elements) -> np.ndarray:
        """Append a block and return the indices of its elements."""
        if block.family not in FAMILIES:
            raise InputError(f"{block.cell_type} cells are not supported. {USE_PLAIN_CELLS}")
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(self.points):
            raise damaged(f"a {block.cell_type} element uses a node beyond the file's {len(self.points)} nodes")
        self.blocks.append(block)
        self.starts.append(self.starts[-1] + len(block.nodes))
        return np.arange(self.starts[-2], self.starts[-1])

    def elements_of(self, name: str) -> np.ndarray:
        return _members(self.element_groups[name], self.starts[-1], f"set {name!r} lists an element")

    def nodes_of(self, name: str) -> np.ndarray:
        return _members(self.node_groups[name], len(self.points), f"set {name!r} lists a node")

    def by_block(self, elements: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Split element indices into (block index, rows of that block)."""
        if not len(elements):
            return
        if not 0 <= elements.min() <= elements.max() < self.starts[-1]:
            raise damaged("a set lists an element that the file does not hold")
        first, last = bisect(self.starts, elements.min()) - 1, bisect(self.starts, elements.max())
        for index, chosen in group_by(first + np.searchsorted(self.starts[first:last], elements, side="right") - 1):
            yield index, elements[chosen] - self.starts[index]

    def add_sides(self, elements: np.ndarray, side: int, tables: SideTables) -> np.ndarray:
        """Add side number `side`, counted from 1, of each of `elements` as an element, and return the new indices."""
        first = self.starts[-1]
        for index, rows in self.by_block(elements):
            block = self.blocks[index]
            if block.family not in tables:
                continue
            if not 1 <= side <= len(tables[block.family]):
                raise InputError(f"a {block.cell_type} has no side {side}. Correct the side's number.")
            corners = block.nodes[rows][:, list(tables[block.family][side - 1])]
            self.add(Elements({2: "line", 3: "triangle", 4: "quad"}[corners.shape[1]], corners, is_side=True))
        return np.arange(first, self.starts[-1])

    def add_tags(self, elements: np.ndarray, tags: np.ndarray, prefix: str = "") -> None:
        """Put each of `elements` in the group named by its tag."""
        for tag, chosen in group_by(tags):
            self.element_groups[f"{prefix}{tag}"].append(elements[chosen])

    def add_node_tags(self, tags: np.ndarray, prefix: str) -> None:
        """Put each node in the group named by its tag, unless that is 0."""
        for tag, nodes in group_by(tags):
            if tag:
                self.node_groups[f"{prefix}{tag}"].append(nodes)


def _members(parts: list[np.ndarray], count: int, listing: str) -> np.ndarray:
    members = np.concatenate([np.empty(0, np.int64), *parts]).astype(np.int64, copy=False)
    if len(members) and not 0 <= members.min() <= members.max() < count:
        raise damaged(f"{listing} that the file does not hold")
    return members


def family_of(cell_type: str) -> str:
    """The type of first order, such as "tetra" for "tetra10"."""
    return cell_type.rstrip("0123456789")


def type_name(family: str, node_count: int) -> str:
    return family if node_count == FAMILIES[family][1] else f"{family}{node_count}"


def group_by(tags: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct tag with the positions that hold it."""
    order = np.argsort(tags, kind="stable")
    if len(order):
        for positions in np.split(order, np.flatnonzero(np.diff(tags[order])) + 1):
            yield int(tags[positions[0]]), positions
