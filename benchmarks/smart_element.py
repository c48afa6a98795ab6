"""The smart element's error against time, beside the other methods: python -m benchmarks.smart_element

A smooth solution without body force on a unit square or cube, held on one side and loaded on the others. Each method
solves uniformly refined meshes on one rank. Time is the CPU time of space, assembly and solve; errors at a given time
are interpolated between meshes. Errors are in the L2 norm, relative to the exact stress.
"""

import itertools
import time

import numpy as np
from mpi4py import MPI

import parfem

METHODS = {
    "plain, degree 1": {"method": "galerkin"},
    "smart": {"method": "smart"},
    "plain, degree 2": {"method": "galerkin", "degree": 2},
    "mixed, degree 1": {"method": "mixed"},
    "mixed, degree 2": {"method": "mixed", "degree": 2},
}
PROBLEMS = [("triangle", 0.3), ("tetrahedron", 0.3), ("hexahedron", 0.3), ("triangle", 0.499), ("tetrahedron", 0.499)]
SECONDS = (0.03, 0.3)
COMMON_MESH = {2: 32, 3: 8}  # cells along a side
SIDES = {2: [4, 8, 16, 32, 64, 128, 256, 512], 3: [1, 2, 4, 8, 16, 32, 64]}


def study(shape, nu, physics, side):
    """Papkovich's u = (3 - 4 nu) psi e_x - x grad psi, for a harmonic psi. Its pressure stays finite at nu = 0.5."""
    dim = 2 if shape == "triangle" else 3
    rate, depth = ("2", "1") if dim == 2 else ("sqrt(5)", "cos(z)")
    u = [f"(3 - 4*{nu} - {rate}*x)*g*sin(2*y)*{depth}", f"-2*x*g*cos(2*y)*{depth}", "x*g*sin(2*y)*sin(z)"]
    box = {"lower": [0] * dim, "upper": [1] * dim, "cells": [1] * dim, "shape": shape}
    case = {
        "parameters": {"g": f"exp({rate}*x)"},
        "mesh": {"box": box, "refine": side.bit_length() - 1},
        "physics": {"model": "elasticity", "body_force": [0] * dim, **physics},
        "material": [{"E": 1, "nu": nu}],
        "exact": {"u": u[:dim]},
        "boundary": [
            {"on": "xmin", "displacement": "exact"},
            {"on": ["xmax", "ymin", "ymax", "zmin", "zmax"][: 2 * dim - 1], "traction": "exact"},
        ],
    }
    return parfem.Study(parfem.Case.from_dict(case), MPI.COMM_SELF)


def errors(solution):
    """Of the stress in the cells, and of the recovered one that results and probes give."""
    problem, dim, squares = solution.problem, solution.space.dim, np.zeros(3)
    recovered = solution.results["stress"][:, np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])[:dim, :dim]]
    for batch in parfem.cell_batches(solution.space, 2 * solution.space.degree + 1):
        exact = problem.model.flux_of(problem, batch, 1.0)
        smooth = batch.interpolate(recovered[batch.nodes_in(solution.region_space)])
        squares += [batch.integrate(v**2).sum() for v in (exact - solution.flux(batch), exact - smooth, exact)]
    return np.sqrt(squares[:2] / squares[2])


def measure(shape, nu, physics, side):
    """Seconds, iterations and the two errors."""
    built = study(shape, nu, physics, side)
    forest = built.forest.with_leaves(built.forest.leaves)  # without what the checks have cached
    start = time.process_time()
    solution = built.solve(forest)
    return time.process_time() - start, solution.iterations, *errors(solution)


def row(shape, nu, name):
    dim, runs = 2 if shape == "triangle" else 3, {}
    measure(shape, nu, METHODS[name], COMMON_MESH[dim])  # loads the kernels
    for side in SIDES[dim]:
        runs[side] = measure(shape, nu, METHODS[name], side)
        if side >= COMMON_MESH[dim] and runs[side][0] > SECONDS[-1]:
            break
    seconds, _, *both = np.array(list(runs.values())).T
    times = np.log(np.maximum.accumulate(seconds))
    at_times = [np.exp(np.interp(np.log(SECONDS), times, np.log(error), left=np.nan)) for error in both]
    common = runs[COMMON_MESH[dim]]
    shares = [common[2], *itertools.chain(*at_times)]
    cells = [
        f"{1000 * common[0]:.0f}",
        common[1],
        *("-" if np.isnan(s) else f"{float(f'{100 * s:.2g}'):g}%" for s in shares),
    ]
    return f"| {shape}, {nu} | {name} | {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    timed = [f"{kind} in {seconds} s" for kind in ("Error", "Recovered") for seconds in SECONDS]
    print(f"| Cells, nu | Method | Same mesh: ms | iterations | error | {' | '.join(timed)} |\n{'|---' * 9}|")
    for (shape, nu), name in itertools.product(PROBLEMS, METHODS):
        print(row(shape, nu, name), flush=True)
