"""Seeded problems whose answers are known in closed form, and the true error of a run of each."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import sympy

import parfem
from tests.support.cases import SHAPES, dim_of
from tests.support.geometry import OCC, RING, model_file

TOLERANCES = (0.05, 0.01, 0.002)
AXES = "xyz"


@dataclass
class Known:
    case: dict
    goal: float | None = None  # the true value of what the run refines for, if not the energy norm
    norm: float | None = None  # the energy norm of the solution without its offset, if the energy is not that


def value_of(formula, point):
    return float(sympy.sympify(formula).subs(dict(zip(AXES, point))))


class Draw:
    """Degree 1 is left out where the tolerance in the energy norm would take it millions of unknowns."""

    def __init__(self, seed, folder):
        self.random, self.folder = np.random.default_rng(seed), folder
        self.tolerance = TOLERANCES[seed // len(FAMILIES) % 3]

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def between(self, low, high):
        return round(float(self.random.uniform(low, high)), 3)

    def degree(self, dim, for_goal=False):
        finest = {2: 0.01, 3: 0.05}[dim] / (5 if for_goal else 1)
        return self.pick(1, 2) if self.tolerance >= finest else 2

    def box(self, shape):
        """A few cells along each side, often only one across a thin last side."""
        dim, thin = dim_of(shape), self.pick(False, False, True)
        cells = [self.pick(1, 2, 3, 4) for _ in range(dim - 1)] + [1 if thin else self.pick(1, 2, 3)]
        return {"lower": [0] * dim, "upper": [1] * (dim - 1) + [0.2 if thin else 1], "cells": cells, "shape": shape}

    def wave(self, dim):
        fastest = 4 if dim == 2 else 1.5
        return "*".join(f"sin({self.between(0.5, fastest)}*{axis} + {self.between(0.3, 1.2)})" for axis in AXES[:dim])

    def point(self, box):
        return [self.between(0.1, 0.9) * side for side in box["upper"]]

    def case(self, mesh, physics, material, boundary, **more):
        adapt = {"tolerance": self.tolerance, "max_dofs": 300_000, "max_cycles": 40} | more.pop("adapt", {})
        return {"mesh": mesh, "physics": physics, "material": [material], "boundary": boundary, "adapt": adapt, **more}


def _scalar(draw, box, u, degree, conductivity=1, physics=None, **more):
    sides = [f"{axis}{end}" for axis in AXES[: len(box["cells"])] for end in ("min", "max")]
    boundary = [{"on": sides[:2], "value": "exact"}, {"on": sides[2:], draw.pick("value", "flux"): "exact"}]
    physics = {"model": "diffusion", "degree": degree} | (physics or {})
    return draw.case({"box": box}, physics, {"conductivity": conductivity}, boundary, exact={"u": u}, **more)


def _solid(draw, box, u, degree, method="galerkin", **more):
    sides = [f"{axis}{end}" for axis in AXES[: len(u)] for end in ("min", "max")]
    boundary = [{"on": sides[0], "displacement": "exact"}, {"on": sides[1:], "traction": "exact"}]
    physics = {"model": "elasticity", "degree": degree, "method": method}
    return draw.case({"box": box}, physics, {"E": 2.6, "nu": 0.3}, boundary, exact={"u": u}, **more)


def smooth_heat(draw):
    dim = dim_of(shape := draw.pick(*SHAPES))
    u = f"{draw.pick(0, 293.15)} + {draw.wave(dim)}"
    estimator = draw.pick("zz", "zz", "erm", "residual" if dim == 2 and draw.tolerance > 0.01 else "zz")
    return Known(_scalar(draw, draw.box(shape), u, draw.degree(dim), adapt={"estimator": estimator}))


def moved_solid(draw):
    dim = dim_of(shape := draw.pick(*SHAPES))
    shift, degree = draw.pick(0, 100), draw.degree(dim)
    motion = [f"{shift}*(1 - y)", f"{shift}*x", f"{shift}"]
    method = draw.pick(
        "galerkin", "galerkin", "smart" if degree == 1 else "galerkin", "mixed" if dim == 2 else "galerkin"
    )
    u = [f"{motion[axis]} + {draw.wave(dim)}" for axis in range(dim)]
    return Known(_solid(draw, draw.box(shape), u, degree, method))


def contrast(draw):
    """The flux across the jump is continuous."""
    box = draw.box(draw.pick(*SHAPES[:2]))
    box["cells"][0] = draw.pick(2, 4)
    k = f"where(x < 0.5, 1, {draw.pick(10, 1e3, 1e6)})"
    u = f"sin({draw.between(1, 4)}*(x - 0.5))*cos({draw.between(0.5, 3)}*y)/{k}"
    return Known(_scalar(draw, box, u, draw.degree(2), k))


def corner(draw):
    box = {"lower": [-1, -1], "upper": [1, 1], "cells": [draw.pick(2, 4, 6)] * 2, "shape": draw.pick(*SHAPES[:2])}
    u = f"{draw.pick(0, 20)} + (x^2 + y^2)^(1/3)*sin(2/3*(pi*3/4 + atan2(-x - y, y - x)))"
    physics, boundary = (
        {"model": "diffusion", "degree": draw.degree(2), "source": 0},
        [{"on": "boundary", "value": "exact"}],
    )
    mesh = {"box": box | {"remove": "x > 0 and y < 0"}}
    return Known(draw.case(mesh, physics, {"conductivity": 1}, boundary, exact={"u": u}))


def small_source(draw):
    """A bump that the first mesh's quadrature points may all miss."""
    box = draw.box(draw.pick(*SHAPES[:2])) | {"upper": [1, 1]}
    x, y = draw.point(box)
    u = f"x + exp(-((x - {x})^2 + (y - {y})^2)/{draw.between(0.02, 0.1)}^2)"
    return Known(_scalar(draw, box, u, 2 if draw.tolerance < 0.05 else draw.pick(1, 2)))


