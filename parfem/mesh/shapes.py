"""The four cell shapes, as tables.

A shape's *entities* are its corners, edges, faces and its interior, in Basix's order. Its *lattice* is the centres of
its corners, edges and, for quadrilaterals and hexahedra, faces and interior. The lattice points are the first entities,
the nodes of degree 2, and the corners of the children.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import basix
import numpy as np
from numpy.typing import ArrayLike

# Children of simplices by their corners, each the midpoint of two corners of the parent. Tetrahedra follow Bey.
_SIMPLEX_CHILDREN = {
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    "tetrahedron": [
        *["00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"],
        *["01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"],
    ],
}


@dataclass(frozen=True)
class Shape:
    name: str
    dim: int
    simplex: bool

    @property
    def basix_cell(self) -> basix.CellType:
        return basix.CellType[self.name]

    @cached_property
    def corners(self) -> np.ndarray:
        """Reference coordinates, `(corners, dim)`."""
        return np.array(basix.geometry(self.basix_cell))

    @cached_property
    def entities(self) -> list[list[int]]:
        """The corners of each entity."""
        return [list(entity) for of_dim in basix.topology(self.basix_cell) for entity in of_dim]

    @cached_property
    def entity_dims(self) -> np.ndarray:
        return np.array([dim for dim, of_dim in enumerate(basix.topology(self.basix_cell)) for _ in of_dim])

    @cached_property
    def facets(self) -> np.ndarray:
        """The entities that are facets."""
        return np.flatnonzero(self.entity_dims == self.dim - 1)

    @cached_property
    def centres(self) -> np.ndarray:
        """Reference coordinates of the entities' centres, `(entities, dim)`."""
        return np.array([self.corners[entity].mean(axis=0) for entity in self.entities])

    def nodes(self, degree: int) -> np.ndarray:
        """Reference coordinates of the Lagrange nodes, `(nodes, dim)`."""
        highest = 0 if degree == 1 else 1 if self.simplex else self.dim
        return self.centres[self.entity_dims <= highest]

    def tabulate(self, degree: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shape functions `(..., nodes)` and their derivatives `(..., nodes, dim)` at `points (..., dim)`."""
        flat = np.ascontiguousarray(points, float).reshape(-1, self.dim)
        table = np.asarray(_lagrange(self, degree).tabulate(1, flat))[..., 0]
        # Basix leaves rounding noise where a value is exactly 0, 1/2 or 1, and constraints need those exact.
        dyadic = np.round(table * 4096) / 4096
        table = np.where(abs(table - dyadic) < 1e-14, dyadic, table).reshape(self.dim + 1, *points.shape[:-1], -1)
        return table[0].copy(), np.moveaxis(table[1:], 0, -1).copy()

    @cached_property
    def children(self) -> np.ndarray:
        """The lattice point at each corner of each child, `(children, corners)`."""
        if self.simplex:
            pairs = [child.split() for child in _SIMPLEX_CHILDREN[self.name]]
            return np.array([[self.entities.index(sorted(set(map(int, pair)))) for pair in child] for child in pairs])
        points = (self.corners[:, None] + self.corners[None, :]) / 2
        return abs(points[:, :, None] - self.centres).sum(axis=-1).argmin(axis=-1)

    def in_parent(self, points: np.ndarray) -> np.ndarray:
        """Where each child's reference `points (points, dim)` lie in the parent, `(children, points, dim)`."""
        return self.tabulate(1, points)[0] @ self.centres[self.children]

    def entity_at(self, points: np.ndarray) -> np.ndarray:
        """The smallest entity that holds each of the reference `points (..., dim)`."""
        support = self.tabulate(1, points)[0] > 1e-9
        return (support[..., None, :] == self.incidence).all(axis=-1).argmax(axis=-1)

    @cached_property
    def incidence(self) -> np.ndarray:
        """Whether each entity has each corner, `(entities, corners)`."""
        return np.array([[corner in entity for corner in range(len(self.corners))] for entity in self.entities])

    @cached_property
    def closure(self) -> np.ndarray:
        """Whether entity j is part of entity i, `(entities, entities)`."""
        return (self.incidence[:, None] >= self.incidence[None, :]).all(axis=-1)

    @cached_property
    def child_entities(self) -> np.ndarray:
        """The parent's entity that holds each entity of each child, `(children, entities)`."""
        return self.entity_at(self.in_parent(self.centres))


TRIANGLE = Shape("triangle", 2, True)
QUADRILATERAL = Shape("quadrilateral", 2, False)
TETRAHEDRON = Shape("tetrahedron", 3, True)
HEXAHEDRON = Shape("hexahedron", 3, False)
SHAPES = {shape.name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)}


