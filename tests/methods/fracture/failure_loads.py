"""Brittle parts with known failure loads. Each builder gives a case and its load factor. The strength is 1."""

import math

import numpy as np

from tests.support.cases import dim_of
from tests.support.geometry import OCC, model_file

E = 1000.0


def brittle(mesh, boundary, characteristic, nu=0.3, plane="stress", **physics):
    """`characteristic` is E' G over the square of the strength."""
    stiffness = E if plane == "stress" else E / (1 - nu**2)
    return {
        "mesh": mesh,
        "physics": {"model": "fracture", **({"plane": plane} if plane else {}), **physics},
        "material": [{"E": E, "nu": nu, "strength": 1, "fracture_energy": characteristic / stiffness}],
        "boundary": boundary,
    }


def box(shape, upper, cells):
    dim = dim_of(shape)
    return {"box": {"lower": [0] * dim, "upper": upper[:dim], "cells": cells[:dim], "shape": shape}}


def cohesive_strength(characteristic, pieces=200):
    """The most stress that an endless body carries, with a crack of half length 1 that softens linearly.

    By Sneddon's integrals: for each length of the cohesive zone, its stresses leave the tip without a singularity.
    """
    strengths = []
    for zone in characteristic * np.linspace(0.05, 1.2, 116):
        edges = 1 + zone * np.sin(np.linspace(0, np.pi / 2, pieces + 1))
        middles = (edges[1:] + edges[:-1]) / 2
        tips, ends = np.append(middles, edges[-1])[:, None], np.append(0, edges)
        roots = np.sqrt(np.maximum(edges**2 - middles[:, None] ** 2, 0))
        of_pieces = np.diff(np.arcsin(np.minimum(ends / tips, 1)))
        intensities = np.column_stack([-of_pieces[:, 1:], of_pieces.sum(axis=1)])  # of the tractions, and of the load
        openings = 8 / np.pi * np.diff(roots) @ intensities[:-1] / (2 * characteristic)  # over the critical one
        system = np.vstack([np.eye(pieces, pieces + 1) + openings, intensities[-1]])
        *tractions, load = np.linalg.solve(system, np.append(np.ones(pieces), 0))
        if tractions[0] < 0:
            break
        strengths.append(load)
    return max(strengths)


def bar(folder, shape, characteristic):
    axes = "xyz"[: dim_of(shape)]
    boundary = [*({"on": f"{axis}min", f"u{axis}": 0} for axis in axes), {"on": "xmax", "pressure": -1}]
    return brittle(box(shape, [1.5, 1, 1], [3, 2, 2]), boundary, characteristic, plane="stress" * (len(axes) == 2)), 1.0


def centre_crack(folder, shape, characteristic):
    """A quarter of a plate 16 times as wide as its crack, which adds 0.4%. In 3D it is a slice between walls."""
    dim = dim_of(shape)
    boundary = [
        {"on": "xmin", "ux": 0},
        {"where": "y < 1e-9 and x > 1 - 1e-9", "uy": 0},
        {"on": "ymax", "pressure": -1},
    ]
    boundary += [{"on": ["zmin", "zmax"], "uz": 0}] * (dim == 3)
    case = brittle(box(shape, [16, 16, 1], [16, 16, 1]), boundary, characteristic, plane="strain" * (dim == 2))
    return case, cohesive_strength(characteristic) / 1.004


def edge_crack(folder, shape, depth, is_bent=False):
    """Half of a strip 1 wide, by Tada's formulas, which are good to 0.5%. The cohesive zone is 0.2% of the crack."""
    angle, characteristic = math.pi * depth / 2, depth / 250
    rest = 0.923 + 0.199 * (1 - math.sin(angle)) ** 4
    if not is_bent:
        rest = 0.752 + 2.02 * depth + 0.37 * (1 - math.sin(angle)) ** 3
    factor = math.sqrt(math.tan(angle) / angle) * rest / math.cos(angle)
    boundary = [
        {"where": f"y < 1e-9 and x > {depth} - 1e-9", "uy": 0},
        {"on": "xmax", "spring": {"normal": 1e-4}},
        {"on": "ymax", "traction": [0, "t*(1 - 2*x)" if is_bent else "t"]},
    ]
    case = brittle(box(shape, [1, 2], [10, 20]), boundary, characteristic)
    return case, math.sqrt(characteristic / (math.pi * depth)) / factor


def bent_edge_crack(folder, shape, depth):
    return edge_crack(folder, shape, depth, is_bent=True)


def beam(folder, shape, characteristic):
    """A piece of a beam 1 deep, under an even moment.

    An edge crack that softens linearly is unstable at 0.465 characteristic lengths. The stress at its opening's
    centroid, at about 0.4 of that depth, is then the strength.
    """
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymax", "spring": {"normal": 1e-4}}]
    boundary.append({"on": "xmax", "traction": ["t*(1 - 2*y)", 0]})
    case = brittle(box(shape, [0.5, 1], [2, 4]), boundary, characteristic, intact="x > 0.3")
    return case, 1 / (1 - 2 * 0.4 * 0.465 * characteristic)


def disc(folder, shape, characteristic):
    """A quarter of a Brazilian disc of radius 1, pressed over 0.1 radians to either side. By Hondros's formula."""
    script = "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {Sin(0.1), Cos(0.1), 0}; Point(4) = {0, 1, 0};"
    script += "Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Circle(3) = {3, 1, 4}; Line(4) = {4, 1};"
    script = OCC + script + "Curve Loop(1) = {1:4}; Plane Surface(3) = {1};"
    dim = dim_of(shape)
    script += "Extrude{0, 0, 0.15}{Surface{3};}" if dim == 3 else "Recombine Surface{3};" * (shape == "quadrilateral")
    boundary = [{"where": f"{axis} < 1e-9", f"u{axis}": 0} for axis in "xyz"[:dim]]
    boundary.append({"at": [0.05, 0.999, 0.07][:dim], "pressure": 1})
    mesh = {"file": str(model_file(folder, script)), "size": 0.15}
    case = brittle(mesh, boundary, characteristic, 0.2, "stress" * (dim == 2), intact="y > 0.8")
    return case, math.pi / (2 * (math.sin(0.2) - 0.1))


PLANE, SOLID = ("triangle", "quadrilateral"), ("tetrahedron", "hexahedron")
SWEEP = [
    *((bar, shape, 2) for shape in (*PLANE, *SOLID)),
    *((centre_crack, shape, size) for shape in PLANE for size in (0.02, 0.1, 0.4, 1.5)),
    *((family, shape, depth) for family in (edge_crack, bent_edge_crack) for shape in PLANE for depth in (0.2, 0.5)),
    *((beam, shape, size) for shape in PLANE for size in (0.05, 0.1)),
    *((disc, shape, size) for shape in PLANE for size in (0.1, 0.3)),
    *((centre_crack, shape, 0.7) for shape in SOLID),
    *((disc, "tetrahedron", size) for size in (0.25, 0.5)),
]
