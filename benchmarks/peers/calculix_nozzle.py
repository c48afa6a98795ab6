"""The example nozzle as CalculiX solves it, on a mesh by Gmsh that is graded towards the sections.

    python calculix_nozzle.py SIZE_AT_THE_TOE

It prints one line of JSON: for each load case, each section's stresses and the von Mises stress in the crotch.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import gmsh
import numpy as np
from calculix_assemblies import Mesh

PRESSURE, PIPE = 2.5, 10e3
LOAD_CASES = {"test": (1.43, 0, 0), "design": (1, 1, 0), "operation": (0.9, 1, 1)}  # pressure, pipe and heat
SECTIONS = {"shell": ([55, 0, 200], [55, 0, 212]), "neck": ([45, 0, 212], [55, 0, 212])}
WITH_LINES = """Merge "{part}";
Point(101) = {{55, 0, 200}}; Point(102) = {{55, 0, 212}}; Point(103) = {{45, 0, 212}};
Line(101) = {{101, 102}}; Line(102) = {{103, 102}};
BooleanFragments{{Volume{{:}}; Delete;}}{{Curve{{101, 102}}; Delete;}}
Physical Volume("wall") = Volume{{:}};
Field[1] = MathEval;
Field[1].F = "min({toe} + 0.3*sqrt((x-55)^2 + y^2 + (z-212)^2), 1.2 + 0.1*sqrt((x-49)^2 + y^2 + (z-204)^2))";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""


def on_tubes(vessel, nozzle):
    return lambda x, y, z: (abs(np.hypot(y, z) - vessel) < 1e-4) | (abs(np.hypot(x, y) - nozzle) < 1e-4)


def nodal(lines, block):
    """The rows of each such block of the job's results, by node."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text("\n".join(lines) + "\n")
        subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=True)
        parts = Path(folder, "job.frd").read_text().split(f" -4  {block}")[1:]
    rows = ([row for row in part.split("\n -3")[0].split("\n") if row.startswith(" -1")] for part in parts)
    return [{int(r[3:13]): [float(r[i : i + 12]) for i in range(13, len(r), 12)] for r in each} for each in rows]


def von_mises(stress):
    xx, yy, zz, *shears = stress
    return float(np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * sum(s**2 for s in shears)))


def linearised(mesh, stresses, start, end):
    span = np.subtract(end, start)
    places = (mesh.x - start) @ span / (span @ span)
    is_on = (np.linalg.norm(mesh.x - start - np.outer(places, span), axis=1) < 1e-6) & (abs(places - 0.5) < 0.500001)
    nodes = sorted(np.flatnonzero(is_on), key=lambda node: places[node])
    s = np.linspace(0, 1, 20_001)
    stress = np.array([np.interp(s, places[nodes], column) for column in np.array([stresses[n] for n in nodes]).T])
    membrane, bending = stress.mean(axis=1), 6 * (stress * (0.5 - s)).mean(axis=1)
    return {
        "membrane": von_mises(membrane),
        "all_bending": max(von_mises(membrane + bending), von_mises(membrane - bending)),
    }


def solved(mesh):
    bores, skin = (list(mesh.faces("wall", on_tubes(*radii))) for radii in [(200, 45), (212, 55)])
    ends = [list(mesh.faces("wall", where)) for where in (lambda x, y, z: x > 299.999, lambda x, y, z: z > 299.999)]
    model = [*mesh.lines(), "*ELSET,ELSET=WALL,GENERATE", f"1,{len(mesh.cells)}", "*MATERIAL,NAME=STEEL"]
    model += ["*ELASTIC", "200000,0.3", "*EXPANSION,ZERO=20", "12e-6", "*CONDUCTIVITY", "0.045"]
    model += ["*SOLID SECTION,ELSET=WALL,MATERIAL=STEEL", "*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,20"]
    films = [f"{c},F{f},220,3e-3" for c, f in bores] + [f"{c},F{f},60,1e-3" for c, f in skin]
    heat = ["*STEP", "*HEAT TRANSFER,STEADY STATE", "*FILM", *films, "*NODE FILE", "NT", "*END STEP"]
    (temperatures,) = nodal(model + heat, "NDTEMP")
    for axis, name in enumerate("XYZ"):
        model += mesh.nodes(name, lambda *x, axis=axis: x[axis] < 1e-6)
    model += ["*BOUNDARY", "X,1,1", "Y,2,2", "Z,3,3"]
    for pressure, pipe, warm in LOAD_CASES.values():
        p = pressure * PRESSURE
        pulls = p * 200**2 / (212**2 - 200**2), (p * 45**2 + pipe * PIPE / np.pi) / (55**2 - 45**2)
        model += ["*STEP", "*STATIC", "*DLOAD"]
        model += [
            f"{c},P{f},{value:.8f}" for faces, value in zip([bores, *ends], [p, -pulls[0], -pulls[1]]) for c, f in faces
        ]
        model += ["*TEMPERATURE", *(f"{node},{value if warm else 20}" for node, (value,) in temperatures.items())]
        model += ["*EL FILE", "S", "*END STEP"]
    crotch = int(np.linalg.norm(mesh.x - [45, 0, 200], axis=1).argmin())
    return {
        name: {title: linearised(mesh, stresses, *line) for title, line in SECTIONS.items()}
        | {"crotch": von_mises(stresses[crotch])}
        for name, stresses in zip(LOAD_CASES, nodal(model, "STRESS"))
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        part = Path(__file__).resolve().parents[2] / "examples/nozzle/nozzle.geo"
        Path(folder, "lines.geo").write_text(WITH_LINES.format(part=part, toe=sys.argv[1]))
        mesh = Mesh(Path(folder, "lines.geo"), 64, 14)
    gmsh.finalize()
    print(json.dumps({"dofs": 3 * len(mesh.tags)} | solved(mesh)))
