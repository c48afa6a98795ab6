"""An eighth of a thick link with a bore, which is pulled, released and pushed; and its motions by CalculiX.

    python -m tests.methods.plastic.reversed_link CELL_SIZE...

That needs Debian's calculix-ccx. parfem has no part in it.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SCRIPT = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 24, 12, 4}; Cylinder(2) = {0, 0, 0, 0, 0, 4, 5};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
"""
E, NU, CURVE = 210e3, 0.3, [[0, 355], [0.01, 400], [0.05, 480]]
TRACTIONS = 235, 0, -260  # at the end of each leg
INCREMENTS = 20, 2, 40
PROBES = {"end": ([24, 0, 0], "ux"), "bore": ([5, 0, 0], "ux")}
# With cells of 1.3, at each probe after each leg.
MOTIONS = 0.075905, 0.063236, 0.041477, 0.042827, -0.108047, -0.093891


def deck(size, folder):
    import gmsh

    (script := folder / "link.geo").write_text(
        SCRIPT + f"MeshSize{{:}} = {size}; Mesh.MeshSizeFromCurvature = {60 / size};"
    )
    gmsh.open(str(script))
    mesh = gmsh.model.mesh
    mesh.generate(3)
    mesh.setOrder(2)
    tags, x, _ = mesh.getNodes()
    places = np.zeros((int(tags.max()) + 1, 3))
    places[tags] = x = x.reshape(-1, 3)
    cells = mesh.getElementsByType(11)[1].reshape(-1, 10)[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    facets = mesh.getElementsByType(9)[1].reshape(-1, 6).astype(int)
    facets = facets[(places[facets, 0] > 23.999).all(axis=1)]
    areas = np.linalg.norm(np.cross(*(places[facets[:, k]] - places[facets[:, 0]] for k in (1, 2))), axis=1) / 2
    areas = np.bincount(facets[:, 3:].ravel(), np.repeat(areas / 3, 3))
    sets = {f"SYM{axis + 1}": abs(x[:, axis]) < 1e-6 for axis in range(3)}
    sets |= {name: np.linalg.norm(x - at, axis=1) < 1e-6 for name, (at, _) in PROBES.items()}
    lines = ["*NODE", *(f"{tag},{a:.9f},{b:.9f},{c:.9f}" for tag, (a, b, c) in zip(tags, x))]
    lines += ["*ELEMENT,TYPE=C3D10,ELSET=ALL", *(",".join(map(str, [n, *cell])) for n, cell in enumerate(cells, 1))]
    lines += [line for name, flags in sets.items() for line in (f"*NSET,NSET=N{name}", *map(str, tags[flags]))]
    lines += ["*MATERIAL,NAME=M", "*ELASTIC", f"{E},{NU}", "*PLASTIC", *(f"{s},{e}" for e, s in CURVE)]
    lines += ["*SOLID SECTION,ELSET=ALL,MATERIAL=M", "*BOUNDARY", *(f"NSYM{axis},{axis}" for axis in (1, 2, 3))]
    for traction, count in zip(TRACTIONS, INCREMENTS):
        lines += ["*STEP,INC=999", "*STATIC", f"{1 / count},1,0.001,{1 / count}", "*CLOAD"]
        lines += [f"{node},1,{traction * areas[node]:.8e}" for node in np.flatnonzero(areas)]
        lines += [line for name in PROBES for line in (f"*NODE PRINT,NSET=N{name},FREQUENCY=999", "U")] + ["*END STEP"]
    return "\n".join(lines) + "\n", x.size


def motions(size, folder):
    text, unknowns = deck(size, folder)
    (folder / "job.inp").write_text(text)
    subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=True)
    rows = [line.split() for line in (folder / "job.dat").read_text().splitlines() if len(line.split()) == 4]
    return unknowns, [float(row[1]) for row in rows]


if __name__ == "__main__":
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    with tempfile.TemporaryDirectory() as folder:
        for size in sys.argv[1:]:
            print(size, *motions(float(size), Path(folder)), flush=True)
