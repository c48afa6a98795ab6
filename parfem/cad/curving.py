"""Bending the straight second-order cells of a whole mesh onto their CAD model. Not collective."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parfem.mesh.combination import Combination
from parfem.mesh.curved import jacobians
from parfem.mesh.curved.bending import bend
from parfem.mesh.curved.cad import CAD_POINTS, CadModel
from parfem.mesh.curved.lattice import Freedom, Lattice
from parfem.mesh.roots.cells import shape_of
from parfem.mesh.roots.node_sets import entity_corners
from parfem.mesh.roots.root_mesh import RootMesh
from parfem.mesh.roots.vtk_order import from_vtk
from parfem.mesh.shapes import node_tables_of

_INSIDE, _AT_A_VERTEX = -1, -2
# A mesher's vertex lies on its CAD entity within this fraction of a cell, unless a script has moved or merged things.
_VERTEX_TOLERANCE = 0.1


@dataclass(frozen=True)
class Curved:
    mesh: RootMesh
    measures: np.ndarray  # of the cells, counted through the blocks
    dents: np.ndarray  # (nodes, dim + 2): the place of each node that stays off its face, its gap and its cell's size


def curve(mesh: RootMesh, cad: CadModel, nodes_of: dict[str, np.ndarray]) -> Curved | None:
    """`nodes_of` has the nodes of each of the CAD sets. The result is None if the mesh does not lie on the model."""
    entity_of = np.full(len(mesh.points), _INSIDE)
    for number, entity in sorted(enumerate(cad.entities), key=lambda pair: -pair[1].dim):
        entity_of[nodes_of.get(entity.set_name, [])] = number
    entity_of[nodes_of.get(CAD_POINTS, [])] = _AT_A_VERTEX
    lattice, sizes = _lattice(mesh, cad, entity_of), np.zeros(len(mesh.points))
    np.maximum.at(sizes, lattice.cell_nodes, np.ptp(mesh.points[lattice.cell_nodes], axis=1).max(axis=1)[:, None])
    on_curve = np.array([*(not entity.flat for entity in cad.entities), False, False])[entity_of]
    nodes = np.flatnonzero(on_curve & (sizes > 0))
    target = lattice.nearest(nodes, mesh.points[nodes])
    far = nodes[np.linalg.norm(target - mesh.points[nodes], axis=1) > _VERTEX_TOLERANCE * sizes[nodes]]
    if any(np.isin(entity_corners(block, 0), far).any() for block in mesh.blocks):
        return None
    x, went_back = bend(lattice, mesh.points, nodes, target)
    behind = np.flatnonzero(went_back & on_curve)
    gaps = lattice.gaps(behind, x[behind])
    dents = np.column_stack([x[behind], gaps, sizes[behind]])[gaps > 0]
    return Curved(replace(mesh, points=x), _measures(lattice, x), dents)


def _lattice(mesh: RootMesh, cad: CadModel, entity_of: np.ndarray) -> Lattice:
    shapes = tuple(dict.fromkeys(map(shape_of, mesh.blocks)))
    kinds, padding = [shapes.index(shape_of(block)) for block in mesh.blocks], node_tables_of(shapes, 2).entities
    cell_nodes = np.concatenate(
        [b.nodes[:, np.argsort(from_vtk(shapes[k]))[padding[k]]] for k, b in zip(kinds, mesh.blocks)]
    )
    return Lattice(
        shapes,
        2,
        float(np.linalg.norm(np.ptp(mesh.points[np.unique(cell_nodes)], axis=0))),
        np.repeat(kinds, [len(block.nodes) for block in mesh.blocks]),
        cell_nodes,
        Combination.empty(len(mesh.points)),
        lambda nodes, x: cad.nearest(entity_of[nodes], x),
        lambda: np.select([entity_of >= 0, entity_of == _INSIDE], [Freedom.SLIDES, Freedom.FREE], Freedom.PINNED),
    )


def _measures(lattice: Lattice, x: np.ndarray) -> np.ndarray:
    measures = np.zeros(len(lattice.kind))
    for shape, cells, nodes in lattice.by_shape(np.ones(len(measures), bool)):
        of_reference = 1 / math.factorial(shape.dim) if shape.simplex else 1
        measures[cells] = of_reference * abs(jacobians.coefficients(shape, 2, x[nodes]).mean(axis=1))
    return measures
