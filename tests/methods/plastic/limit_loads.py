"""Seeded parts whose limit loads have closed forms (Hill, The Mathematical Theory of Plasticity), on coarse meshes."""

import math

import numpy as np

from tests.support.cases import SHAPES, dim_of
from tests.support.geometry import OCC, model_file

SHEAR = 1 / math.sqrt(3)  # the yield stress in shear, over that in tension


def steel(yield_stress=1.0, **more):
    return [{"E": 875 * yield_stress, "nu": 0.3, "yield_stress": yield_stress} | more]


def slab(shape, lower, upper, cells, boundary, plane="strain"):
    """In 3D it is one cell thick, and for plane strain between smooth walls."""
    case = {"physics": {"model": "plasticity", "plane": plane}, "material": steel(), "boundary": boundary}
    if dim_of(shape) == 3:
        lower, upper, cells = [*lower, 0], [*upper, (upper[1] - lower[1]) / cells[1]], [*cells, 1]
        case["boundary"] = [
            {k: [*v, 0] if k in ("traction", "displacement") else v for k, v in b.items()} for b in boundary
        ]
        case["boundary"].append({"on": ["zmin", "zmax"] if plane == "strain" else "zmin", "uz": 0})
        del case["physics"]["plane"]
    return case | {"mesh": {"box": {"lower": lower, "upper": upper, "cells": cells, "shape": shape}}}


def quarter_ring(folder, shape, ratio, cells, depth=None):
    """Of the radii 1 and `ratio`. Curves 1 and 3 are its cuts, and 4 its bore."""
    script = f"""Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0}}; Point(3) = {{{ratio}, 0, 0}};
    Point(4) = {{0, {ratio}, 0}}; Point(5) = {{0, 1, 0}}; Line(1) = {{2, 3}}; Circle(2) = {{3, 1, 4}};
    Line(3) = {{4, 5}}; Circle(4) = {{5, 1, 2}}; Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}};
    Transfinite Curve{{1, 3}} = {cells + 1}; Transfinite Curve{{2, 4}} = {cells + 3}; Transfinite Surface{{1}};"""
    are_boxes = shape in ("quadrilateral", "hexahedron")
    script += "Recombine Surface{1};" * are_boxes
    if depth:
        script += f"Extrude{{0, 0, {depth}}}{{Surface{{1}}; Layers{{1}}; {'Recombine;' * are_boxes}}}"
    return {"file": str(model_file(folder, script + f"Mesh {dim_of(shape)};"))}


def cylinder(folder, shape, random, ratio=None, cells=None):
    """In plane strain. A steady pressure outside adds to the limit."""
    ratio, depth = ratio or random.uniform(1.2, 4), 0.5 * (dim_of(shape) == 3)
    outside = random.choice([0, 0.4]) * math.log(ratio) if random else 0

    def at(radius, degrees, z=depth / 2):
        return [radius * math.cos(math.radians(degrees)), radius * math.sin(math.radians(degrees)), z][: dim_of(shape)]

    middle = (1 + ratio) / 2
    boundary = [{"at": at(middle, 0), "uy": 0}, {"at": at(middle, 90), "ux": 0}, {"at": at(1, 45), "pressure": "t"}]
    boundary += [{"at": at(ratio, 45), "pressure": outside}] * bool(outside)
    boundary += [{"at": [at(middle, 45, 0), at(middle, 45, depth)], "uz": 0}] * bool(depth)
    mesh = quarter_ring(folder, shape, ratio, cells or random.integers(1, 3), depth)
    case = {"mesh": mesh, "physics": {"model": "plasticity"}, "material": steel(), "boundary": boundary}
    return case, 2 * SHEAR * math.log(ratio) + outside


def sphere(folder, shape, random, ratio=None, cells=None):
    ratio = ratio or random.uniform(1.2, 3)
    if shape == "hexahedron":
        return cylinder(folder, shape, random)
    middle, physics = (1 + ratio) / 2, {"model": "plasticity"}
    if shape == "tetrahedron":
        script = f"Sphere(1) = {{0, 0, 0, {ratio}, 0, Pi/2, Pi/2}}; Sphere(2) = {{0, 0, 0, 1}};"
        script += "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;} Mesh.MeshSizeFromCurvature = 8;"
        mesh = {"file": str(model_file(folder, OCC + script + "Mesh.MeshSizeMax = 1;"))}
        cuts = (middle / math.sqrt(2) * (1 - np.eye(3))).tolist()
        boundary = [*({"at": at, f"u{axis}": 0} for at, axis in zip(cuts, "xyz")), {"at": [0.577] * 3, "pressure": "t"}]
    else:
        mesh, physics["plane"] = quarter_ring(folder, shape, ratio, cells or random.integers(1, 3)), "axisymmetric"
        boundary = [{"at": [middle, 0], "uy": 0}, {"at": [0.707, 0.707], "pressure": "t"}]
    return {"mesh": mesh, "physics": physics, "material": steel(), "boundary": boundary}, 2 * math.log(ratio)


