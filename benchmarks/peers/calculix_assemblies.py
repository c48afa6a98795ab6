"""The examples bolted_flange and pinned_lug as a CalculiX user solves them: mesh each solid, and pair their faces.

    python calculix_assemblies.py EXAMPLE CELLS_TO_THE_CIRCLE LARGEST_SIZE

It prints one line of JSON. Its "untimed" seconds went into finding the shrinkage that gives the bolt its preload.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gmsh
import numpy as np

FACES = [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]  # S1 to S4
MIDDLES = [[4, 5, 6], [7, 8, 4], [8, 9, 5], [9, 7, 6]]
STEEL = ["*ELASTIC", "210000,0.3"]


class Mesh:
    """`cells` are by the names of the solids, and number the rows of `x`."""

    def __init__(self, path, to_a_circle, size):
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path))
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", to_a_circle)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        self.tags, x, _ = gmsh.model.mesh.getNodes()
        self.x = np.zeros((int(self.tags.max()) + 1, 3))
        self.x[self.tags] = x.reshape(-1, 3)
        cells, names = [], []
        for group in gmsh.model.getPhysicalGroups(3):
            nodes = gmsh.model.mesh.getElementsByType(11, *gmsh.model.getEntitiesForPhysicalGroup(*group))[1]
            cells.append(nodes.reshape(-1, 10)[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]].astype(int))
            names += [gmsh.model.getPhysicalName(*group)] * len(cells[-1])
        self.cells, self.solids = np.concatenate(cells), np.array(names)

    def lines(self):
        nodes = (f"{tag},{a:.9f},{b:.9f},{c:.9f}" for tag, (a, b, c) in zip(self.tags, self.x[self.tags]))
        cells = (",".join(map(str, [n, *cell])) for n, cell in enumerate(self.cells, 1))
        return ["*NODE,NSET=NALL", *nodes, "*ELEMENT,TYPE=C3D10", *cells]

    def nodes(self, name, where, solid=None):
        own = np.unique(self.cells if solid is None else self.cells[self.solids == solid])
        return [f"*NSET,NSET={name}", *map(str, own[where(*self.x[own].T)])]

    def faces(self, solid, where):
        """The cells and the numbers of their faces, all of whose nodes are `where`."""
        on = where(*self.x.T)[self.cells[:, np.hstack([FACES, MIDDLES])]].all(axis=2)
        return zip(*(each + 1 for each in np.nonzero(on & (self.solids == solid)[:, None])))

    def pair(self, name, slave, master, on_slave, on_master, friction):
        lines = []
        for side, solid, where in [("S", slave, on_slave), ("M", master, on_master)]:
            lines += [f"*SURFACE,NAME={name}{side}", *(f"{cell},S{face}" for cell, face in self.faces(solid, where))]
        lines += [f"*SURFACE INTERACTION,NAME={name}", "*SURFACE BEHAVIOR,PRESSURE-OVERCLOSURE=LINEAR", "1e6"]
        lines += ["*FRICTION", f"{friction},1e5"] * (friction > 0)
        return [*lines, f"*CONTACT PAIR,INTERACTION={name},TYPE=SURFACE TO SURFACE", f"{name}S,{name}M"]


def section(name, flags, *material):
    cells = map(str, np.flatnonzero(flags) + 1)
    return [
        f"*ELSET,ELSET={name}",
        *cells,
        f"*MATERIAL,NAME={name}",
        *STEEL,
        *material,
        f"*SOLID SECTION,ELSET={name},MATERIAL={name}",
    ]


def printed(lines, heading):
    """For each heading, the rows of numbers that follow it, each time that the job prints it."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text("\n".join(lines) + "\n")
        subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=True)
        text = Path(folder, "job.dat").read_text()
    return [np.array([row.split() for row in re.findall(rf"{each}.*\n\n(.*)", text)], float) for each in heading]


def at(height):
    return lambda x, y, z: abs(z - height) < 1e-6


