"""Small assemblies, most with known answers. Units are N, mm and MPa."""

import math

import numpy as np
from mpi4py import MPI

import parfem
from parfem.io.xdmf import _vtk_nodes
from tests.support.cases import SHAPES, dim_of, summary_of
from tests.support.geometry import OCC, model_file

E, NU = 210e3, 0.3
STEEL = [{"E": E, "nu": NU}]
E_STAR = E / (2 * (1 - NU**2))


def case_of(mesh, boundary, plane=None, model="elasticity", degree=2, **more):
    physics = {"model": model, "degree": degree} | ({"plane": plane} if plane else {})
    mesh = mesh if isinstance(mesh, dict) else {"file": str(mesh)}
    return {"mesh": mesh, "physics": physics, "material": STEEL, "boundary": boundary} | more


def named(dim, **tags):
    return "".join(f'Physical {("Surface", "Volume")[dim - 2]}("{name}") = {{{tag}}};' for name, tag in tags.items())


def stacked_blocks(folder, shape, apart=False, cells=2):
    """A mesh file of two unit blocks, "lower" and "upper", along the last axis. They share nodes unless `apart`."""
    dim = dim_of(shape)
    grid = parfem.box(MPI.COMM_SELF, [0] * dim, [1] * (dim - 1) + [2], [cells] * (dim - 1) + [2 * cells], shape)
    space = parfem.Space(grid)
    points, is_upper = space.coordinates.copy(), grid.centres[:, -1] > 1
    nodes = _vtk_nodes(space, points, grid.shapes[0], np.arange(len(grid)))
    points[:, 0] += 0.2 / cells * np.sin(np.pi * points[:, 0]) * np.cos(3 * points[:, 1:].sum(axis=1))
    if apart:
        nodes[is_upper] += len(points)
        points = np.vstack([points, points])
    text = "*NODE\n" + "".join(f"{n}, {', '.join(map(repr, x))}\n" for n, x in enumerate(points.tolist(), 1))
    text += f"*ELEMENT, TYPE={dict(zip(SHAPES, ['CPS3', 'CPS4', 'C3D4', 'C3D8']))[shape]}\n"
    text += "".join(f"{n}, {', '.join(map(str, row))}\n" for n, row in enumerate((nodes + 1).tolist(), 1))
    for name, members in {"lower": ~is_upper, "upper": is_upper}.items():
        text += f"*ELSET, ELSET={name}\n" + "".join(f"{n + 1},\n" for n in np.flatnonzero(members))
    (path := folder / f"{shape}.inp").write_text(text)
    return path


def patch(folder, shape, pressure=7.0, **more):
    """The upper block is held by contact alone along the last axis, and is twice as stiff."""
    dim = dim_of(shape)
    last = "xyz"[dim - 1]
    boundary = [{"where": f"{axis} < 1e-9", f"u{axis}": 0, "name": axis} for axis in "xyz"[:dim]]
    boundary.append({"where": f"{last} > 2 - 1e-9", "pressure": pressure, "name": "top"})
    case = case_of(stacked_blocks(folder, shape, **more), boundary, "stress" if dim == 2 else None)
    materials = [{"E": E, "nu": 0.15}, {"region": "upper", "E": 2 * E, "nu": 0.3}]
    return case | {"material": materials, "joint": [{"name": "j", "between": ["upper", "lower"]}]}


def hertz(folder, plane, radius=10.0, load=1000.0, size=8.0, **joint):
    """Half of a roller, or a ball, as a gap between two blocks. The upper one is held by contact alone."""
    text = OCC + f"Rectangle(1) = {{0, {-size}, 0, {size}, {size}}}; Rectangle(2) = {{0, 0, 0, {size}, {size}}};"
    boundary = [
        {"where": f"y < {-0.999999 * size}", "uy": 0, "name": "floor"},
        {"where": f"y > {0.999999 * size}", "force": [0, -load / (1 + (plane == "strain"))], "name": "top"},
    ] + [{"where": f"x < {1e-7 * size}", "ux": 0, "name": "mirror"}] * (plane == "strain")
    mesh = {"file": str(model_file(folder, text + named(2, base=1, ball=2))), "size": size / 3}
    return case_of(
        mesh, boundary, plane, joint=[{"name": "j", "between": ["ball", "base"], "gap": f"x^2/{2 * radius}"} | joint]
    )


def hertz_in_3d(folder, radius=10.0, load=1000.0, size=8.0):
    """A quarter of the ball."""
    text = OCC + "".join(f"Box({n}) = {{0, 0, {(n - 2) * size}, {size}, {size}, {size}}};" for n in (1, 2))
    boundary = [
        {"where": f"z < {-size + 1e-6}", "uz": 0},
        {"where": f"z > {size - 1e-6}", "force": [0, 0, -load / 4]},
        *({"where": f"{axis} < 1e-6", f"u{axis}": 0} for axis in "xy"),
    ]
    mesh = {"file": str(model_file(folder, text + named(3, base=1, ball=2))), "size": size / 2}
    return case_of(
        mesh, boundary, joint=[{"name": "j", "between": ["ball", "base"], "gap": f"(x^2 + y^2)/{2 * radius}"}]
    )


