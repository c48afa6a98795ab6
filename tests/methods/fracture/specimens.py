"""The benchmarks of fracture, in N and mm, each from a coarse mesh; and what to measure on them."""

import numpy as np

import parfem
from parfem.parallel import reductions
from tests.support.cases import dim_of
from tests.support.geometry import OCC, model_file

CONCRETE = {"E": 30000, "nu": 0, "strength": 3, "fracture_energy": 0.12}


def bar(shape="quadrilateral", length=200, softening="linear", side=10, pulled_by="force", **material):
    """An even bar with b = 10 and no flaw, whose cells are 25 long."""
    dim = dim_of(shape)
    box = {"lower": [0] * dim, "upper": [length, side, side][:dim], "cells": [length // 25, 1, 1][:dim], "shape": shape}
    pull = {"force": [f"{side ** (dim - 1)}*t", 0, 0][:dim]} if pulled_by == "force" else {"ux": "0.1*t"}
    return {
        "mesh": {"box": box},
        "physics": {"model": "fracture", "length": 10, "softening": softening},
        "material": [CONCRETE | material],
        "boundary": [
            {"on": "xmin", "ux": 0},
            {"on": "ymin", "uy": 0},
            *([{"on": "zmin", "uz": 0}] if dim == 3 else []),
            {"on": "xmax", **pull},
        ],
        "steps": {"control": "path"},
        "probe": [{"name": "travel", "at": [length, 0, 0][:dim], "field": "ux"}],
    }


def panel(shape="quadrilateral", length=10, **physics):
    """Winkler's L-shaped panel, with the fitted material. In 3D it is a fifth as thick, under a fifth of the force."""
    dim = dim_of(shape)
    box = {"lower": [0] * dim, "upper": [500, 500, 20][:dim], "cells": [26, 26, 1][:dim], "shape": shape}
    jack = "abs(y - 250) < 1e-6 and abs(x - 470) <= 10"
    return {
        "mesh": {"box": box | {"remove": "x > 250 and y < 250"}},
        "physics": {
            "model": "fracture",
            **({"plane": "stress", "thickness": 100} if dim == 2 else {}),
            "length": length,
            "softening": "cornelissen",
            "intact": "x > 420 or y < 60",
            **physics,
        },
        "material": [{"E": 20000, "nu": 0.18, "strength": 2.5, "fracture_energy": 0.13}],
        "boundary": [
            {"on": "ymin", "displacement": [0] * dim},
            {"name": "jack", "where": jack, "force": [0, "t"] if dim == 2 else [0, "t/5", 0]},
        ],
        "steps": {"control": "path", "end_below": 0.06},
    }


def panel_curve(cycles):
    """The force, and the mean displacement under it."""
    force = column(cycles, "t")
    share = np.linalg.norm(cycles[0]["loads"]["jack"]["force"]) / force[1]
    return force, np.append(0, column(cycles, "energy")[1:] / (share * force[1:]))


def crack_height(cells, x):
    """Where the middle of a crack passes `x`, from the rows of `broken`."""
    near = cells[abs(cells[:, 0] - x) < 5]
    return np.average(near[:, 1], weights=near[:, -2] * (near[:, -1] - 0.5) ** 2)


_BEAM = """Point(1) = {0, 0, 0}; Point(2) = {25, 0, 0}; Point(3) = {86.5, 0, 0}; Point(4) = {86.5, 25, 0};
Point(5) = {88.5, 25, 0}; Point(6) = {88.5, 0, 0}; Point(7) = {150, 0, 0}; Point(8) = {175, 0, 0};
Point(9) = {175, 50, 0}; Point(10) = {90, 50, 0}; Point(11) = {85, 50, 0}; Point(12) = {0, 50, 0};
For i In {1:12}
  Line(i) = {i, i % 12 + 1};
EndFor
Curve Loop(1) = {1:12}; Plane Surface(1) = {1};
Physical Surface("beam") = {1}; Physical Point("left") = {2}; Physical Point("right") = {7};
Physical Curve("top") = {10};
"""


def beam(folder, shape="triangle", **physics):
    """Gregoire's half-notched beam in three-point bending, with the fitted fracture energy."""
    script = _BEAM + "Recombine Surface{1};" * (shape == "quadrilateral")
    return {
        "mesh": {"file": str(model_file(folder, script, name=f"beam_{shape}")), "size": 8},
        "physics": {
            "model": "fracture",
            "plane": "stress",
            "thickness": 50,
            "length": 2.5,
            "softening": "cornelissen",
            "intact": "abs(x - 87.5) > 40",
            **physics,
        },
        "material": [{"E": 37000, "nu": 0.2, "strength": 3.9, "fracture_energy": 0.07}],
        "boundary": [
            {"on": "left", "displacement": [0, 0]},
            {"on": "right", "uy": 0},
            {"on": "top", "force": [0, "-t"]},
        ],
        "steps": {"control": "path", "end_below": 0.12},
        "probe": [{"name": name, "at": [x, 0], "field": "ux"} for name, x in (("left", 86.5), ("right", 88.5))],
    }


def beam_curve(cycles):
    """The force, and the opening of the notch's mouth."""
    return column(cycles, "t"), column(cycles, "probes", "right") - column(cycles, "probes", "left")


_SQUARE = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 0.5, 0}; Point(4) = {1, 1, 0};
Point(5) = {0, 1, 0}; Point(6) = {0, 0.5 + 1e-5, 0}; Point(7) = {0.5, 0.5, 0}; Point(8) = {0, 0.5 - 1e-5, 0};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8}; Plane Surface(1) = {1};
Physical Surface("square") = {1}; Physical Curve("bottom") = {1}; Physical Curve("top") = {4};
"""


def square(folder, shape="triangle", length=0.02, **physics):
    """Miehe's square with a slit, pulled at the top."""
    script = _SQUARE + "Recombine Surface{1};" * (shape == "quadrilateral")
    return {
        "mesh": {"file": str(model_file(folder, script, name=f"square_{shape}")), "size": 0.075},
        "physics": {"model": "fracture", "length": length, **physics},
        "material": [{"E": 210000, "nu": 0.3, "strength": 2445, "fracture_energy": 2.7}],
        "boundary": [{"on": "bottom", "displacement": [0, 0]}, {"on": "top", "uy": "0.01*t"}],
        "steps": {"control": "path"},
    }


