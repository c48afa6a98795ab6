"""The joints of a whole mesh, as a case's entries choose them. Not collective."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfem.mesh.joints import Joint, solid_set
from parfem.mesh.roots.adjacency import Adjacency
from parfem.mesh.roots.root_mesh import MeshSet, MeshWarning, RootMesh
from parfem.parallel.errors import InputError, about, shown_point
from parfem.readers.joints.cutting import rejoined
from parfem.readers.joints.meeting import Meeting, with_points
from parfem.readers.joints.remarks import joint_warnings
from parfem.readers.raw_mesh import group_by
from parfem.readers.touching import touching_warnings


class JointEntry(NamedTuple):
    name: str | None
    kind: str
    between: Sequence[str] | None
    at: Sequence[float] | None


def with_joints(mesh: RootMesh, entries: Sequence[JointEntry]) -> RootMesh:
    """The mesh with its `joints` and their sets, cut along those that are not bonded."""
    meeting = Meeting(mesh)
    chosen = _entries_of_rows(meeting, entries)
    joints, sets = list[Joint](), list[MeshSet]()
    for joint, rows in _of_facets(meeting, entries, chosen):
        joints.append(joint := _named_apart(joint, joints))
        sets.append(MeshSet(joint.facets, mesh.dim - 1, np.concatenate(meeting.corners[rows].swapaxes(0, 1))))
        if joint.entry is not None:
            sets.append(MeshSet(joint.first_cells, mesh.dim, _first_side(meeting, entries[joint.entry], rows)))
    for joint in _without_facets(meeting):
        joints.append(_named_apart(joint, joints))
    sets += [MeshSet(solid_set(meeting.titles[n]), mesh.dim, cells) for n, cells in group_by(meeting.solid_of)]
    mesh = replace(mesh, cad_sets=mesh.cad_sets + sets, joints=tuple(joints))
    is_cut = np.array([*(entry.kind != "bonded" for entry in entries), False])[chosen]
    is_welded = (chosen >= 0) & ~is_cut & meeting.is_apart
    if is_cut.any() or is_welded.any():
        mesh = _checked(rejoined(mesh, meeting.corners[is_welded], meeting.corners[is_cut]), meeting, chosen)
    return replace(mesh, warnings=[*mesh.warnings, *joint_warnings(joints)])


def _entries_of_rows(meeting: Meeting, entries: Sequence[JointEntry]) -> np.ndarray:
    """Or -1. An entry with `at` overrides one with `between`, which overrides one with neither. Else the later wins."""
    chosen = np.full(len(meeting.cells), -1)
    for number, entry in sorted(enumerate(entries), key=lambda pair: (bool(pair[1].at), bool(pair[1].between))):
        with about(f"joint[{number}]"):
            chosen[_rows_of(meeting, entry)] = number
    for number, entry in enumerate(entries):
        if (entry.at or entry.between) and number not in chosen:
            raise InputError(f"joint[{number}]: other entries override all of it; remove it, or choose another joint")
        if entry.kind != "bonded":
            _require_no_common_volume(meeting, meeting.solids[chosen == number], number)
    return chosen


def _rows_of(meeting: Meeting, entry: JointEntry) -> np.ndarray:
    rows = np.ones(len(meeting.cells), bool)
    if entry.between:
        first, second = (np.isin(meeting.cells, _cells_named(meeting, name)) for name in entry.between)
        rows = (first & second[:, ::-1]).any(axis=1)
    if not rows.any():
        raise InputError(_why_none(meeting, entry))
    if entry.at:
        if len(entry.at) != meeting.mesh.dim:
            raise InputError(f"at needs {meeting.mesh.dim} coordinates; a decimal comma must be a point")
        rows &= (
            meeting.patches == meeting.patches[np.where(rows, meeting.distances(np.array(entry.at)), np.inf).argmin()]
        )
    return rows


def _cells_named(meeting: Meeting, name: str) -> np.ndarray:
    if name not in (named := meeting.cells_by_name):
        close = difflib.get_close_matches(name, named, 1)
        cure = f'did you mean "{close[0]}"?' if close else f"choose from {', '.join([*named][:20])}"
        raise InputError(f'between: the mesh has no region or part "{name}"; {cure}')
    return named[name]


def _why_none(meeting: Meeting, entry: JointEntry) -> str:
    which = " and ".join(f'"{name}"' for name in entry.between) if entry.between else "the mesh's solids"
    if len(meeting.titles) == 1:
        return "the mesh is one solid, and has no joint; give each part its own solid or region, or remove the entry"
    if not meeting.mesh.solids:
        return (
            f"{which} have no facets in common, and faces whose meshes do not match are not supported; mesh them with "
            "the same nodes there, or give the CAD model as mesh.file"
        )
    return f"{which} have no face in common; if they lie a little apart, set mesh.join to more than their gap"


def _require_no_common_volume(meeting: Meeting, solids: np.ndarray, entry: int) -> None:
    for joint in (_of_overlap(meeting, int(number)) for number in np.unique(solids) if meeting.mesh.solids):
        if joint is not None:
            raise InputError(
                f"joint[{entry}]: {' and '.join(joint.sides)} {joint.fit} near {shown_point(joint.at)}, and have been "
                "fused there; for an interference, set mesh.join to more than that, or else draw them touching"
            )


def _of_facets(
    meeting: Meeting, entries: Sequence[JointEntry], chosen: np.ndarray
) -> Iterator[tuple[Joint, np.ndarray]]:
    """With their rows. An entry for all joints makes one for each pair of solids."""
    for number, entry in enumerate(entries):
        own = np.flatnonzero(chosen == number)
        pairs = meeting.solids[own] @ [len(meeting.titles), 1] * (not entry.between)
        parts = [own[rows] for _, rows in group_by(pairs)]
        for rows in parts:
            joint = _joint(meeting, rows, entry.kind, entry.between)
            name = joint.name if not entry.name else entry.name if len(parts) == 1 else f"{entry.name} {joint.name}"
            yield replace(joint, name=name, entry=number), rows
    is_piece = np.array([bool(each.shared_by) for each in meeting.mesh.solids] or [False] * len(meeting.titles))
    others = np.flatnonzero((chosen < 0) & ~is_piece[meeting.solids].any(axis=1))
    for rows in (others[rows] for _, rows in group_by(meeting.patches[others])):
        yield _joint(meeting, rows, "apart" if meeting.is_apart[rows].all() else "bonded", None), rows


def _joint(meeting: Meeting, rows: np.ndarray, kind: str, between: Sequence[str] | None) -> Joint:
    first, second = between or (meeting.titles[solid] for solid in meeting.solids[rows[0]])
    cad, centres = meeting.mesh.cad, meeting.centres[rows]
    faces = (
        {cad.entities[number].set_name for number in np.unique(meeting.faces[rows]) if number >= 0} if cad else set()
    )
    misfits = {face: misfit for misfit in meeting.mesh.misfits for face in misfit.faces if face in faces}
    gaps = [gap for misfit in misfits.values() for gap in misfit.gaps] + [0.0] * (len(misfits) < max(len(faces), 1))
    at = centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()].tolist()
    formulas = {face: misfit.formula for face, misfit in misfits.items()}
    return Joint(
        f"{first}+{second}", (first, second), kind, meeting.area(rows), at, (min(gaps), max(gaps)), None, formulas
    )


def _first_side(meeting: Meeting, entry: JointEntry, rows: np.ndarray) -> np.ndarray:
    solids = meeting.solids[rows, 0]
    if entry.between:
        is_first = np.isin(meeting.cells[rows], meeting.cells_by_name[entry.between[0]])
        is_second = np.isin(meeting.cells[rows], meeting.cells_by_name[entry.between[1]])
        solids = np.where(is_first[:, 0] & is_second[:, 1], solids, meeting.solids[rows, 1])
    return np.flatnonzero(np.isin(meeting.solid_of, solids))


def _without_facets(meeting: Meeting) -> Iterator[Joint]:
    """The near misses, one for each pair of solids, and the overlaps."""
    titles = {solid.name: title for solid, title in zip(meeting.mesh.solids, meeting.titles)}
    missed = [each for each in meeting.mesh.misfits if not each.faces and titles.keys() >= set(each.solids)]
    overlaps = [joint for number in range(len(titles)) if (joint := _of_overlap(meeting, number))]
    for pair in dict.fromkeys(each.solids for each in missed):
        own, (first, second) = [each for each in missed if each.solids == pair], map(titles.__getitem__, pair)
        gaps, largest = [gap for each in own for gap in each.gaps], max(own, key=lambda each: each.area)
        if min(gaps) >= 0 or all({first, second} != set(joint.sides) for joint in overlaps):
            area = sum(each.area for each in own)
            yield Joint(f"{first}+{second}", (first, second), "apart", area, largest.at, (min(gaps), max(gaps)))
    yield from overlaps


def _of_overlap(meeting: Meeting, number: int) -> Joint | None:
    """If that solid is where two others overlap. Its depth is that of a plate with its volume and its surface."""
    solids, mesh = meeting.mesh.solids, meeting.mesh
    titles = [title for solid, title in zip(solids, meeting.titles) if solid.name in solids[number].shared_by]
    rows = np.flatnonzero((meeting.solids == number).any(axis=1))
    if not titles or not len(rows):
        return None
    area, (first, second) = meeting.area(rows) / 2, (titles * 2)[:2]
    at, depth = mesh.points[meeting.corners[rows[0], 0]].mean(axis=0).tolist(), solids[number].measure / area
    return Joint(f"{first}+{second}", (first, second), "bonded", area, at, (-depth, -depth), is_deep=True)


def _named_apart(joint: Joint, earlier: list[Joint]) -> Joint:
    taken = {each.name for each in earlier}
    names = (joint.name if number == 1 else f"{joint.name} {number}" for number in range(1, len(taken) + 2))
    return replace(joint, name=next(name for name in names if name not in taken))


def _checked(mesh: RootMesh, meeting: Meeting, chosen: np.ndarray) -> RootMesh:
    """Bodies that the file has left apart must not touch where their facets do not match."""
    if not (meeting.is_apart & (chosen >= 0)).any():
        return mesh
    whole = mesh if mesh.twins is None else with_points(mesh, mesh.twins)
    warnings: list[MeshWarning] = [each for each in mesh.warnings if each.code != "touching-bodies"]
    touching = touching_warnings(whole, Adjacency(whole), merged=True)
    if touching and not (meeting.is_apart & (chosen < 0)).any():
        raise InputError(
            f"joint[{chosen[meeting.is_apart].max()}]: the facets of its two sides match only in places, which is not "
            "supported; mesh them with the same nodes there, or give the CAD model as mesh.file"
        )
    return replace(mesh, warnings=warnings + touching)