def hertz_line(radius=10.0, load=1000.0):
    half_width = math.sqrt(4 * load * radius / (math.pi * E_STAR))
    return half_width, 2 * load / (math.pi * half_width)


def hertz_sphere(radius=10.0, load=1000.0):
    half_width = (3 * load * radius / (4 * E_STAR)) ** (1 / 3)
    return half_width, 3 * load / (2 * math.pi * half_width**2)


def shrink_fit(folder, dim, interference=0.02, suffix=".geo", scale=1.0):
    """A quarter of two rings with the radii 20, 40 and 60. The inner one is drawn too large."""
    text = OCC
    for tag, inner, outer in [(1, 20, 40 + interference), (2, 40, 60)]:
        for n, radius in enumerate([outer, inner], 10 * tag):
            solid = f"Disk({n}) = {{0, 0, 0, {radius * scale}}};" if dim == 2 else ""
            text += solid or f"Cylinder({n}) = {{0, 0, 0, 0, 0, {10 * scale}, {radius * scale}}};"
        kind = ("Surface", "Volume")[dim - 2]
        box = f"Rectangle(5) = {{0, 0, 0, {70 * scale}, {70 * scale}}};"
        text += box if dim == 2 else f"Box(5) = {{0, 0, 0, {70 * scale}, {70 * scale}, {10 * scale}}};"
        text += f"BooleanDifference(6) = {{{kind}{{{10 * tag}}}; Delete;}}{{{kind}{{{10 * tag + 1}}}; Delete;}};"
        text += f"BooleanIntersection({tag}) = {{{kind}{{6}}; Delete;}}{{{kind}{{5}}; Delete;}};\n"
    boundary = [{"where": f"{axis} < {1e-6 * scale}", f"u{axis}": 0, "name": axis} for axis in "xyz"[:dim]]
    mesh = {
        "file": str(model_file(folder, text + named(dim, shaft=1, hub=2) * (suffix == ".geo"), suffix)),
        "size": 15 * scale,
    }
    return case_of(mesh, boundary, "stress" if dim == 2 else None, joint=[{"name": "fit"}])


def persson(folder, clearance, load=1000.0, radius=10.0):
    """Half of a pin in a plate 30 times its size, in plane stress. A small bore's worth of force pushes it along x."""
    big = 30 * radius
    text = OCC + (
        f"Disk(5) = {{0, 0, 0, {big}}}; Disk(6) = {{0, 0, 0, {radius}}}; Disk(7) = {{0, 0, 0, {radius - clearance}}};"
        f"Rectangle(8) = {{{-big}, 0, 0, {2 * big}, {big}}};"
        "BooleanDifference(9) = {Surface{5}; Delete;}{Surface{6}; Delete;};"
        "BooleanIntersection(1) = {Surface{9}; Delete;}{Surface{8};};"
        "BooleanIntersection(2) = {Surface{7}; Delete;}{Surface{8}; Delete;};"
        f"Disk(10) = {{0, 0, 0, {radius / 10}}};"
        "BooleanDifference(3) = {Surface{2}; Delete;}{Surface{10}; Delete;};"
    )
    boundary = [
        {"where": "y < 1e-6", "uy": 0, "name": "mirror"},
        {"where": f"x^2 + y^2 > {0.999 * big**2}", "displacement": [0, 0], "name": "rim"},
        {
            "at": [[-0.06 * radius, 0.08 * radius], [0.06 * radius, 0.08 * radius]],
            "force": [load / 2, 0],
            "name": "push",
        },
    ]
    mesh = model_file(folder, text + named(2, plate=1, pin=3))
    return case_of(mesh, boundary, "stress", joint=[{"name": "bore", "between": ["pin", "plate"]}])


def cattaneo(folder, friction=0.3, radius=10.0, size=8.0):
    """A whole roller. It is pressed down as t goes to 0.5, and then pushed with about half of what friction holds."""
    text = OCC + "".join(f"Rectangle({n}) = {{{-size}, {(n - 2) * size}, 0, {2 * size}, {size}}};" for n in (1, 2))
    sideways = f"{friction * 425}*max(2*t - 1, 0)"
    boundary = [
        {"where": f"y < {-size + 1e-6}", "displacement": [0, 0], "name": "floor"},
        {"where": f"y > {size - 1e-6}", "uy": "-0.019*min(2*t, 1)", "force": [sideways, 0], "name": "top"},
    ]
    mesh = {"file": str(model_file(folder, text + named(2, base=1, roller=2))), "size": size / 2}
    joint = {"name": "j", "between": ["roller", "base"], "gap": f"x^2/{2 * radius}", "friction": friction}
    return case_of(mesh, boundary, "strain", joint=[joint], steps={"count": 2})


