"""Gmsh formats 4.0 and 4.1, which store nodes and elements by entity and list each entity's physical groups."""

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged, reading
from parfem.readers.gmsh.element_types import gmsh_elements, node_count
from parfem.readers.gmsh.sections import GmshSections
from parfem.readers.numbering import Numbering
from parfem.readers.raw_mesh import RawMesh

PhysicalTags = dict[tuple[int, int], list[int]]


def read_version4(file: GmshSections) -> RawMesh:
    physical_tags: PhysicalTags = {}
    for name in ("Entities", "PartitionedEntities"):
        if name in file.bodies:
            with reading(f"section ${name}"):
                physical_tags |= _entities(file, name)
    with reading("section $Nodes"):
        labels, points = _nodes(file)
        numbering = Numbering(labels, "node")
    raw = RawMesh(points, labels)
    with reading("section $Elements"):
        _add_elements(file, raw, numbering, physical_tags)
    if any(dimension == 3 for dimension, _ in physical_tags) and all(block.dimension < 3 for block in raw.blocks):
        raise InputError(
            "the geometry has volumes but there are no 3D cells, and surface (shell) meshes are not supported. Mesh "
            "in 3D, and add a Physical Volume: Gmsh saves only what is in a physical group."
        )
    return raw


def _entities(file: GmshSections, section: str) -> PhysicalTags:
    stream = file.stream(file.body(section), float)
    partitioned = section == "PartitionedEntities"
    if partitioned:
        stream.skip("int", 2 * stream.integers("size", 2)[1])
    physical_tags = {}
    for dimension, count in enumerate(stream.integers("size", 4)):
        for _ in range(count):
            (tag,) = stream.integers("int")
            parent_dimension = dimension
            if partitioned:
                parent_dimension = stream.integers("int", 2)[0]
                stream.skip("int", *stream.integers("size"))
            stream.skip("double", 3 if dimension == 0 and file.version > 4 else 6)
            tags = stream.integers("int", *stream.integers("size"))
            # A cut between partitions carries the tags of the entity that it cuts.
            physical_tags[dimension, tag] = tags if parent_dimension == dimension else []
            if dimension > 0:
                stream.skip("int", *stream.integers("size"))
    stream.finish()
    return physical_tags


def _nodes(file: GmshSections) -> tuple[np.ndarray, np.ndarray]:
    stream = file.stream(file.body("Nodes"), float)
    labels, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(stream.integers("size", 4 if file.version > 4 else 2)[0]):
        first, second, parametric = stream.integers("int", 3)
        (count,) = stream.integers("size")
        if file.version > 4:
            (tags,) = stream.table(count, ("size", 1))
            (coordinates,) = stream.table(count, ("double", 3 + first * bool(parametric)))
        else:
            tags, coordinates = stream.table(count, ("int", 1), ("double", 3 + second * bool(parametric)))
        labels.append(tags.ravel())
        points.append(coordinates[:, :3])
    stream.finish()
    return np.concatenate(labels), np.concatenate(points)


def _add_elements(file: GmshSections, raw: RawMesh, numbering: Numbering, physical_tags: PhysicalTags) -> None:
    stream = file.stream(file.body("Elements"), np.int64)
    kind = "size" if file.version > 4 else "int"
    for _ in range(stream.integers("size", 4 if file.version > 4 else 2)[0]):
        first, second, type_number = stream.integers("int", 3)
        dimension, entity = (first, second) if file.version > 4 else (second, first)
        (count,) = stream.integers("size")
        labels, nodes = stream.table(count, (kind, 1), (kind, node_count(type_number)))
        block = gmsh_elements(type_number, numbering.positions(nodes), labels.ravel())
        if block.dimension != dimension:
            raise damaged(f"entity {entity} of dimension {dimension} holds {block.cell_type} elements")
        elements = raw.add(block)
        for tag in physical_tags.get((dimension, entity), []):
            raw.element_groups[file.group_name(dimension, tag)].append(elements)
    stream.finish()