@cache
def _lagrange(shape: Shape, degree: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(basix.ElementFamily.P, shape.basix_cell, degree, basix.LagrangeVariant.equispaced)


def stack_padded(tables: list[np.ndarray], repeat_axes: tuple[int, ...] = ()) -> np.ndarray:
    """Stack one table per shape, padding the smaller: with its first slice along `repeat_axes`, else with zeros."""
    widths = np.max([table.shape for table in tables], axis=0)
    padded = []
    for table in tables:
        for axis in repeat_axes:
            index = np.arange(widths[axis])
            table = table.take(np.where(index < table.shape[axis], index, 0), axis)
        padded.append(np.pad(table, [(0, width - size) for width, size in zip(widths, table.shape)]))
    return np.stack(padded)


class Tables(NamedTuple):
    """The tables of a forest's shapes, each with a first axis over the *kinds* of cell.

    Where triangles mix with quadrilaterals, a triangle's missing corners and nodes repeat its first one, and its
    missing entities have size 0.
    """

    entity_sizes: np.ndarray  # (entities,)
    entity_dims: np.ndarray  # (entities,)
    entity_corners: np.ndarray  # (entities, corners), of which the first `entity_sizes` count
    interior: np.ndarray  # (): the entity that is the cell itself
    closure: np.ndarray  # (entities, entities)
    children: np.ndarray  # (children, corners): the parent's entity at each corner
    child_entities: np.ndarray  # (children, entities)
    touched: np.ndarray  # (children, entities): the parent's entities that each child touches
    parent_corners: np.ndarray  # (children, corners, corners): the parent's corners as integer sums of a child's
    in_children: np.ndarray  # (entities, 2): a child, and its entity of the same dimension, within each entity


@cache
def tables_of(shapes: tuple[Shape, ...]) -> Tables:
    def stack(table: Callable[[Shape], ArrayLike], repeat_axes: tuple[int, ...] = ()) -> np.ndarray:
        return stack_padded([np.asarray(table(shape)) for shape in shapes], repeat_axes)

    return Tables(
        entity_sizes=stack(lambda s: s.incidence.sum(axis=1)),
        entity_dims=stack(lambda s: s.entity_dims),
        entity_corners=stack(lambda s: [np.resize(entity, len(s.corners)) for entity in s.entities], (1,)),
        interior=np.array([len(shape.entities) - 1 for shape in shapes]),
        closure=stack(lambda s: s.closure),
        children=stack(lambda s: s.children, (1,)),
        child_entities=stack(lambda s: s.child_entities, (1,)),
        touched=stack(lambda s: s.closure[:, s.children].any(axis=-1).T),
        parent_corners=stack(_parent_corners, (1,)),
        in_children=stack(_in_children, (0,)),
    )


def _parent_corners(shape: Shape) -> np.ndarray:
    return np.rint(np.linalg.inv(shape.tabulate(1, shape.centres[shape.children])[0])).astype(np.int64)


def _in_children(shape: Shape) -> np.ndarray:
    in_children = np.zeros((len(shape.entities), 2), np.int64)
    for child, entity in itertools.product(range(len(shape.children)), range(len(shape.entities))):
        holder = shape.child_entities[child, entity]
        if shape.entity_dims[holder] == shape.entity_dims[entity]:
            in_children[holder] = child, entity
    return in_children


class NodeTables(NamedTuple):
    """How the nodes of one degree relate between a parent and its children. The first axis is over kinds."""

    entities: np.ndarray  # (nodes,): the entity at whose centre each node lies
    weights: np.ndarray  # (children, nodes, nodes): the parent's shape functions at each child's nodes
    in_children: np.ndarray  # (nodes, 2): a child, and its node, at each node of the parent


@cache
def node_tables_of(shapes: tuple[Shape, ...], degree: int) -> NodeTables:
    weights = [shape.tabulate(degree, shape.in_parent(shape.nodes(degree)))[0] for shape in shapes]
    in_children = [
        np.array([np.argwhere(table[..., node] == 1)[0] for node in range(table.shape[-1])]) for table in weights
    ]
    entities = [np.arange(len(shape.nodes(degree))) for shape in shapes]
    return NodeTables(stack_padded(entities, (0,)), stack_padded(weights, (1,)), stack_padded(in_children, (0,)))
