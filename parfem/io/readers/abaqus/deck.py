"""Abaqus and CalculiX .inp decks. meshio is not used: it loses surfaces and instances, and misplaces sets."""

from pathlib import Path

import numpy as np

from parfem.io.readers.abaqus.elements import read_elements
from parfem.io.readers.abaqus.keywords import Keyword, read_keywords
from parfem.io.readers.abaqus.nodes import nodal_system, placement, read_nodes
from parfem.io.readers.abaqus.scopes import IGNORED, Scope, split_scopes
from parfem.io.readers.abaqus.sets import SetReader
from parfem.io.readers.coordinate_systems import Frame
from parfem.io.readers.faults import reading
from parfem.io.readers.raw_mesh import Elements, Numbering, RawMesh
from parfem.parallel.errors import InputError


def read(path: Path) -> RawMesh:
    scopes = split_scopes(read_keywords(path))
    points: list[np.ndarray] = [np.empty((0, 3))]
    labels: list[np.ndarray] = [np.empty(0, np.int64)]
    coordinates = max(_add_nodes(scope, points, labels) for scope in scopes)
    raw = RawMesh(np.concatenate(points), np.concatenate(labels))
    shells: dict[int, Keyword] = {}
    for scope in scopes:
        _add_elements(scope, raw, shells)
    # With two coordinates to a node the model is plane, whatever its elements are called.
    if shells and coordinates > 2 and all(block.dimension < 3 for block in raw.blocks):
        keyword = next(iter(shells.values()))
        raise InputError(
            f"{keyword.place}: {keyword.parameters['TYPE']} is a shell or membrane element, and there are no solid "
            "ones. Shells are not supported: mesh the volume, or use CPS or CPE elements for a plane problem."
        )
    SetReader(raw, scopes, set(shells)).add_groups()
    return raw


def _add_nodes(scope: Scope, points: list[np.ndarray], labels: list[np.ndarray]) -> int:
    """Append the scope's nodes, and return the most coordinates that one of them gives."""
    first_chunk, first = len(labels), sum(map(len, labels))
    with reading(scope.instance and scope.instance.place):
        placed = placement(scope.instance) if scope.instance else Frame()
    system, coordinates, count = Frame(), 0, first
    for keyword in scope.keywords:
        with reading(keyword.place):
            if keyword.name == "SYSTEM":
                system = nodal_system(keyword)
            elif keyword.name == "NODE":
                new_labels, new_points, given = read_nodes(keyword)
                labels.append(new_labels)
                points.append(placed.to_global(system.to_global(new_points)))
                if name := keyword.parameters.get("NSET"):
                    scope.nodes.extend(name, count + np.arange(len(new_labels)))
                coordinates, count = max(coordinates, given), count + len(new_labels)
    with reading(scope.instance and scope.instance.place):
        scope.nodes.numbering = Numbering(np.concatenate([labels[0], *labels[first_chunk:]]), "node")
    scope.nodes.indices = np.arange(first, count)
    return coordinates


def _add_elements(scope: Scope, raw: RawMesh, shells: dict[int, Keyword]) -> None:
    labels, indices = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for keyword in scope.keywords:
        if keyword.name != "ELEMENT":
            continue
        with reading(keyword.place):
            card = read_elements(keyword)
            if card.is_shell and len(card.labels):
                shells[len(raw.blocks)] = keyword
            if card.cell_type is None:
                indices.append(np.full(len(card.labels), IGNORED))
            else:
                nodes = scope.nodes.find(card.nodes)
                indices.append(raw.add(Elements(card.cell_type, nodes, card.labels, scope.name)))
            labels.append(card.labels)
            if name := keyword.parameters.get("ELSET"):
                scope.elements.extend(name, indices[-1])
    with reading(scope.instance and scope.instance.place):
        scope.elements.numbering = Numbering(np.concatenate(labels), "element")
    scope.elements.indices = np.concatenate(indices)
