"""Carrying data along with the leaves while a forest changes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from parfem.mesh.shapes import Shape, node_tables_of
from parfem.parallel.compiled import kernel
from parfem.parallel.exchange import Route


class Step(Protocol):
    def cell_values(self, values: np.ndarray) -> np.ndarray: ...

    def node_values(self, values: np.ndarray, degree: int) -> np.ndarray: ...


@dataclass(frozen=True)
class Transfer:
    """Takes data from the leaves of one forest to those of a forest made from it. Its methods are collective."""

    steps: tuple[Step, ...] = ()

    def then(self, later: Transfer) -> Transfer:
        return Transfer(self.steps + later.steps)

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        """Carry `values (leaves, ...)`. Children copy their parent's exactly.

        A merged family takes the mean of floating-point values, and the largest of any others.
        """
        for step in self.steps:
            values = step.cell_values(values)
        return values

    def node_values(self, values: np.ndarray, degree: int) -> np.ndarray:
        """Carry a polynomial on each leaf, given by `values (leaves, nodes, components)` at the nodes of `degree`."""
        for step in self.steps:
            values = step.node_values(values, degree)
        return values


@dataclass(frozen=True)
class Split:
    """New leaf i, of `kind[i]`, is child `child[i]` of old leaf `source[i]`, or that leaf if the child is -1."""

    shapes: tuple[Shape, ...]
    kind: np.ndarray
    source: np.ndarray
    child: np.ndarray

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        return values.take(self.source, axis=0)

    def node_values(self, values: np.ndarray, degree: int) -> np.ndarray:
        result = np.empty((len(self.source), *values.shape[1:]))
        weights = _nonzero_weights(self.shapes, degree)
        _interpolate(result, np.ascontiguousarray(values, float), self.kind, self.source, self.child, *weights)
        return result


@dataclass(frozen=True)
class Merge:
    """New leaf i, of `kind[i]`, is old leaf `first[i]` or, where `merged[i]`, the family that starts with it."""

    shapes: tuple[Shape, ...]
    kind: np.ndarray
    first: np.ndarray
    merged: np.ndarray

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        result = values[self.first]
        families = values[self.first[self.merged, None] + np.arange(len(self.shapes[0].children))]
        result[self.merged] = families.mean(axis=1) if values.dtype.kind == "f" else families.max(axis=1)
        return result

    def node_values(self, values: np.ndarray, degree: int) -> np.ndarray:
        return self.inherited(values, node_tables_of(self.shapes, degree).in_children)

    def inherited(self, values: np.ndarray, in_children: np.ndarray) -> np.ndarray:
        """Carry `values (leaves, n, ...)`. `in_children (kinds, n, 2)` has the child and column of each column."""
        result = values[self.first]
        chosen = in_children[self.kind[self.merged]]
        result[self.merged] = values[self.first[self.merged, None] + chosen[..., 0], chosen[..., 1]]
        return result


@dataclass(frozen=True)
class Move:
    """Leaves change rank and keep their order."""

    route: Route

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        return self.route.send(values)

    def node_values(self, values: np.ndarray, degree: int) -> np.ndarray:
        return self.route.send(values)


@cache
def _nonzero_weights(shapes: tuple[Shape, ...], degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node of each child: how many of its parent's nodes count, those nodes, and their weights."""
    weights = node_tables_of(shapes, degree).weights
    order = np.argsort(weights == 0, axis=-1, kind="stable")
    counts = np.count_nonzero(weights, axis=-1)
    return counts.astype(np.uint64), order.astype(np.uint64), np.take_along_axis(weights, order, -1)


@kernel
def _interpolate(
    result: np.ndarray,
    values: np.ndarray,
    kind: np.ndarray,
    source: np.ndarray,
    child: np.ndarray,
    counts: np.ndarray,
    masters: np.ndarray,
    weights: np.ndarray,
) -> None:
    nodes, components = np.uint64(values.shape[1]), np.uint64(values.shape[2])
    old, new, size = values.reshape(-1), result.reshape(-1), nodes * components
    for leaf in range(len(source)):
        start, target = np.uint64(source[leaf]) * size, np.uint64(leaf) * size
        if child[leaf] < 0:
            for entry in range(size):
                new[target + entry] = old[start + entry]
            continue
        k, number = np.uint8(kind[leaf]), np.uint8(child[leaf])
        for a in range(nodes):
            for c in range(components):
                value, i = 0.0, np.uint64(0)
                while i < counts[k, number, a]:
                    value += weights[k, number, a, i] * old[start + masters[k, number, a, i] * components + c]
                    i += np.uint64(1)
                new[target + a * components + c] = value
