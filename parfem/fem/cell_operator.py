"""The stiffness of an isotropic body at degree 2 in 3D, applied cell by cell with no matrix. Not collective."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy
from numpy.polynomial import polynomial

from parfem.fem import cell_products
from parfem.fem.batch import Batch, batches
from parfem.fem.cell_products import FACTORS
from parfem.fem.lanes import LANES, empty_rows
from parfem.fem.rules import Rule, cell_rule
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import collective

# lambda and mu `(cells, points)` at a batch; for diffusion, anything and the conductivity.
Moduli = Callable[[Batch], tuple[np.ndarray, np.ndarray]]
_STRAIGHT = 1e-13  # of a cell's size and place: how far its nodes may lie from those of an affine map


@dataclass(frozen=True)
class Groups:
    """Cells with one rule, laid out as `cell_products` takes them."""

    rule: Rule
    nodes: np.ndarray
    factors: np.ndarray
    step: int

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, int]:
        return self.nodes, self.factors, self.step

    def touching(self, flags: np.ndarray) -> Groups:
        """The groups with a flagged node."""
        nodes = self.nodes.reshape(-1, len(self.rule.shape.nodes(2)) * LANES)
        kept, rows = np.flatnonzero(flags[nodes].any(axis=1)), self.factors.reshape(len(nodes), -1)
        factors = empty_rows(len(kept) * rows.shape[1] // LANES, rows.dtype)
        factors[:] = rows[kept].ravel()
        return replace(self, nodes=nodes[kept].ravel(), factors=factors)


@dataclass(frozen=True)
class CellOperator:
    """One rank's share, on the free nodes. `facets` is the stiffness of springs, on all nodes and components."""

    space: Space
    components: int
    groups: list[Groups]
    facets: scipy.sparse.csr_matrix | None = None
    dtype: type = np.float64

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        """In the precision of the `values (free nodes, components)`, which must be the operator's."""
        hanging, free = self.space.constraints, len(values)
        links = hanging.starts, hanging.columns, hanging.weights
        x = _with_hanging(values, *links, fixed(self.components)) if len(hanging) else np.ascontiguousarray(values)
        y = np.zeros_like(x) if self.facets is None else (self.facets @ x.ravel()).reshape(x.shape)
        for each in self.groups:
            product, tables, sizes = _tables(each.rule, x.dtype)
            product(x.reshape(-1), y.reshape(-1), each.arrays, tables, _room(x.dtype), fixed(self.components), *sizes)
        _hand_to_masters(y, *links, fixed(self.components))
        return y[:free]

    def diagonal(self) -> np.ndarray:
        """The blocks `(free nodes, components, components)`. Those of masters of hanging nodes are too large."""
        size, hanging = self.components, self.space.constraints
        blocks: np.ndarray = np.zeros((self.space.size, size * size), self.dtype)
        for each in self.groups:
            derivatives = each.rule.basis(2)[1][0].swapaxes(0, 1)[_node_order(each.rule.shape)]
            tables = (np.ascontiguousarray(table, blocks.dtype).ravel() for table in (each.rule.weights, derivatives))
            room = empty_rows(size * size * len(derivatives), blocks.dtype)
            cell_products.add_diagonal(blocks.reshape(-1), each.arrays, *tables, room, fixed(size * size))
        for i, j in np.ndindex(size, size) if self.facets is not None else ():
            assert self.facets is not None
            blocks[:, i * size + j] += self.facets.diagonal(j - i)[min(i, j) :: size]
        _hand_to_masters(blocks, hanging.starts, hanging.columns, hanging.weights**2, fixed(size * size))
        return blocks[: self.space.free.size].reshape(-1, size, size)

    def near(self, flags: np.ndarray) -> CellOperator:
        """With the springs, but of the cells only those groups that feel a node with one of the `flags`."""
        hanging = self.space.constraints
        felt = _with_hanging(flags[:, None] * 1.0, hanging.starts, hanging.columns, abs(hanging.weights), fixed(1))
        return replace(self, groups=[each.touching(felt[:, 0] > 0) for each in self.groups])

    def largest_factor(self) -> float:
        """Of mu det J."""
        return max((each.factors.reshape(-1, FACTORS, LANES)[:, -1].max() for each in self.groups), default=0.0)

    def rounded(self, scale: float, length: float) -> CellOperator:
        """The operator over `scale`, in single precision. Slopes are taken over a `length`, to stay in range."""
        groups = []
        for each in self.groups:
            factors = empty_rows(len(each.factors) // LANES, np.float32)
            units = np.array([length] * 9 + [1 / (scale * length**2)] * 2)[:, None]
            given, scaled = each.factors.reshape(-1, FACTORS, LANES), factors.reshape(-1, FACTORS, LANES)
            np.multiply(given, units, out=scaled, casting="same_kind")
            groups.append(replace(each, factors=factors))
        facets = None if self.facets is None else (self.facets / scale).astype(np.float32)
        return replace(self, groups=groups, dtype=np.float32, facets=facets)


def grouped_cells(space: Space, moduli: Moduli, order: int, is_variable: bool) -> list[Groups]:
    """A cell with an affine map and constant moduli keeps the factors of one point, and the least rule. Collective."""
    (shape,), x = space.forest.shapes, space.coordinates
    is_plain = np.zeros(len(space.forest), bool)
    if not is_variable:
        is_plain = _are_affine(x, space.cell_nodes, shape.nodes(2), _axis_corners(shape))
    plain_rule, centre = cell_rule(shape, 2 if shape.simplex else 4), cell_rule(shape, 1)
    kinds = [(plain_rule, centre, is_plain), (cell_rule(shape, order),) * 2 + (~is_plain,)]
    parts = [
        (rule, seen_at, cells := np.flatnonzero(flags), _batches(space, seen_at, cells))
        for rule, seen_at, flags in kinds
    ]
    with collective(space.comm):
        return [_grouped(space, moduli, *part) for part in parts if len(part[2])]


def _batches(space: Space, rule: Rule, cells: np.ndarray) -> Iterator[Batch]:
    return batches(space, lambda _: rule, cells)


def _grouped(
    space: Space, moduli: Moduli, rule: Rule, seen_at: Rule, cells: np.ndarray, chosen: Iterator[Batch]
) -> Groups:
    count, points = -(-len(cells) // LANES), len(seen_at.weights)
    factors = empty_rows(count * points * FACTORS, float)
    # Spare lanes repeat the last cell's nodes, with no stiffness.
    factors[-points * FACTORS * LANES :] = 0
    for batch in chosen:
        lam, mu = (np.ascontiguousarray(values * batch.weights / seen_at.weights) for values in moduli(batch))
        _fill_lanes(factors.reshape(count, points, FACTORS, LANES), batch.rows[0], batch.inverse_jacobians, lam, mu)
    nodes = space.cell_nodes[np.pad(cells, (0, -len(cells) % LANES), "edge")][:, _node_order(rule.shape)]
    nodes = np.ascontiguousarray(nodes.reshape(count, LANES, -1).swapaxes(1, 2)).view(np.uint32).ravel()
    return Groups(rule, nodes, factors, int(seen_at is rule))


def _axis_corners(shape: Shape) -> np.ndarray:
    """The corner at 1 on each reference axis."""
    return abs(shape.corners[None] - np.eye(3)[:, None]).sum(axis=2).argmin(axis=1)


@cache
def _node_order(shape: Shape) -> np.ndarray:
    """A hexahedron's nodes are taken line by line, as its rules' points are."""
    return np.arange(len(shape.nodes(2))) if shape.simplex else np.lexsort(shape.nodes(2).T[::-1])


@cache
def _tables(
    rule: Rule, dtype: np.dtype
) -> tuple[Callable[..., None], tuple[np.ndarray, ...], tuple[tuple[int, ...], ...]]:
    """The kernel for a rule, with its tables and sizes."""
    if rule.shape.simplex:
        slopes = rule.basis(2)[1][0].transpose(2, 0, 1).reshape(-1, len(rule.shape.nodes(2)))
        product, tables, sizes = cell_products.on_tetrahedra, [slopes, slopes.T], slopes.shape[::-1]
    else:
        line = rule.points[0, : round(len(rule.weights) ** (1 / 3)), 2]
        values = polynomial.polyvander(line, 2) @ np.linalg.inv(polynomial.polyvander([0, 0.5, 1], 2))
        derivative = polynomial.polyval(
            line, polynomial.polyder(np.linalg.inv(polynomial.polyvander(line, len(line) - 1)))
        ).T
        product = cell_products.on_hexahedra
        tables = [values, derivative, values.T, derivative.T]
        sizes = (3, len(line))
    flat = tuple(np.ascontiguousarray(table, dtype).ravel() for table in [rule.weights, *tables])
    return product, flat, tuple(map(fixed, sizes))


@cache
def _room(dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """For one group's values, slopes and partial sums, with up to 4 points along an axis."""
    return tuple(empty_rows(count, dtype) for count in (3 * 27, 9 * 64, 2 * 64))


@kernel
def _are_affine(x: np.ndarray, nodes: np.ndarray, reference: np.ndarray, corners: np.ndarray) -> np.ndarray:
    flags = np.empty(len(nodes), np.bool_)
    for cell in range(len(nodes)):
        worst = size = 0.0
        for i in range(3):
            origin = x[nodes[cell, 0], i]
            a = x[nodes[cell, corners[0]], i] - origin
            b = x[nodes[cell, corners[1]], i] - origin
            c = x[nodes[cell, corners[2]], i] - origin
            size = max(size, abs(a), abs(b), abs(c), 0.02 * abs(origin))
            for node in range(len(reference)):
                affine = a * reference[node, 0] + b * reference[node, 1] + c * reference[node, 2]
                worst = max(worst, abs(x[nodes[cell, node], i] - origin - affine))
        flags[cell] = worst <= _STRAIGHT * size
    return flags


@kernel
def _fill_lanes(factors: np.ndarray, first: int, inverse: np.ndarray, lam: np.ndarray, mu: np.ndarray) -> None:
    for cell in range(len(lam)):
        group, lane = (first + cell) // LANES, (first + cell) % LANES
        for q in range(lam.shape[1]):
            for entry in range(9):
                factors[group, q, entry, lane] = inverse[cell, min(q, inverse.shape[1] - 1), entry // 3, entry % 3]
            factors[group, q, 9, lane], factors[group, q, 10, lane] = lam[cell, q], mu[cell, q]


@kernel
def _with_hanging(
    x: np.ndarray, starts: np.ndarray, masters: np.ndarray, weights: np.ndarray, components: tuple[int, ...]
) -> np.ndarray:
    result = np.empty((len(x) + len(starts) - 1, len(components)), x.dtype)
    for node in range(len(x)):
        for c in range(len(components)):
            result[node, c] = x[node, c]
    for node in range(len(starts) - 1):
        for c in range(len(components)):
            value = 0.0
            for entry in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                value += weights[entry] * x[np.uint32(masters[entry]), c]
            result[len(x) + node, c] = value
    return result


@kernel
def _hand_to_masters(
    y: np.ndarray, starts: np.ndarray, masters: np.ndarray, weights: np.ndarray, components: tuple[int, ...]
) -> None:
    free = len(y) - (len(starts) - 1)
    for node in range(len(starts) - 1):
        for entry in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            for c in range(len(components)):
                y[np.uint32(masters[entry]), c] += weights[entry] * y[free + node, c]