def bolted_flange(mesh):
    is_shank = (mesh.solids == "bolt") & (abs(mesh.x[mesh.cells, 2].mean(axis=1)) < 12)
    model = mesh.lines() + section("REST", ~is_shank) + section("SHANK", is_shank, "*EXPANSION,TYPE=ORTHO", "0,0,-1")
    model += mesh.nodes("THROUGH", lambda x, y, z: y < 1e-6) + mesh.nodes("HELD", at(-90))
    model += [*mesh.nodes("BETWEEN", lambda x, y, z: y > x * np.tan(np.pi / 8) - 1e-6)]
    model += ["*TRANSFORM,NSET=BETWEEN,TYPE=C", "0,0,0,0,0,1"]
    for side in ("upper", "lower"):
        model += mesh.nodes(side, lambda x, y, z: np.hypot(x - 50, np.hypot(y, z)) < 1e-6, side)
    model += mesh.pair("FACES", "upper", "lower", at(0), at(0), 0)
    model += mesh.pair("HEAD", "bolt", "upper", at(20), at(20), 0.15)
    model += mesh.pair("NUT", "bolt", "lower", at(-20), at(-20), 0.15)
    model += ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,0", "*BOUNDARY", "THROUGH,2,2", "BETWEEN,2,2", "HELD,3,3"]
    outputs = [
        "*CONTACT PRINT,SLAVE=HEADS,MASTER=HEADM",
        "CF",
        "*NODE PRINT,NSET=upper",
        "U",
        "*NODE PRINT,NSET=lower",
        "U",
    ]
    pulled = [f"{cell},P{face},{-200e3 / (np.pi * (58**2 - 50**2))}" for cell, face in mesh.faces("upper", at(90))]

    def step(*loads):
        return ["*STEP", "*STATIC", "1,1", *loads, *outputs, "*END STEP"]

    # With no gaps, the force is in proportion to the shrinkage.
    start = time.perf_counter()
    (forces,) = printed(model + step("*TEMPERATURE", "NALL,0.003"), ["total surface force"])
    tighten, untimed = (
        step("*TEMPERATURE", f"NALL,{0.003 * 20e3 / abs(forces[-1, 2]):.8f}"),
        time.perf_counter() - start,
    )
    forces, upper, lower = printed(
        model + tighten + step("*DLOAD", *pulled), ["total surface force", "set UPPER", "set LOWER"]
    )
    return {"bolt": abs(forces[-1, 2]), "opening": upper[-1, 3] - lower[-1, 3], "untimed": untimed}


def pinned_lug(mesh):
    """Its end is moved until the force is level."""
    model = mesh.lines()
    for name, strength in {"lug": 355, "pin": 900}.items():
        model += section(name, mesh.solids == name, "*PLASTIC", f"{strength},0", f"{strength},10")
    model += mesh.nodes("ALONG", lambda x, y, z: y < 1e-6) + mesh.nodes("MIDDLE", at(0)) + mesh.nodes("FORK", at(8))
    model += mesh.nodes("END", lambda x, y, z: x < -59.999)
    rounds = [lambda x, y, z, radius=radius: abs(np.hypot(x, y) - radius) < 1e-4 for radius in (12.5, 12.48)]
    model += mesh.pair("BORE", "lug", "pin", *rounds, 0)
    model += ["*STEP,INC=200", "*STATIC", "0.2,1,0.001,0.3", "*BOUNDARY", "ALONG,2,2", "MIDDLE,3,3", "FORK,1,1"]
    (forces,) = printed(
        [*model, "END,1,1,-0.8", "*NODE PRINT,NSET=END,TOTALS=ONLY", "RF", "*END STEP"], ["total force"]
    )
    return {"limit": abs(forces[:, 0]).max() / 25e3, "untimed": 0}


if __name__ == "__main__":
    name, to_a_circle, size = sys.argv[1:]
    mesh = Mesh(Path(__file__).parents[2] / "examples" / name / f"{name}.geo", int(to_a_circle), float(size))
    found = {"bolted_flange": bolted_flange, "pinned_lug": pinned_lug}[name](mesh)
    print(json.dumps({"dofs": 3 * len(mesh.tags)} | found))