def punch(folder, shape, random):
    """Prandtl's. The pressure ends anywhere on a facet."""
    half, cells = random.uniform(0.6, 1.4), [int(random.integers(3, 7)), int(random.integers(2, 4))]
    boundary = [{"on": "xmin", "ux": 0}, {"on": ["ymin", "xmax"], "displacement": [0, 0]}]
    boundary.append({"where": f"y > 2.9999 and x < {half}", "pressure": 1})
    return slab(shape, [0, 0], [5, 3], cells, boundary), (2 + math.pi) * SHEAR


def bending(folder, shape, random):
    """With a pull, which moves the neutral axis off the mesh's lines. The traction is that of the plastic section."""
    axis, plane = random.uniform(-0.3, 0.3), random.choice(["strain", "stress"]) if dim_of(shape) == 2 else "strain"
    boundary = [{"on": "xmin", "ux": 0}, {"on": "xmin", "spring": {"tangential": 1}}]
    boundary += [
        {"where": f"x > 2.9999 and y {side} {axis}", "traction": [sign, 0]} for side, sign in ((">", 1), ("<", -1))
    ]
    cells = [int(random.integers(1, 4)), int(random.integers(1, 3))]
    return slab(shape, [0, -0.5], [3, 0.5], cells, boundary, str(plane)), 2 * SHEAR if plane == "strain" else 1


def cracked(folder, shape, random):
    """A quarter of a strip. With a middle crack it slips at 45 degrees, and with two at the edges a sheet necks."""
    if shape == "hexahedron":  # on which it takes minutes
        return punch(folder, shape, random)
    across = int(random.integers(2, 5))
    ligament = int(random.integers(1, min(across, 3))) / across
    in_middle = dim_of(shape) == 3 or random.uniform() < 0.5
    held = f"x > {1 - ligament - 1e-9}" if in_middle else f"x < {ligament + 1e-9}"
    boundary = [{"on": "xmin", "ux": 0}, {"where": f"y < 1e-9 and {held}", "uy": 0}, {"on": "ymax", "traction": [0, 1]}]
    cells = [across, int(random.integers(3, 8))]
    return slab(shape, [0, 0], [1, 2.5], cells, boundary, "strain" if in_middle else "stress"), 2 * SHEAR * ligament


def torsion(folder, shape, random, size=None):
    """A round shaft between stronger collars, or in 2D a disc that is twisted on its bore."""
    if shape == "tetrahedron":
        script = "Cylinder(1) = {0,0,0, 0,0,1, 1}; Cylinder(2) = {0,0,1, 0,0,1, 1}; Mesh.MeshSizeFromCurvature = 8;"
        boundary = [{"at": [0, 0, 0], "displacement": [0, 0, 0]}, {"at": [0, 0, 2], "moment": [0, 0, 1]}]
        return {
            "mesh": {"file": str(model_file(folder, OCC + script)), "size": size or random.uniform(0.6, 1)},
            "physics": {"model": "plasticity"},
            "material": [*steel(), {"region": "volume_2", "yield_stress": 3}],
            "boundary": boundary,
        }, 2 * math.pi * SHEAR / 3
    return sheared_layer(folder, shape, random)


def sheared_layer(folder, shape, random):
    """A weak layer between stronger ones fails in shear."""
    rows = int(random.integers(3, 6))
    weak, strength = int(random.integers(1, rows - 1)) / rows, random.uniform(0.3, 0.7)
    boundary = [{"on": "ymin", "displacement": [0, 0]}, {"on": ["xmin", "xmax"], "uy": 0}]
    boundary.append({"on": "ymax", "traction": [1, 0]})
    case = slab(shape, [0, 0], [2, 1], [2, rows], boundary)
    case["material"][0]["yield_stress"] = f"where(y > {weak} and y < {weak + 1 / rows}, {strength}, 1)"
    return case, SHEAR * strength


FAMILIES = [cylinder, sphere, punch, bending, cracked, torsion]


def problem_of(seed, folder):
    """The case, and its limit load. Slip lines in 3D are asked for at 5% only."""
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    shape = SHAPES[seed // len(FAMILIES) % len(SHAPES)]
    case, limit = family(folder, shape, random)
    is_costly = dim_of(shape) == 3 and family in (punch, cracked)
    tolerance = 0.05 if is_costly or (seed // 24 + seed) % 2 else 0.01
    return case | {"adapt": {"goal": "failure", "tolerance": tolerance, "max_dofs": 400_000}}, limit