_PRISM = OCC + (
    "Box(1) = {-200, -50, 0, 400, 100, 100}; Box(2) = {-2.5, -100, 50, 5, 200, 60};\n"
    "Rotate{{0, 0, 1}, {0, 0, 0}, Pi/4}{Volume{2};}\nBooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
)


def prism(folder, length=10, **physics):
    """Brokenshire's prism with a skew notch, twisted by a couple of t times 250."""
    shear = "250*t/(100^4/6)"
    mouth = 2.5 / 2**0.5
    return {
        "mesh": {"file": str(model_file(folder, _PRISM, name="prism")), "size": 25},
        "physics": {
            "model": "fracture",
            "length": length,
            "softening": "cornelissen",
            "intact": "abs(x) > 150",
            **physics,
        },
        "material": [{"E": 35000, "nu": 0.2, "strength": 2.3, "fracture_energy": 0.08}],
        "boundary": [
            {"at": [-200, 0, 50], "displacement": [0, 0, 0]},
            {"at": [200, 0, 50], "traction": [0, f"(z - 50)*{shear}", f"-y*{shear}"]},
        ],
        "steps": {"control": "path", "end_below": 0.15},
        "probe": [{"name": name, "at": [s * mouth, s * mouth, 100]} for name, s in (("left", -1), ("right", 1))],
    }


def prism_curve(cycles):
    """The force of the couple, and the opening in the middle of the notch."""
    parting = column(cycles, "probes", "right") - column(cycles, "probes", "left")
    return column(cycles, "t"), parting @ [0.5**0.5, 0.5**0.5, 0]


def twist(cells, height):
    """The angle in plan between the prism's crack and its cross-section, at one height. The notch has 45 degrees."""
    near = cells[(abs(cells[:, 2] - height) < 4) & (abs(cells[:, 1]) < 40)]
    return np.degrees(
        np.arctan(-np.polyfit(near[:, 1], near[:, 0], 1, w=np.sqrt(near[:, -2]) * (near[:, -1] - 0.5))[0])
    )


