"""Abaqus and CalculiX .inp decks. meshio is not used: it loses surfaces and instances, and misplaces sets."""

from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.abaqus.elements import may_be_marker, read_elements, remark_on
from parfem.readers.abaqus.keywords import Keyword, read_keywords
from parfem.readers.abaqus.nodes import nodal_system, placement, read_nodes
from parfem.readers.abaqus.scopes import IGNORED, Scope, split_scopes
from parfem.readers.abaqus.sets import SetReader
from parfem.readers.abaqus.vocabulary import NOT_APPLIED, PARAMETERS, SECTIONS
from parfem.readers.coordinate_systems import Frame
from parfem.readers.faults import reading
from parfem.readers.numbering import Numbering, last_definitions
from parfem.readers.raw_mesh import Elements, RawMesh
from parfem.readers.remarks import Remark, Remarks


def read(path: Path) -> RawMesh:
    keywords = read_keywords(path)
    scopes, remarks = split_scopes(keywords), _remarks_on(keywords)
    points: list[np.ndarray] = [np.empty((0, 3))]
    labels: list[np.ndarray] = [np.empty(0, np.int64)]
    coordinates = max(_add_nodes(scope, points, labels, remarks) for scope in scopes)
    raw = RawMesh(np.concatenate(points), np.concatenate(labels), remarks=remarks)
    has_sections = any(keyword.name in SECTIONS for keyword in keywords)
    shells: dict[int, Keyword] = {}
    for scope in scopes:
        _add_elements(scope, raw, shells, has_sections)
    # With two coordinates to a node the model is plane, whatever its elements are called.
    if shells and coordinates > 2 and all(block.dimension < 3 for block in raw.blocks):
        keyword = next(iter(shells.values()))
        raise InputError(
            f"{keyword.place}: {keyword.parameters['TYPE']} is a shell or membrane element, and there are no solid "
            "ones. Shells are not supported: mesh the volume, or use CPS or CPE elements for a plane problem."
        )
    SetReader(raw, scopes, set(shells)).add_groups()
    return raw


def _remarks_on(keywords: list[Keyword]) -> Remarks:
    remarks = Remarks()
    for keyword in keywords:
        if keyword.name in NOT_APPLIED:
            remarks.add(NOT_APPLIED[keyword.name], keyword.mention)
        if keyword.name == "TIE" and not any(name.startswith(("CYC", "MULTI")) for name in keyword.parameters):
            remarks.ties[keyword.mention] = [tuple(name.upper() for name in row[:2]) for row in keyword.rows()]
        for parameter in keyword.parameters if keyword.name in PARAMETERS else ():
            if parameter not in PARAMETERS[keyword.name]:
                remarks.add(Remark.INPUT, f"the parameter {parameter[:40]} of {keyword.mention}")
    return remarks


def _add_nodes(scope: Scope, points: list[np.ndarray], labels: list[np.ndarray], remarks: Remarks) -> int:
    """Append the scope's nodes, and return the most coordinates that one of them gives."""
    with reading(scope.instance and scope.instance.place):
        placed = placement(scope.instance) if scope.instance else Frame()
    system, coordinates, own_points, own_labels, sets = Frame(), 0, [points[0]], [labels[0]], []
    for keyword in scope.keywords:
        with reading(keyword.place):
            if keyword.name == "SYSTEM":
                system = nodal_system(keyword)
            elif keyword.name == "NODE":
                new_labels, new_points, given = read_nodes(keyword)
                own_labels.append(new_labels)
                own_points.append(placed.to_global(system.to_global(new_points)))
                sets.append((keyword.parameters.get("NSET"), new_labels))
                coordinates = max(coordinates, given)
    first = sum(map(len, labels))
    kept_labels, kept_points = last_definitions(np.concatenate(own_labels), np.concatenate(own_points), remarks)
    labels.append(kept_labels)
    points.append(kept_points)
    scope.nodes.numbering, scope.nodes.indices = Numbering(kept_labels, "node"), first + np.arange(len(kept_labels))
    for name, members in sets:
        if name:
            scope.nodes.extend(name, scope.nodes.find(members))
    return coordinates


def _add_elements(scope: Scope, raw: RawMesh, shells: dict[int, Keyword], has_sections: bool) -> None:
    """In a deck that `has_sections` every element carries load."""
    labels, indices = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for keyword in scope.keywords:
        if keyword.name != "ELEMENT":
            continue
        with reading(keyword.place):
            card, name = read_elements(keyword), keyword.parameters["TYPE"].upper()
            if card.is_shell and len(card.labels):
                shells[len(raw.blocks)] = keyword
            if len(card.labels) and (remark := remark_on(name) or (card.cell_type is None and Remark.ELEMENTS)):
                raw.remarks.add(remark, f"{name} elements")
            if card.cell_type is None:
                indices.append(np.full(len(card.labels), IGNORED))
            else:
                nodes, structure = scope.nodes.find(card.nodes), name * (has_sections or not may_be_marker(name))
                indices.append(raw.add(Elements(card.cell_type, nodes, card.labels, scope.name, structure)))
            labels.append(card.labels)
            if set_name := keyword.parameters.get("ELSET"):
                scope.elements.extend(set_name, indices[-1])
    with reading(scope.instance and scope.instance.place):
        scope.elements.numbering = Numbering(np.concatenate(labels), "element")
    scope.elements.indices = np.concatenate(indices)
