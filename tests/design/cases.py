"""Small design checks with closed forms."""

import math

from tests.support.cases import dim_of

STEEL = {"E": 200e3, "nu": 0.3}
A, B, HOT = 1.0, 2.0, 100.0  # a thick cylinder's radii, and how much warmer its bore is


def solid(mesh, boundary, plane=None, material=STEEL, physics=None, **more):
    physics = {"model": "elasticity", "degree": 2} | ({"plane": plane} if plane else {}) | (physics or {})
    return {"mesh": mesh, "physics": physics, "material": material, "boundary": boundary} | more


def bar(shape, length=10, cells=1):
    """Of unit section, around the x axis."""
    dim = dim_of(shape)
    lower, upper = [0, -0.5, -0.5][:dim], [length, 0.5, 0.5][:dim]
    return {"box": {"lower": lower, "upper": upper, "cells": [length * cells, cells, cells][:dim], "shape": shape}}


def cylinder(folder, dim, **more):
    """A quarter from CAD, in plane strain; or with `dim` 1, a ring. Its radius runs along x."""
    if dim == 1:
        mesh = {"box": {"lower": [A, 0], "upper": [B, 0.5], "cells": [2, 1], "shape": "quadrilateral"}}
        return solid(mesh, [{"on": ["ymin", "ymax"], "uy": 0}], "axisymmetric", **more)
    made = "Disk({0}) = {{0, 0, 0, {1}}};" if dim == 2 else "Cylinder({0}) = {{0, 0, 0, 0, 0, 0.5, {1}}};"
    corner, kind = ("Rectangle(4) = {0, 0, 0, 3, 3};", "Surface") if dim == 2 else ("Box(4) = {0,0,0,3,3,1};", "Volume")
    (folder / "tube.geo").write_text(
        f'SetFactory("OpenCASCADE"); {made.format(1, B)} {made.format(2, A)} {corner}\n'
        f"BooleanDifference(3) = {{{kind}{{1}}; Delete;}}{{{kind}{{2}}; Delete;}};\n"
        f"BooleanIntersection(5) = {{{kind}{{3}}; Delete;}}{{{kind}{{4}}; Delete;}};\n"
    )
    supports = [{"where": "x < 1e-6", "ux": 0}, {"where": "y < 1e-6", "uy": 0}]
    supports += [{"where": "z < 1e-6 or z > 0.499999", "uz": 0}] * (dim == 3)
    return solid({"file": str(folder / "tube.geo")}, supports, **more)


def on_radius(radius, dim):
    return {1: [radius, 0.25], 2: [0.6 * radius, 0.8 * radius], 3: [0.6 * radius, 0.8 * radius, 0.25]}[dim]


def heated_cylinder(folder, dim):
    """Its heat case is a file of its own."""
    plane = 'plane = "axisymmetric"' * (dim == 1)
    (folder / "heat.toml").write_text(
        f'[physics]\nmodel = "diffusion"\n{plane}\n[[material]]\nconductivity = 50\n'
        f"[[boundary]]\nat = {on_radius(A, dim)}\nvalue = {HOT + 20}\n"
        f"[[boundary]]\nat = {on_radius(B, dim)}\nvalue = 20\n"
    )
    at = {1: [A, 0.25], 2: [A, 0], 3: [A, 0, 0.25]}[dim]
    probes = [
        {"name": "hoop", "at": at, "field": "stress_hoop" if dim == 1 else "stress_yy"},
        {"name": "middle", "at": on_radius(1.5, dim), "field": "temperature"},
    ]
    physics = {"temperature": {"case": str(folder / "heat.toml"), "reference": 20}}
    return cylinder(folder, dim, material=STEEL | {"expansion": 1e-5}, physics=physics, probe=probes)


def hoop_stress_of_heat():
    """At the bore. Timoshenko and Goodier, Theory of Elasticity, on the long circular cylinder."""
    log = math.log(B / A)
    return STEEL["E"] * 1e-5 * HOT / (2 * (1 - STEEL["nu"]) * log) * (1 - 2 * B**2 / (B**2 - A**2) * log)


def von_mises(a, b, c):
    return math.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2)


def linearised_lame():
    """Under a unit pressure, in plane strain: the stresses are k (1 -+ B^2 / r^2)."""
    k, thickness = A**2 / (B**2 - A**2), B - A
    mean = k * B / A
    bending = 6 * k * B**2 / thickness**2 * ((A + B) / 2 * (1 / A - 1 / B) - math.log(B / A))
    radial, hoop, axial = k - mean, k + mean, 2 * STEEL["nu"] * k
    return {
        "membrane": von_mises(radial, hoop, axial),
        "all_bending": von_mises(radial - bending, hoop + bending, axial),
        "bending_in_wall": von_mises(radial, hoop + bending, axial),
    }
