"""Bubbles: the polynomials of the next degree that vanish at a cell's nodes, and one for the cell's interior."""

import itertools
from functools import cache, cached_property

import numpy as np

from parfem.fem.rules import Rule, cell_rule, facet_rule
from parfem.mesh.shapes import Shape
from parfem.mesh.sides import whole_views


class Bubbles:
    """Each bubble is a product of linear factors, and vanishes on the facets that do not hold its entity."""

    def __init__(self, shape: Shape, degree: int) -> None:
        self.shape, self.degree = shape, degree
        bubbles = _of_simplex(shape, degree) if shape.simplex else _of_brick(shape, degree)
        self.entities = np.array([entity for entity, _ in bubbles])
        self._factors = [np.array(factors) for _, factors in bubbles]  # rows (constant, slopes)
        self.at, self.for_loads = cache(self._at), cache(self._for_loads)

    def __len__(self) -> int:
        return len(self.entities)

    def _at(self, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
        """The values `(views, points, bubbles)` and the derivatives `(views, points, bubbles, dim)`."""
        values, derivatives = [], []
        for factors in self._factors:
            terms = factors[:, 0] + rule.points @ factors[:, 1:].T
            others = np.where(np.eye(len(factors), dtype=bool), 1, terms[..., None, :]).prod(axis=-1)
            values.append(terms.prod(axis=-1))
            derivatives.append(others @ factors[:, 1:])
        return np.stack(values, axis=2), np.stack(derivatives, axis=2)

    def _for_loads(self, rule: Rule) -> np.ndarray:
        """The values to integrate loads with, after those of the constant 1, which gives the net load.

        A rule of one point, which suits constant loads, takes the bubbles' means.
        """
        values = self.at(rule)[0]
        if len(rule.weights) == 1:
            exact = (cell_rule if rule.normals is None else facet_rule)(self.shape, self.shape.dim + 1)
            values = (exact.weights @ self.at(exact)[0])[:, None] / exact.weights.sum()
        return np.ascontiguousarray(np.insert(values, 0, 1, axis=2))

    @cached_property
    def rim_means(self) -> np.ndarray:
        """Each bubble's mean over the facets."""
        return self.for_loads(facet_rule(self.shape, 1))[whole_views(self.shape, self.shape.facets), 0, 1:].mean(axis=0)

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The reference means of v_a v_b, v_a dv_b/dxi_k (first for v_a = 1) and dv_a/dxi_k dv_b/dxi_l."""
        rule = cell_rule(self.shape, 2 * (self.shape.dim if self.shape.simplex else self.degree) + 2)
        weights, (values, slopes) = rule.weights / rule.weights.sum(), (table[0] for table in self.at(rule))
        mass = np.einsum("q,qa,qb->ab", weights, values, values)
        drift = np.einsum("q,qa,qbk->abk", weights, self.for_loads(rule)[0], slopes)
        stiffness = np.einsum("q,qak,qbl->abkl", weights, slopes, slopes)
        return mass, drift, np.ascontiguousarray(stiffness)


bubbles_of = cache(Bubbles)


def _of_simplex(shape: Shape, degree: int) -> list[tuple[int, list[np.ndarray]]]:
    barycentric = np.linalg.inv(np.insert(shape.corners, 0, 1, axis=1)).T
    bubbles = []
    for entity, corners in enumerate(shape.entities):
        factors = list(len(corners) * barycentric[corners])
        if len(corners) == 2:
            bubbles.append((entity, factors + [factors[0] - factors[1]] * (degree - 1)))
        elif len(corners) in (degree + 1, shape.dim + 1):
            bubbles.append((entity, factors))
    return bubbles


def _of_brick(shape: Shape, degree: int) -> list[tuple[int, list[np.ndarray]]]:
    one, *axes = np.eye(shape.dim + 1)
    along = [[[one - x], [x], [2 * x, 2 * (one - x)], [2 * x, 2 * (one - x), 2 * x - one]] for x in axes]
    return [
        (
            int(shape.entity_at(np.array([(0, 1, 0.5, 0.5)[k] for k in choice]))),
            [factor for axis, k in enumerate(choice) for factor in along[axis][k]],
        )
        for choice in itertools.product(range(degree + 2), repeat=shape.dim)
        if degree + 1 in choice
    ]
