"""Cutting a script's solids where they touch, and finding what each entity has become. Runs in a child process.

Gmsh's own account of that is right for the solids alone, and it gives the numbers of entities that it deletes to
others. So the old solids stay until their faces and edges have been found in the new ones.
"""

from typing import Any

import numpy as np

from parfem.cad.flaws import Entity, closure
from parfem.mesh.curved.projection import projector

Pieces = dict[Entity, list[Entity]]  # what each entity has become
TOUCHING = 1e-6  # of the solids' extent
_GRIDS = (1, 4, 16, 64)  # on which a point within a face is looked for


def fragmented(model: Any, solids: list[Entity], reach: float) -> Pieces:
    """Entities that have not changed keep their numbers."""
    before = closure(model, solids)
    pieces = dict(zip(solids, model.occ.fragment(solids, [], removeObject=False)[1]))
    model.occ.synchronize()
    after = closure(model, [piece for each in pieces.values() for piece in each])
    gone, tolerance = set(before) - set(after), TOUCHING * np.ptp(boxes(model, solids).reshape(-1, 3), axis=0).max()
    for dim in range(solids[0][0]):
        kept = [entity for entity in after if entity[0] == dim]
        x = np.array([point_within(model, entity) for entity in kept])
        for old in (entity for entity in gone if entity[0] == dim):
            pieces[old] = [kept[row] for row in _rows_on(model, old, x, max(tolerance, reach))]
    for dim in range(solids[0][0], -1, -1):
        model.occ.remove([entity for entity in gone if entity[0] == dim])
    model.occ.synchronize()
    return pieces


def without_duplicates(model: Any) -> Pieces:
    """Gmsh's built-in kernel can only join entities that are alike."""
    from scipy.spatial import cKDTree

    before = model.getEntities()
    box_of = dict(zip(before, boxes(model, before)))
    model.geo.removeAllDuplicates()
    model.geo.synchronize()
    pieces: Pieces = {}
    for dim in range(4):
        kept = model.getEntities(dim)
        if gone := sorted({entity for entity in before if entity[0] == dim} - set(kept)):
            twins = cKDTree(boxes(model, kept)).query([box_of[entity] for entity in gone])[1]
            pieces |= {entity: [kept[twin]] for entity, twin in zip(gone, twins)}
    return pieces


def boxes(model: Any, entities: list[Entity]) -> np.ndarray:
    """`(entities, 6)`: each one's lower corner, and then its upper one."""
    return np.reshape([model.getBoundingBox(*entity) for entity in entities], (-1, 6))


def point_within(model: Any, entity: Entity) -> np.ndarray:
    if (dim := entity[0]) == 0:
        return model.getValue(*entity, [])
    low, high = model.getParametrizationBounds(*entity)
    tried = (
        low + (high - low) * np.add(index, 0.47) / count for count in _GRIDS for index in np.ndindex(*[count] * dim)
    )
    return model.getValue(*entity, next((each for each in tried if model.isInside(*entity, each, True)), low))


def _rows_on(model: Any, entity: Entity, x: np.ndarray, tolerance: float) -> list[int]:
    """Of the points `x (points, 3)` that lie on the entity."""
    low, high = boxes(model, [entity]).reshape(2, 3)
    rows = np.flatnonzero(((x >= low - tolerance) & (x <= high + tolerance)).all(axis=1))
    if entity[0] == 0 or not len(rows):
        return rows.tolist()
    feet, parameters = projector(model, *entity).feet(x[rows])
    near = np.linalg.norm(feet - x[rows], axis=1) <= tolerance
    return [row for row, each in zip(rows[near].tolist(), parameters[near]) if model.isInside(*entity, each, True)]
