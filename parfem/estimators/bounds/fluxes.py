"""Raviart-Thomas fluxes of index 1 on simplices, continuous in their normal component across hanging nodes.

With barycentric coordinates L, a cell's flux is:

    (sum_ij y_ij L_j (x_j - x_i) / dim + sum_j g_j L_j (x - x_j) / (dim + 1)) / |K|

y_ij is the outward flux at corner j of the facet opposite corner i, times that facet's area. The g_j carry
no flux through any facet, and give |K| div the values g_j, less their mean, at the corners.
"""

from functools import cache

import numpy as np

from parfem.fem.rules import cell_rule
from parfem.mesh.forest import Forest
from parfem.mesh.keys import entity_keys, scramble
from parfem.mesh.sets.table import EXTERIOR
from parfem.mesh.shapes import Shape
from parfem.mesh.sides import Sides
from parfem.parallel import reductions


@cache
def facet_corners(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The corners `(facets, dim)` of each facet, and the corner `(facets,)` opposite to it."""
    return np.array([shape.entities[facet] for facet in shape.facets]), shape.incidence[shape.facets].argmin(axis=1)


@cache
def _reference_products(shape: Shape) -> np.ndarray:
    (corners, opposite), rule, x = facet_corners(shape), cell_rule(shape, 4), shape.corners
    hats = rule.basis(1)[0][0]
    through_facets = hats[:, corners, None] * (x[corners] - x[opposite, None]) / shape.dim
    within = hats[..., None] * (rule.points[0, :, None] - x) / (shape.dim + 1)
    basis = np.concatenate([through_facets.reshape(len(hats), -1, shape.dim), within], axis=1)
    return np.einsum("q,qak,qbl->klab", rule.weights / rule.weights.sum(), basis, basis)


def flux_products(shape: Shape, corners: np.ndarray, conductance: np.ndarray) -> np.ndarray:
    """The matrices of the integral of |flux|^2 / k on (y, g), for cells with these `corners` and k |K|."""
    edges = corners[:, 1:] - corners[:, :1]
    metric = np.einsum("cki,cli->ckl", edges, edges) / conductance[:, None, None]
    return np.tensordot(metric, _reference_products(shape))


class FacetUnknowns:
    """The unknowns behind the y of each leaf: `names (leaves, facets, dim)`, negative where the flux is given.

    A fine leaf's facet takes its values from the whole facet of its coarse neighbour. On facets that are `held
    (leaves, facets)`, each side has unknowns of its own. Building this is collective.
    """

    def __init__(self, forest: Forest, held: np.ndarray) -> None:
        (shape,), leaves, ancestors = forest.shapes, forest.leaves, forest.ancestors
        corners, cells = facet_corners(shape)[0], np.arange(len(forest))
        numbers = reductions.offsets(forest.comm, len(forest))[forest.comm.rank] + cells
        self._signs, is_finer = _orientations(forest, numbers)
        facet_keys, corner_keys = forest.entity_keys(cells[:, None], shape.facets)[..., 0], leaves.keys[:, corners, 0]

        finer, facets = np.nonzero(is_finer & ~held)
        child, parents = leaves.child[finer], ancestors.parent_of_leaf[finer]
        whole = shape.child_entities[child, shape.facets[facets]]
        whole_corners = corners[whole - shape.facets[0]]
        keys = entity_keys(forest.tables, ancestors.keys, ancestors.kind, ancestors.level, parents, whole)
        facet_keys[finer, facets] = keys[:, 0]
        corner_keys[finer, facets] = ancestors.keys[parents[:, None], whole_corners, 0]
        in_parent = shape.tabulate(1, shape.centres[shape.children])[0]
        weights = in_parent[child[:, None, None], corners[facets, :, None], whole_corners[:, None]] / 2 ** (
            shape.dim - 1
        )
        self._weights = np.concatenate([np.eye(shape.dim)[None], weights])
        self._weights_of = np.zeros(held.shape, np.int32)
        self._weights_of[finer, facets] = 1 + np.arange(len(finer))

        # Names need to differ within one patch only, so one word of a key is ample.
        self.names = scramble(facet_keys + held * (1 + numbers[:, None]))[..., :1] ^ corner_keys
        exterior = forest.sets.labels_in([EXTERIOR], [shape.dim - 1])[leaves.labels[:, shape.facets]]
        self.names[exterior & ~held] = -1
        self.cell_names = scramble(numbers)[:, 0]

    def to_cells(self, cells: np.ndarray) -> np.ndarray:
        """The matrices from the unknowns to the y of the leaves `cells`."""
        blocks = self._weights[self._weights_of[cells]] * self._signs[cells, :, None, None]
        _, facets, dim, _ = blocks.shape
        matrices = np.zeros((len(cells), facets * dim, facets * dim))
        for facet in range(facets):
            matrices[:, facet * dim : (facet + 1) * dim, facet * dim : (facet + 1) * dim] = blocks[:, facet]
        return matrices


def _orientations(forest: Forest, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Signs `(leaves, facets)` that differ across each facet, and flags of those with a coarser neighbour."""
    sides, facets = Sides(forest), forest.shapes[0].facets
    coarseness = 64 - forest.leaves.level[sides.cells].astype(np.int64)
    precedence, first = coarseness << 48 | numbers[sides.cells], np.zeros(sides.sharing.size, np.int64)
    np.maximum.at(first, sides.pieces, precedence)
    first = sides.sharing.reduce(first, np.maximum)[sides.pieces]
    signs, is_finer = np.empty((len(forest), len(facets))), np.empty((len(forest), len(facets)), bool)
    signs[sides.cells, sides.facets - facets[0]] = np.where(first == precedence, 1, -1)
    is_finer[sides.cells, sides.facets - facets[0]] = first >> 48 > coarseness
    return signs, is_finer
