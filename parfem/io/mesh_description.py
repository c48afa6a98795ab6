"""The report of `parfem inspect` as plain text."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from parfem.mesh.joints import Joint

POOR_QUALITY = 0.1
_MOST_BODIES_DESCRIBED, _MOST_UNNAMED_FACES_DESCRIBED = 20, 60


def describe(report: dict[str, Any]) -> str:
    """The report as plain text. Set names are quoted as a case file needs them."""
    dim, quality, bodies = report["dimension"], report["quality"], report["bodies"]
    scale = np.abs(report["bounding_box"]).max()
    measure = "area" if dim == 2 else "volume"
    types = listed_types(report["cell_types"])
    lines = [
        f"{dim}D mesh of {_count(report['cells'], 'cell')} ({types}) and {report['vertices']} vertices",
        *_split_lines(report["split"]),
        f"Extent: {_extent(report['bounding_box'], scale)}",
        *_unit_lines(report["unit"]),
        f"{measure.title()}: {report['measure']:.6g}",
        f"Cell quality (1 is regular, 0 is flat): median {quality['median']:.2g}, least {quality['minimum']:.2g} near "
        f"({', '.join(f'{x:.6g}' for x in quality['worst_at'])}); "
        f"{_count(quality['poor_cells'], 'cell')} below {POOR_QUALITY}",
        "Bodies: 1" if len(bodies) == 1 else f"Bodies: {len(bodies)}, which share no facet. Each must be held.",
    ]
    if len(bodies) > 1:
        lines += _table(
            [_count(body["cells"], "cell"), f"{measure} {body['measure']:.6g}", _extent(body["bounding_box"], scale)]
            for body in bodies[:_MOST_BODIES_DESCRIBED]
        )
    if len(bodies) > _MOST_BODIES_DESCRIBED:
        lines.append(f"  and {len(bodies) - _MOST_BODIES_DESCRIBED} more")
    if report["coincident_vertices"]:
        lines.append(
            f"Coincident vertices: {report['coincident_vertices']}. They are not merged, so the cells on either side "
            "are not joined there. If they should be, set mesh.merge = true."
        )
    if len(report["solids"]) > 1 or any(solid["parts"] for solid in report["solids"]):
        lines += ["", f"Solids, with their {measure}s in the mesh and in the CAD model"]
        lines += _table(
            [
                solid["name"],
                ", ".join(solid["parts"]),
                f"{solid['measure']:.6g}",
                f"{solid['cad_measure']:.6g}" if solid["cad_measure"] else "",
            ]
            for solid in report["solids"]
        )
    if report["joints"]:
        lines += ["", "Joints, for [[joint]] between = [...] or at = [...]", *joint_lines(report["joints"], scale)]
    for title, of_cells in (("Regions, for [[material]] region", True), ("Boundaries, for [[boundary]] on", False)):
        rows = [_set_row(each, dim, scale) for each in report["sets"] if (each["dimension"] == dim) == of_cells]
        lines += ["", f'{title} = "..."', *(_table(rows) or ["  none: leave out region to mean the whole mesh"])]
    return "\n".join([*lines, "", "Faces, for [[boundary]] at = [...]", *_face_lines(report["faces"], scale)])


def joint_entry(joint: Joint) -> dict[str, Any]:
    facts = {"kind": joint.kind, "area": joint.area, "at": joint.at, "misfit": list(joint.misfit), "fit": joint.fit}
    return {"name": joint.name, "between": list(joint.sides), **facts}


def joint_facts(joint: dict[str, Any], scale: float) -> list[str]:
    """Its solids, how they fit, its area, its kind and a point."""
    return [
        " and ".join(joint["between"]),
        joint["fit"],
        f"{'length' if len(joint['at']) == 2 else 'area'} {joint['area']:.4g}",
        joint["kind"].replace("apart", "not joined"),
        f"at = [{', '.join(_number(x, scale) for x in joint['at'])}]",
    ]


def joint_lines(joints: list[dict[str, Any]], scale: float) -> list[str]:
    return _table(joint_facts(joint, scale) for joint in joints)


def listed_types(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {cell_type}" for cell_type, count in counts.items())


def _unit_lines(unit: dict[str, Any] | None) -> list[str]:
    if unit is None:
        return []
    if unit["millimetres"] == 1:
        return ["Unit: millimetres, as in the file"]
    converted = f"converted from the file's {unit['name']} (times {unit['millimetres']:g})"
    return [f"Unit: millimetres, {converted}. Give a case's points and sizes in millimetres."]


def _split_lines(split: dict[str, Any] | None) -> list[str]:
    if split is None:
        return []
    cut = listed_types(split["cell_types"])
    if split["shape"] == "triangle":
        return [f"Split: {cut} with a collapsed side, into {_count(split['into'], 'triangle')}"]
    tetrahedra = "1 tetrahedron" if split["into"] == 1 else f"{split['into']} tetrahedra"
    return [f"Split: {cut} into {tetrahedra}. Use degree 2, as linear tetrahedra are too stiff."]


def face_facts(face: dict[str, Any], scale: float) -> list[str]:
    """Its kind, area, radius if it has one, and point. `scale` is the mesh's largest coordinate."""
    return [
        face["kind"],
        f"{'length' if len(face['at']) == 2 else 'area'} {face['area']:.6g}",
        "" if face["radius"] is None else f"radius {face['radius']:.6g}",
        f"at = [{', '.join(_number(x, scale) for x in face['at'])}]",
    ]


def _face_lines(faces: list[dict[str, Any]], scale: float) -> list[str]:
    shown = [face for number, face in enumerate(faces) if face["name"] or number < _MOST_UNNAMED_FACES_DESCRIBED]
    rows = ([*filter(None, [face["name"]]), *face_facts(face, scale)] for face in shown)
    return _table(rows) + ["  and smaller ones"] * (len(shown) < len(faces))


def _set_row(entry: dict[str, Any], dim: int, scale: float) -> list[str]:
    def members(each: dict[str, Any]) -> str:
        return _count(each["size"], {0: "point", 1: "edge", dim - 1: "facet", dim: "cell"}[each["dimension"]])

    size, note = members(entry), "automatic: all exterior facets" if entry.get("automatic") else ""
    if entry.get("node_set"):
        size, note = _count(entry["size"], "node"), f"covers {', '.join(map(members, entry['covers'])) or 'nothing'}"
    return [
        json.dumps(entry["name"], ensure_ascii=False),
        size,
        _extent(entry["bounding_box"] or [[], []], scale),
        note,
    ]


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _number(x: float, scale: float) -> str:
    # Rounding noise such as 6e-17 would hide that a set lies in a plane.
    return f"{x if abs(x) > 1e-12 * scale else 0:.6g}"


def _extent(box: list[list[float]], scale: float) -> str:
    lower, upper = ([_number(x, scale) for x in corner] for corner in box)
    return ", ".join(
        f"{x} = {low}" if low == high else f"{x} {low} to {high}" for x, low, high in zip("xyz", lower, upper)
    )


def _table(rows: Iterable[list[str]]) -> list[str]:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "  ".join(text.ljust(width) for text, width in zip(row, widths)).rstrip() for row in rows]
