"""Seeded bars, each with a hot spot near a sharp corner, a support's edge or a load's rim.

A bar is half of a section, along y. It is solved in plane strain or as a ring, in 2D, or in 3D as a slab or a wedge
between sliding faces. So one 2D reference serves each, and a 3D mesh knows nothing of that.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

E, NU, PULL = 210e3, 0.3, 100.0


class Side(NamedTuple):
    """From `start` to the next side's, straight or around a `centre`. Its `condition` is part of a [[boundary]]."""

    start: tuple
    condition: dict | None = None
    centre: tuple | None = None


@dataclass
class Bar:
    length: float
    width: float
    radius: float  # of the hot spot
    sides: list = field(default_factory=list)  # anticlockwise
    hole: tuple | None = None
    rough: list = field(default_factory=list)  # the corners and rims
    is_ring: bool = False
    is_solid: bool = False
    is_coarse: bool = False  # whether its script makes a first mesh of its own, with a few cells around the hot spot
    degree: int = 2
    tolerance: float = 0.01

    @property
    def hot_spot(self):
        """Its centre."""
        return self.hole or next(side.centre for side in self.sides if side.centre)

    def outline(self, base, outer, top_width=None):
        top = (top_width or self.width, self.length)
        axis = Side((0, self.length), {"ux": 0})
        self.sides = [Side((0, 0), base), *outer, Side(top, {"traction": [0, PULL]}), axis]

    def notch(self, y):
        """Half a circle, cut into the outer side."""
        x, r = self.width, self.radius
        return [Side((x, y - r), None, (x, y)), Side((x - r, y), None, (x, y)), Side((x, y + r))]


ROLLER, CLAMP = {"uy": 0}, {"displacement": [0, 0]}


def hole_beside_a_clamp(bar, random):
    x, y = bar.radius * random.uniform(1.8, 4, 2)
    bar.outline(CLAMP, [Side((bar.width, 0))])
    bar.hole, bar.rough = (bar.width - x, y), [(bar.width, 0)]


def notch_beside_a_clamp(bar, random):
    bar.outline(CLAMP, [Side((bar.width, 0)), *bar.notch(bar.radius * random.uniform(2, 6))])
    bar.rough = [(bar.width, 0)]


def notch_beside_a_load(bar, random):
    """A pressure, or a pressure and a shear."""
    y, x = bar.length * random.uniform(0.3, 0.4), bar.width
    first = y + bar.radius * random.uniform(1.3, 3)
    last = first + bar.radius * random.uniform(1, 4)
    load = {"traction": [-PULL * random.uniform(0.2, 1), PULL * random.choice([0, random.uniform(-0.3, 0.3)])]}
    bar.outline(ROLLER, [Side((x, 0)), *bar.notch(y), Side((x, first), load), Side((x, last))])
    bar.rough = [(x, first), (x, last)]


def fillet_beside_a_slot(bar, random):
    """The slot is cut into the shoulder's outer side, and has a flat floor."""
    r, x, y = bar.radius, bar.width, bar.length * random.uniform(0.5, 0.6)
    step, wall, height = r * random.uniform(2, 4), r * random.uniform(0.5, 2), r * random.uniform(1, 3)
    floor, low, high = x - step * random.uniform(0.2, 0.45), y - wall - height, y - wall
    slot = [(x, low), (floor, low), (floor, high), (x, high), (x, y)]
    fillet = [Side((x - step + r, y), None, (x - step + r, y + r)), Side((x - step, y + r))]
    bar.outline(ROLLER, [Side((x, 0)), *map(Side, slot), *fillet], x - step)
    bar.rough = slot[1:3]


def hole_beside_a_bend(bar, random):
    """The outer side has a blunt, sharp V."""
    r, x, y = bar.radius, bar.width, bar.length * random.uniform(0.4, 0.6)
    half = r * random.uniform(2, 6)
    tip = (x - half * math.tan(math.radians(random.uniform(4, 12))), y)
    bar.outline(ROLLER, [Side((x, 0)), Side((x, y - half)), Side(tip), Side((x, y + half))])
    bar.hole, bar.rough = (tip[0] - r * random.uniform(1.8, 3), y + r * random.uniform(-3, 3)), [tip]


FAMILIES = [hole_beside_a_clamp, notch_beside_a_clamp, notch_beside_a_load, fillet_beside_a_slot, hole_beside_a_bend]