def wedge(folder, push, friction=0.3):
    """A wedge on a slope of 1 in 10, with a weight of 1,000 and then a `push` uphill."""
    corners = [(-5, -3), (15, -3), (15, 1.5), (-5, -0.5), (0, 0), (10, 1), (10, 3), (0, 3)]
    text = OCC + "".join(f"Point({n}) = {{{x}, {y}, 0}};" for n, (x, y) in enumerate(corners, 1))
    for tag, first in [(1, 1), (2, 5)]:
        text += "".join(f"Line({first + n}) = {{{first + n}, {first + (n + 1) % 4}}};" for n in range(4))
        text += f"Curve Loop({tag}) = {{{first}:{first + 3}}}; Plane Surface({tag}) = {{{tag}}};"
    boundary = [
        {"at": [5, -3], "displacement": [0, 0], "name": "floor"},
        {"at": [5, 3], "force": [0, -1000], "name": "weight"},
        {"at": [0, 1.5], "name": "push"} | push,
    ]
    mesh = {"file": str(model_file(folder, text + named(2, slope=1, wedge=2))), "size": 1.5}
    return case_of(mesh, boundary, "stress", joint=[{"name": "j", "between": ["wedge", "slope"], "friction": friction}])


def bolted_sleeves(folder, dim=2, pull=0.0, preload=20e3, **joint):
    """A bolt of radius 5 with its nut clamps two sleeves, each 10 long. It is a ring about y, or a quarter in 3D."""
    pieces = {1: (0, -15, 5, 30), 2: (0, 10, 9, 5), 3: (0, -15, 9, 5), 4: (6, 0, 9, 10), 5: (6, -10, 9, 10)}
    text = OCC + "".join(f"Rectangle({n}) = {{{x}, {y}, 0, {w}, {h}}};" for n, (x, y, w, h) in pieces.items())
    text += "BooleanUnion(6) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};"
    tags = {"bolt": 6, "upper": 4, "lower": 5}
    if dim == 3:
        text += "".join(f"Extrude{{{{0, 1, 0}}, {{0, 0, 0}}, -Pi/2}}{{Surface{{{n}}};}}" for n in tags.values())
        tags = dict(zip(tags, [1, 2, 3]))
    share, side = 1 if dim == 2 else 0.25, [15] if dim == 2 else [15 / 2**0.5]
    boundary = [
        {"at": [*side, -5, *side][:dim], "uy": 0, "name": "held"},
        {"at": [*side, 5, *side][:dim], "force": [0, f"{share * pull}*t", 0][:dim], "name": "pull"},
    ] + [{"where": f"{axis} < 1e-6", f"u{axis}": 0, "name": axis} for axis in "xz" if dim == 3]
    mesh = {"file": str(model_file(folder, text + named(dim, **tags))), "size": 4}
    bolts = [{"name": "m10", "at": [1, 2, 1][:dim], "preload": share * preload}]
    return case_of(mesh, boundary, "axisymmetric" if dim == 2 else None, joint=[joint], bolt=bolts)


def pinned_lug(folder, clearance=0.0, suffix=".geo"):
    """A quarter of a lug, 40 wide and 10 thick, and of its pin of radius 10. The case has no joint."""
    text = OCC + (
        "Box(1) = {-60, 0, 0, 60, 20, 5}; Cylinder(2) = {0, 0, 0, 0, 0, 5, 20, Pi};"
        "BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;}; Cylinder(4) = {0, 0, -1, 0, 0, 7, 10};"
        "BooleanDifference(5) = {Volume{3}; Delete;}{Volume{4}; Delete;};"
        f"Cylinder(6) = {{0, 0, 0, 0, 0, 5, {10 - clearance}, Pi}};"
    )
    boundary = [
        {"where": "x < -59.999", "ux": 0, "name": "x"},
        *({"where": f"{axis} < 1e-6", f"u{axis}": 0, "name": axis} for axis in "yz"),
        {"at": [0, 5, 5], "force": [2500, 0, 0], "name": "pull"},
    ]
    return case_of(model_file(folder, text + named(3, lug=5, pin=6) * (suffix == ".geo"), suffix), boundary)


def solved(comm, case, *overrides):
    """The summary, with the `codes` of its warnings and its `last` cycle."""
    summary = summary_of(comm, case, *overrides)
    return summary | {"codes": [each["code"] for each in summary["warnings"]], "last": summary["cycles"][-1]}
