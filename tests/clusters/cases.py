"""Small cases, and ones that grow with a count of steps, supports, loads or materials."""

from tests.support.geometry import OCC, model_file

SQUARE = {
    "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [4, 4], "shape": "quadrilateral"}},
    "physics": {"model": "diffusion", "source": "t"},
    "material": [{"conductivity": 1}],
    "boundary": [{"on": "boundary", "value": 0}],
}
SQUARE_TEXT = """
mesh.box = { lower = [0, 0], upper = [1, 1], cells = [4, 4], shape = "triangle" }
physics = { model = "diffusion", source = "t" }
material = [{ conductivity = 1 }]
boundary = [{ on = "boundary", value = 0 }]
steps.count = 3
"""


def disc_text(folder):
    """As `SQUARE_TEXT`, on a CAD disc. It is refined, so the solver itself starts Gmsh before its first solve."""
    model_file(folder, OCC + "Disk(1) = {0, 0, 0, 1 / Sqrt(Pi)};")
    return SQUARE_TEXT.replace(SQUARE_TEXT.split("\n")[1], 'mesh = { file = "part.geo", size = 0.5, refine = 1 }')


def steps(count, _=None, fields="none"):
    return SQUARE | {"steps": {"count": count}, "output": {"fields": fields}}


def _strip(count, entry):
    places = [{"where": f"y < 0.01 and x > {n - 0.001} and x < {n + 1.001}", **entry} for n in range(count)]
    box = {"lower": [0, 0], "upper": [count, 1], "cells": [count, 1], "shape": "quadrilateral"}
    return SQUARE | {"mesh": {"box": box}, "boundary": places}


def supports(count, _=None):
    return _strip(count, {"value": 0})


def loads(count, _=None):
    case = _strip(count, {"flux": 1})
    return case | {"boundary": [*case["boundary"], {"on": "ymax", "value": 0}]}


def materials(count, folder, conductivity="{}"):
    """A row of cells, each a region of its own."""
    nodes = [f"{2 * n + y + 1}, {n}, {y}" for n in range(count + 1) for y in (0, 1)]
    cells = [
        f"*ELEMENT, TYPE=CPS4, ELSET=e{n}\n{n + 1}, {2 * n + 1}, {2 * n + 3}, {2 * n + 4}, {2 * n + 2}"
        for n in range(count)
    ]
    (folder / f"{count}.inp").write_text("\n".join(["*NODE", *nodes, *cells, ""]))
    entries = [{"region": f"e{n}", "conductivity": conductivity.format(n + 1)} for n in range(count)]
    return SQUARE | {"mesh": {"file": str(folder / f"{count}.inp")}, "material": entries}


def cracking(model, count):
    """A notched strip whose mesh stays fixed, pulled past its peak in `count` steps."""
    pull = 0.01 if model == "damage" else 0.02
    box = {"lower": [0, 0], "upper": [24, 12], "cells": [24, 12], "remove": "abs(x - 11.5) < 0.4 and y < 4"}
    return {
        "mesh": {"box": box | {"shape": "triangle" if model == "damage" else "quadrilateral"}},
        "physics": {"model": model} | ({"length": 3} if model == "fracture" else {}),
        "material": [{"E": 30000, "nu": 0.2, "strength": 3, "fracture_energy": 0.02}],
        "boundary": [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "ux": f"{pull}*t"}],
        "adapt": {"estimator": "none", "max_cycles": 1},
        "steps": {"count": count},
    }