def bar_of(seed):
    """The hot spot is 1/300 to 1/15 of the length across. Every third bar is solved in 3D."""
    random = np.random.default_rng(seed)
    length = 10 ** random.uniform(0.5, 2.7)
    bar = Bar(length, length * random.uniform(0.25, 0.4), length / 2 / 15 / 20 ** random.uniform())
    bar.is_ring, bar.is_solid = bool(random.integers(2)), seed % 3 == 0
    bar.tolerance = float(random.choice([0.02, 0.03, 0.05] if bar.is_solid else [0.01, 0.02, 0.05]))
    FAMILIES[seed % len(FAMILIES)](bar, random)
    bar.is_coarse, bar.degree = random.uniform() < 0.6, 1 if random.uniform() < 0.25 and not bar.is_solid else 2
    return bar


def section_script(bar):
    """Side n is the curve n + 1, and the section the surface 1."""
    lines, count = ['SetFactory("OpenCASCADE");'], len(bar.sides)
    lines += [f"Point({n}) = {{{side.start[0]!r}, {side.start[1]!r}, 0}};" for n, side in enumerate(bar.sides, 1)]
    for n, side in enumerate(bar.sides, 1):
        if side.centre is None:
            lines.append(f"Line({n}) = {{{n}, {n % count + 1}}};")
        else:
            lines.append(f"Point({100 + n}) = {{{side.centre[0]!r}, {side.centre[1]!r}, 0}};")
            lines.append(f"Circle({n}) = {{{n}, {100 + n}, {n % count + 1}}}; Delete {{Point{{{100 + n}}};}}")
    lines.append(f"Curve Loop(1) = {{1:{count}}};")
    if bar.hole:
        lines.append(f"Circle(100) = {{{bar.hole[0]!r}, {bar.hole[1]!r}, 0, {bar.radius!r}}}; Curve Loop(2) = {{100}};")
    return "\n".join([*lines, f"Plane Surface(1) = {{1{', 2' * bool(bar.hole)}}};\n"]).replace("np.float64", "")


def case_of(bar, folder):
    script, boundary = section_script(bar), []
    depth = max(5 * bar.radius, bar.length / 30)
    angle = depth / bar.width

    def place(x, y, across):
        if not bar.is_solid:
            return [x, y]
        turned = [x * math.cos(angle * across), y, -x * math.sin(angle * across)]
        return turned if bar.is_ring else [x, y, depth * across]

    for side, following in zip(bar.sides, [*bar.sides[1:], bar.sides[0]]):
        x, y = np.mean([side.start, following.start], axis=0).tolist()
        if side.condition and not (bar.is_ring and x == 0):
            boundary.append({"at": place(x, y, 0.5)} | _in_space(bar, side.condition))
    physics = {"model": "elasticity", "degree": bar.degree}
    if bar.is_solid:
        motion = f"{{0, 1, 0}}, {{0, 0, 0}}, {angle!r}" if bar.is_ring else f"0, 0, {depth!r}"
        script += f"Extrude {{{motion}}} {{Surface{{1}};}}\n"
        boundary += [{"at": place(bar.width / 3, 0.8 * bar.length, across), "sliding": True} for across in (0, 1)]
    else:
        physics["plane"] = "axisymmetric" if bar.is_ring else "strain"
    if bar.is_coarse:
        script += _coarse_mesh(bar)
    (path := folder / "bar.geo").write_text(script)
    return {
        "mesh": {"file": str(path)},
        "physics": physics,
        "material": [{"E": E, "nu": NU}],
        "boundary": boundary,
        "adapt": {"goal": "peak", "tolerance": bar.tolerance, "max_dofs": 500_000},
    }


def _coarse_mesh(bar):
    """Ten cells to the circle at the hot spot, which grow by half of their distance from it."""
    x, y = bar.hot_spot
    radial = "Sqrt(x^2 + z^2)" if bar.is_ring else "x"
    size = f"{bar.radius / 8:.9f} + Sqrt(({radial} - {x:.9f})^2 + (y - {y:.9f})^2) / 2"
    return (
        f'Field[1] = MathEval; Field[1].F = "Min({size}, {bar.width / 2:.9f})"; Background Field = 1;\n'
        f"Mesh.MeshSizeExtendFromBoundary = 0; Mesh.LcIntegrationPrecision = 1e-3; Mesh {2 + bar.is_solid};\n"
    )


def _in_space(bar, condition):
    ((key, value),) = condition.items()
    if not bar.is_solid or not isinstance(value, list):
        return condition
    if key == "traction" and bar.is_ring and value[0]:
        return {key: [f"{value[0]}*x/hypot(x, z)", value[1], f"{value[0]}*z/hypot(x, z)"]}
    return {key: [*value, 0]}
