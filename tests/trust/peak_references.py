"""The references of the sweep of peak stresses, by CalculiX on two graded meshes of six-node triangles.

    python -m tests.trust.peak_references FIRST_SEED COUNT FILE

It needs Debian's calculix-ccx. parfem has no part in it.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import gmsh
import numpy as np

from tests.trust.peak_problems import NU, E, bar_of, section_script

FINENESSES = 20, 40  # cells along one radius of the hot spot
LEFT_OUT = 0.2  # the distance from a corner or rim within which no stress counts, in such radii


def mesh(bar, fineness, folder):
    """The nodes by their numbers, the triangles, and the three-node edges of each side."""
    (script := folder / "bar.geo").write_text(section_script(bar))
    gmsh.clear()
    gmsh.merge(str(script))
    x, y = bar.hot_spot
    distances = [f"Abs(Sqrt((x - {x:.12f})^2 + (y - {y:.12f})^2) - {bar.radius:.12f}) + {bar.radius / 6:.12f}"]
    distances += [f"Sqrt((x - {x:.12f})^2 + (y - {y:.12f})^2) + {bar.radius / 200:.12f}" for x, y in bar.rough]
    field = gmsh.model.mesh.field.add("MathEval")
    gmsh.model.mesh.field.setString(field, "F", f"{6 / fineness} * Min({', '.join(distances)}, {bar.width / 2:.12f})")
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    numbers, places, _ = gmsh.model.mesh.getNodes()
    nodes = np.zeros((int(numbers.max()) + 1, 2))
    nodes[numbers] = places.reshape(-1, 3)[:, :2]
    triangles = gmsh.model.mesh.getElementsByType(9)[1].reshape(-1, 6).astype(int)
    edges = [gmsh.model.mesh.getElementsByType(8, n + 1)[1].reshape(-1, 3).astype(int) for n in range(len(bar.sides))]
    return nodes, triangles, edges


def deck(bar, nodes, triangles, edges):
    lines = ["*NODE, NSET=ALL", *(f"{n}, {nodes[n, 0]:.12e}, {nodes[n, 1]:.12e}" for n in np.unique(triangles))]
    lines += [f"*ELEMENT, TYPE={'CAX6' if bar.is_ring else 'CPE6'}, ELSET=BAR"]
    lines += [", ".join(map(str, [number, *row])) for number, row in enumerate(triangles, 1)]
    lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", f"{E}, {NU}", "*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL"]
    thickness, held, forces = bar.radius / 20, set(), np.zeros_like(nodes)
    lines += [] if bar.is_ring else [f"{thickness:.12e}"]
    for side, own in zip(bar.sides, edges):
        for key, value in (side.condition or {}).items():
            if key == "traction":
                # Simpson's rule, which is exact for a shape function times the radius.
                lengths = np.linalg.norm(nodes[own[:, 0]] - nodes[own[:, 1]], axis=1)[:, None]
                depths = 2 * np.pi * nodes[own, 0] if bar.is_ring else thickness
                np.add.at(forces, own, (lengths * depths * [1 / 6, 1 / 6, 4 / 6])[..., None] * value)
            else:
                held |= {(n, axis) for n in own.ravel() for axis in {"ux": [1], "uy": [2]}.get(key, [1, 2])}
    lines += ["*STEP", "*STATIC", "*BOUNDARY", *(f"{n}, {axis}, {axis}" for n, axis in sorted(held)), "*CLOAD"]
    lines += [f"{n}, {axis + 1}, {forces[n, axis]:.10e}" for n, axis in np.argwhere(forces)]
    return "\n".join([*lines, "*EL FILE, OUTPUT=2D", "S", "*END STEP\n"])


def peak(bar, fineness, folder):
    """The highest von Mises stress away from the corners and rims, or None if it only rises towards one."""
    nodes, triangles, edges = mesh(bar, fineness, folder)
    (folder / "job.inp").write_text(deck(bar, nodes, triangles, edges))
    subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=True)
    rows = (folder / "job.frd").read_text().split(" -4  STRESS")[1].split("\n -3")[0].splitlines()
    table = np.array([[line[3:13], *(line[i : i + 12] for i in range(13, 85, 12))] for line in rows[7:]], float)
    normal, shear = table[:, 1:4], table[:, 4:]
    von_mises = np.sqrt(((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1))
    distances = np.linalg.norm(nodes[table[:, 0].astype(int), None] - bar.rough, axis=2).min(axis=1) / bar.radius
    top = np.argmax(von_mises * (distances > LEFT_OUT))
    return float(f"{von_mises[top]:.5g}") if distances[top] > 1.5 * LEFT_OUT else None


def main(first, count, target):
    gmsh.initialize(readConfigFiles=False)
    for name in ("General.Terminal", "Mesh.MeshSizeExtendFromBoundary", "Mesh.MeshSizeFromPoints"):
        gmsh.option.setNumber(name, 0)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)
    with tempfile.TemporaryDirectory() as folder:
        seeds = range(int(first), int(first) + int(count))
        rows = (f' "{n}": {json.dumps([peak(bar_of(n), each, Path(folder)) for each in FINENESSES])}' for n in seeds)
        Path(target).write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