def flow(draw):
    physics = {"model": "advection-diffusion", "velocity": [draw.between(0.5, 2), 0]}
    box = draw.box(draw.pick(*SHAPES[:2]))
    return Known(_scalar(draw, box, draw.wave(2), draw.degree(2), draw.pick(1, 0.1, 0.02), physics))


def fin(draw):
    """u = ambient + cosh(m (1 - x)) cos(m y), where m tan(m t) is the coefficient of convection."""
    m, t, ambient, for_goal = draw.between(1, 5), 0.2, draw.pick(0, 20, 293.15), draw.pick(False, True)
    box = {"lower": [0, 0], "upper": [1, t], "cells": [draw.pick(2, 4), 1], "shape": draw.pick(*SHAPES[:2])}
    boundary = [
        {"on": "xmin", "value": "exact", "name": "root"},
        {"on": "ymax", "convection": {"coefficient": m * math.tan(m * t), "ambient": ambient}},
    ]
    physics = {"model": "diffusion", "degree": draw.degree(2, for_goal), "source": 0}
    case = draw.case(
        {"box": box}, physics, {"conductivity": 1}, boundary, exact={"u": f"{ambient} + cosh({m}*(1 - x))*cos({m}*y)"}
    )
    if for_goal:
        case["adapt"]["goal"] = "root"
        return Known(case, goal=math.sinh(m) * math.sin(m * t))
    return Known(case, norm=math.sqrt(m * math.sinh(m) * math.cosh(m) * (t / 2 + math.sin(2 * m * t) / (4 * m))))


def point_value(draw):
    dim = dim_of(shape := draw.pick(*SHAPES))
    box, u = draw.box(shape), draw.wave(dim)
    probe = {"name": "p", "at": draw.point(box)}
    u = f"1 + {u}"
    case = _scalar(draw, box, u, draw.degree(dim, True), probe=[probe], adapt={"goal": "p"})
    return Known(case, goal=value_of(u, probe["at"]))


def point_stress(draw):
    """With E = 2.6 and nu = 0.3, lambda is 1.5 and mu is 1."""
    box, u = draw.box(draw.pick(*SHAPES[:2])), [f"3*x + {draw.wave(2)}", draw.wave(2)]
    probe = {"name": "p", "at": draw.point(box), "field": "stress_xx"}
    stress = 3.5 * sympy.diff(u[0], "x") + 1.5 * sympy.diff(u[1], "y")
    case = _solid(draw, box, u, draw.degree(2), probe=[probe], adapt={"goal": "p"})
    return Known(case, goal=value_of(stress, probe["at"]))


def cylinder(draw):
    """Lamé's, under an inner pressure of 100, in plane stress."""
    aim = draw.pick("energy", "hoop", "peak")
    outer = draw.between(75, 200)
    mean = 100 / (outer**2 / 50**2 - 1)
    radial, hoop = f"{mean}*(0.7 + 1.3*{outer}^2/(x^2 + y^2))/210e3", 2 * mean + 100
    mesh = {"file": str(model_file(draw.folder, OCC + RING.replace("100", str(outer))))}
    physics = {"model": "elasticity", "plane": "stress", "degree": draw.degree(2), "body_force": [0, 0]}
    boundary = [{"at": [70, 0], "uy": 0}, {"at": [0, 70], "ux": 0}, {"at": [35, 35], "pressure": 100}]
    case = draw.case(mesh, physics, {"E": 210e3, "nu": 0.3}, boundary, exact={"u": [f"x*{radial}", f"y*{radial}"]})
    if aim == "energy":
        return Known(case)
    angle = draw.between(0, 1.5)
    case["probe"] = [{"name": "hoop", "at": [50 * math.cos(angle), 50 * math.sin(angle)], "field": "von_mises"}]
    case["adapt"]["goal"] = aim
    return Known(case, goal=math.sqrt(hoop**2 + 100 * hoop + 100**2))


FAMILIES = (smooth_heat, moved_solid, contrast, corner, small_source, flow, fin, point_value, point_stress, cylinder)


def outcome(comm, seed, folder):
    """Whether the run converged without a warning, its true error over its tolerance, and its summary."""
    draw = Draw(seed, folder)
    known = FAMILIES[seed % len(FAMILIES)](draw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        summary = parfem.run(parfem.Case.from_dict(known.case), comm=comm).summary
    last = summary["cycles"][-1]
    if known.goal is None:
        error = last["error"] / (known.norm or math.sqrt(last["energy"]))
    else:
        error = abs(last["goal"] / known.goal - 1)
    return summary["status"] == "converged" and not summary["warnings"], error / draw.tolerance, summary
