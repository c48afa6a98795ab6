"""Cases in which one band of damage forms, and what to measure on them."""

import numpy as np

import parfem
from parfem.parallel import reductions
from tests.support import EXAMPLES
from tests.support.cases import dim_of
from tests.support.geometry import model_file

PLATE = EXAMPLES / "perforated_plate"
MATERIAL = {"E": 10e6, "nu": 0.3, "strength": 10e3, "fracture_energy": 200}
# The fracture energy of one band at 45 degrees through the quarter plate, per unit thickness.
ONE_BAND = 2628


def plate(folder, shape, size, levels=None, thickness=1):
    """The quarter plate of the example in any shape. In 3D it is a slab between two smooth walls."""
    geometry = (PLATE / "quarter.geo").read_text()
    case = parfem.Case.load(
        PLATE / "perforated_plate.toml", [f"mesh.size={size}", f"adapt.max_level={levels or 0}"]
    ).as_dict()
    if shape in ("quadrilateral", "hexahedron"):
        geometry += "Recombine Surface{1};\nMesh.RecombinationAlgorithm = 3;\n"
    if shape in ("tetrahedron", "hexahedron"):
        layers = f"Layers{{{round(thickness / size)}}}; Recombine;" if shape == "hexahedron" else ""
        geometry += f"""Delete Physicals;
            made[] = Extrude{{0, 0, {thickness}}}{{Surface{{1}}; {layers}}};
            Physical Volume("plate") = {{made[1]}}; Physical Surface("walls") = {{1, made[0]}};
            Physical Surface("bottom") = {{made[2]}}; Physical Surface("top") = {{made[4]}};
            Physical Surface("left") = {{made[5]}};
        """
        case["boundary"].append({"on": "walls", "uz": 0})
        del case["mesh"]["curved"]
    path = folder / f"{shape}.geo"
    path.write_text(geometry)
    case["mesh"]["file"] = str(path)
    if levels is None:
        del case["adapt"]
    return case


def pulled(comm, case, thickness=1):
    """Figures of the plate's run, per unit thickness."""
    result = parfem.run(parfem.Case.from_dict(case), comm=comm)
    cycles, solution = result.summary["cycles"], result.solution
    force = np.array([0, *(cycle["reactions"]["top"][1] for cycle in cycles)])
    work = (force[1:] + force[:-1]) / 2 @ np.diff([0, *(0.1 * cycle["t"] for cycle in cycles)])
    weights = solution.smoothed.volumes * solution.after.dissipated
    points = np.insert(solution.forest.centres[:, :2], 0, 1, axis=1)
    moments = reductions.combine(comm, points.T * weights @ points)
    spread = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / moments[0, 0]
    return {
        "cells": cycles[-1]["cells"],
        "peak": force.max() / thickness,
        "left": force[-1] / force.max(),
        "dissipation": cycles[-1]["dissipation"] / (ONE_BAND * thickness),
        "balance": (cycles[-1]["dissipation"] + cycles[-1]["energy"] / 2) / work,
        "angle": np.degrees(np.arctan2(2 * spread[0, 1], spread[0, 0] - spread[1, 1]) / 2),
    }


def column(shape, cells, dim=3):
    """A column in simple shear, with a slightly weaker layer halfway up, so that the band lies along the mesh."""
    weak = f"10e3*(1 - 0.05*exp(-((y - 4.03)*{cells}/8)^2))"
    return {
        "mesh": {
            "box": {
                "lower": [0] * dim,
                "upper": [16 / cells, 8, 16 / cells][:dim],
                "cells": [2, cells, 2][:dim],
                "shape": shape,
            }
        },
        "physics": {"model": "damage"},
        "material": [MATERIAL | {"strength": weak}],
        "boundary": [
            {"on": "boundary", "uy": 0, **({"uz": 0} if dim == 3 else {})},
            {"on": "ymin", "ux": 0},
            {"on": "ymax", "ux": "0.2*t^2", "name": "top"},
        ],
        "steps": {"count": 100},
    }


_RING = """Point(1) = {0, 0, 0}; Point(2) = {13, 0, 0}; Point(3) = {27, 0, 0}; Point(4) = {0, 27, 0};
Point(5) = {0, 13, 0}; Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""


def ring(folder, shape):
    """A quarter of a ring of unit thickness, whose rim is turned about its hub. G is 40.

    The shear stress falls as 1 / r^2. So does the strength, but for a dip at r = 20. The band follows that circle, and
    meets the cells of an unstructured mesh at every angle.
    """
    dim = dim_of(shape)
    is_recombined = shape in ("quadrilateral", "hexahedron")
    script = _RING + "Recombine Surface{1}; Mesh.RecombinationAlgorithm = 3;" * is_recombined
    if dim == 3:
        script += f"Extrude{{0, 0, 1}}{{Surface{{1}}; {'Layers{1}; Recombine;' * is_recombined}}}"
    return {
        "parameters": {"r": "hypot(x, y)"},
        "mesh": {"file": str(model_file(folder, script)), "size": 1},
        "physics": {"model": "damage"},
        "material": [
            {"E": 70e3, "nu": 0.33, "strength": "8e4/r^2*(1.2 - 0.2*exp(-(r - 20)^2/4))", "fracture_energy": 40}
        ],
        "boundary": [
            {"where": "y < 1e-6", "ux": 0},
            {"where": "x < 1e-6", "uy": 0},
            *[{"on": "boundary", "uz": 0}] * (dim == 3),
            {"where": "r < 13.01", "displacement": [0] * dim},
            {"where": "r > 26.9", "displacement": ["-0.1*y*t^2", "0.1*x*t^2", 0][:dim]},
        ],
        "steps": {"count": 60},
    }