_SLANTED = OCC + (
    "Rectangle(1) = {-8, -8, 0, 16, 16};\n"
    "Point(11) = {-1, 0, 0}; Point(12) = {0, -0.002, 0}; Point(13) = {1, 0, 0}; Point(14) = {0, 0.002, 0};\n"
    "For i In {0:3}\nLine(11 + i) = {11 + i, 11 + (i + 1) % 4};\nEndFor\n"
    "Curve Loop(11) = {11:14}; Plane Surface(2) = {11}; Rotate{{0, 0, 1}, {0, 0, 0}, Pi/4}{Surface{2};}\n"
    "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};\n"
)


def slanted_crack(folder, length=0.02):
    """A wide plate in tension, with a crack of half length 1 at 45 degrees. The characteristic length is 0.22."""
    return {
        "mesh": {"file": str(model_file(folder, _SLANTED, name="slanted")), "size": 0.6},
        "physics": {"model": "fracture", "plane": "stress", "length": length},
        "material": [{"E": 1000, "nu": 0.3, "strength": 1, "fracture_energy": 2e-4}],
        "boundary": [
            {"at": [0, -8], "uy": 0},
            {"where": "y < -7.999 and x < -7", "ux": 0},
            {"at": [0, 8], "traction": [0, "t"]},
        ],
        "steps": {"control": "path", "end_below": 0.8},
    }


def kink_angle(cells, reach=0.3):
    """In degrees from the slanted crack, of the line through the new crack within `reach` of the tips."""
    offsets = cells[:, :2] * np.sign(cells[:, :1]) - 0.5**0.5
    near = np.linalg.norm(offsets, axis=1) < reach
    slope = np.polyfit(*offsets[near].T, 1, w=np.sqrt(cells[near, 2]) * (cells[near, 3] - 0.5))[0]
    return 45 - np.degrees(np.arctan(slope))


def column(cycles, *keys):
    """One value of every step, after a zero for the unloaded body."""
    values = cycles
    for key in keys:
        values = [value[key] for value in values]
    return np.array([0 * np.array(values[0]), *values], float)


def work_under(load, travel, until=np.inf):
    if until < travel.max():
        load, travel = (
            np.append(load[travel < until], np.interp(until, travel, load)),
            np.append(travel[travel < until], until),
        )
    return (load[1:] + load[:-1]) / 2 @ np.diff(travel)


def broken(comm, case, *overrides):
    """The summary, and the centres, volumes and damage of all cells that are damaged by over a half."""
    result = parfem.run(parfem.Case.from_dict(case), overrides=overrides, comm=comm)
    solution = result.solution
    rows = np.column_stack([solution.forest.centres, solution.band.cells.volumes, solution.cell_damage])
    assert reductions.count(comm, len(rows)) == result.summary["cycles"][-1]["cells"]
    return result.summary, np.concatenate(comm.allgather(rows[solution.cell_damage > 0.5]))


def lug_on_its_pin(folder, clearance=0.0, **joint):
    """Half of a cast-iron lug in plane stress, which only its pin holds."""
    script = OCC + (
        "Rectangle(1) = {-60, 0, 0, 60, 25}; Disk(2) = {0, 0, 0, 25}; Rectangle(3) = {-30, 0, 0, 60, 30};"
        "BooleanIntersection(4) = {Surface{2}; Delete;}{Surface{3};};"
        "BooleanUnion(5) = {Surface{1}; Delete;}{Surface{4}; Delete;}; Disk(20) = {0, 0, 0, 12.5};"
        "BooleanDifference(21) = {Surface{5}; Delete;}{Surface{20}; Delete;};"
        f"Disk(22) = {{0, 0, 0, {12.5 - clearance}}};"
        "BooleanIntersection(23) = {Surface{22}; Delete;}{Surface{3}; Delete;};"
        'Physical Surface("lug") = {21}; Physical Surface("pin") = {23};'
    )
    iron = {"E": 100e3, "nu": 0.26, "strength": 200, "fracture_energy": 2.7}
    return {
        "mesh": {"file": str(model_file(folder, script)), "size": 5},
        "physics": {"model": "fracture", "plane": "stress"},
        "material": [iron, {"region": "pin", "E": 210e3, "strength": 2000, "fracture_energy": 300}],
        "joint": [{"name": "bore", "between": ["lug", "pin"]} | joint],
        "boundary": [{"where": "y < 1e-6", "uy": 0}, {"at": [0, 0], "ux": 0}, {"at": [-60, 10], "force": [-1000, 0]}],
    }
