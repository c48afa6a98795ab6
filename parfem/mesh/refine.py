"""Splitting leaves, with as many neighbours as 2:1 balance requires."""

import numpy as np

from parfem.mesh.curved.snapping import snap
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import Leaves, deepest_level, path_shift
from parfem.mesh.limits import require_room
from parfem.mesh.transfer import Split, Transfer
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel


def refine(forest: Forest, marked: np.ndarray) -> tuple[Forest, Transfer]:
    """Split the `marked (leaves,)` and keep the balance. Leaves at the deepest level stay whole. Collective."""
    forest, transfer = split(forest, marked)
    snap(forest)
    return forest, transfer


def split(forest: Forest, marked: np.ndarray) -> tuple[Forest, Transfer]:
    """`refine`, but with children that only follow their parent's map until they are snapped. Collective."""
    marked = balanced(forest, marked & (forest.leaves.level < deepest_level(forest.dim)))
    family = 1 << forest.dim
    counts = np.where(marked, family, 1)
    require_room(forest.comm, reductions.count(forest.comm, counts))
    source = np.repeat(np.arange(len(forest)), counts)
    new = marked[source]
    child = np.full(len(source), -1, np.int8)
    child[new] = np.tile(np.arange(family, dtype=np.int8), np.count_nonzero(marked))

    old, tables = forest.leaves, forest.tables
    step = Split(forest.shapes, old.kind[source], source, child)
    level = old.level[source] + new

    def inherited(whole: Forest) -> tuple[np.ndarray, np.ndarray]:
        lattice = whole.entity_keys(np.flatnonzero(marked)[:, None], np.arange(tables.children.max() + 1))
        return _inherit(
            whole.leaves.keys, old.labels, lattice, step.kind, source, child, tables.children, tables.child_entities
        )

    keys, labels = inherited(forest)
    uncut_keys = None if old.uncut_keys is None else inherited(forest.uncut)[0]
    path = old.path[source] | (np.maximum(child, 0).astype(np.int64) << path_shift(forest.dim, level))
    geometry = step.node_values(old.geometry, forest.geometry_degree)
    gap = old.gap[source]
    gap[new] = np.inf if forest.follows_curves else 0
    leaves = Leaves(step.kind, old.root[source], level, path, old.body[source], keys, geometry, labels, gap, uncut_keys)
    return forest.with_leaves(leaves), Transfer((step,))


def balanced(forest: Forest, marked: np.ndarray) -> np.ndarray:
    """The least superset of `marked` whose splitting leaves no touching leaves two levels apart. Collective."""
    marked = marked.copy()
    if not reductions.count(forest.comm, ~marked):
        return marked
    vertices, interfaces, level = forest.uncut.vertices, forest.uncut.interfaces, forest.leaves.level
    while True:
        # A coarser neighbour is met at one of its corners, or within one of its edges.
        forced = _any_corner_above(vertices.of_leaves, vertices.largest(level + marked), level + 1)
        pressed = np.zeros(len(interfaces), bool)
        pressed[interfaces.touched_by(marked)[1]] = True
        interfaces.sharing.reduce(pressed, np.logical_or)
        forced[interfaces.coarse_leaves[pressed[interfaces.coarse_numbers]]] = True
        if not reductions.count(forest.comm, forced & ~marked):
            return marked
        marked |= forced


@kernel
def _any_corner_above(vertices: np.ndarray, values: np.ndarray, bound: np.ndarray) -> np.ndarray:
    flags = np.zeros(len(vertices), np.bool_)
    for cell in range(len(vertices)):
        for corner in range(vertices.shape[1]):
            flags[cell] |= values[vertices[cell, corner]] > bound[cell]
    return flags


@kernel
def _inherit(
    old_keys: np.ndarray,
    old_labels: np.ndarray,
    lattice: np.ndarray,
    kind: np.ndarray,
    source: np.ndarray,
    child: np.ndarray,
    children: np.ndarray,
    child_entities: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    keys = np.empty((len(source), old_keys.shape[1], 2), np.int64)
    labels = np.empty((len(source), old_labels.shape[1]), np.uint16)
    family = -1
    for new in range(len(source)):
        old, number = source[new], child[new]
        family += number == 0
        for corner in range(keys.shape[1]):
            for word in range(2):
                keys[new, corner, word] = (
                    old_keys[old, corner, word]
                    if number < 0
                    else lattice[family, children[kind[new], number, corner], word]
                )
        for entity in range(labels.shape[1]):
            labels[new, entity] = old_labels[old, entity if number < 0 else child_entities[kind[new], number, entity]]
    return keys, labels
