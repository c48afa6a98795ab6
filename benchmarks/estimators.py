"""What each estimator costs and how sharp it is. Run on one rank: python -m benchmarks.estimators"""

import time
from functools import partial
from pathlib import Path

import parfem
from benchmarks.measuring import print_table
from parfem.estimators.equilibrated import equilibrated
from parfem.estimators.erm import erm
from parfem.estimators.srm import srm
from parfem.mesh.adapt import refine_uniformly

EXAMPLES = Path(__file__).parents[1] / "examples"
ESTIMATORS = {
    "zz": parfem.zz,
    "residual": parfem.residual,
    "erm": erm,
    "erm, refined": lambda solution: erm(solution, 4 - solution.space.dim),
    "srm": srm,
    "equilibrated": equilibrated,
}
DIMS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SMOOTH = ["sin(2*x + y - z)", "exp(x/2) * cos(2*y + z)", "cos(x - y + 2*z)"]


def study_of(model, shape, degree, cells, smooth=False):
    """A unit box, held all round, with a constant load or else a smooth exact solution."""
    dim, solid = DIMS[shape], model == "elasticity"
    case = {
        "mesh": {"box": {"lower": [0] * dim, "upper": [1] * dim, "cells": [cells] * dim, "shape": shape}},
        "physics": {"model": model, "degree": degree},
        "material": [{"E": 1, "nu": 0.3} if solid else {"conductivity": 1}],
        "boundary": [
            {"on": "boundary", "displacement" if solid else "value": "exact" if smooth else [0] * dim if solid else 0}
        ],
    }
    if smooth:
        case["exact"] = {"u": SMOOTH[:dim] if solid else SMOOTH[0]}
    else:
        case["physics"] |= {"body_force": [1] * dim} if solid else {"source": 1}
    return parfem.Study(parfem.Case.from_dict(case))


def applies(name, model, shape, degree):
    if name == "equilibrated":
        return model == "diffusion" and degree == 1 and shape in ("triangle", "tetrahedron")
    return degree == 1 or name in ("zz", "residual", "erm")


def seconds(work, repeats=2):
    """The least CPU time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def estimate_anew(estimator, solution):
    solution.__dict__.pop("_recovered", None)
    return estimator(solution)


def solved(study, levels):
    """The solution on the refined mesh, and the time to assemble and solve it."""
    forest = refine_uniformly(study.forest, levels)
    solution = study.solve(forest)
    return solution, seconds(partial(study.solve, forest), 1)


def sharpness(estimate, error):
    lower = "" if estimate.lower_bound is None else f" ({estimate.lower_bound / error:.2f})"
    return f"{estimate.total / error:.2f}{lower}"


def effectivity_rows():
    for model in ("diffusion", "elasticity"):
        for degree in (1, 2):
            for shape, dim in DIMS.items():
                study = study_of(model, shape, degree, 16 if dim == 2 else 8 // degree, smooth=True)
                solution = study.solve(study.forest)
                error = solution.true_errors()["energy"]
                yield [
                    f"{model}, {shape}, degree {degree}",
                    *(
                        sharpness(f(solution), error) if applies(n, model, shape, degree) else ""
                        for n, f in ESTIMATORS.items()
                    ),
                ]
    for name, model in [("p4_corner", "diffusion"), ("e1_hole", "elasticity"), ("e2_corner", "elasticity")]:
        solution = parfem.run(EXAMPLES / name / f"{name}.toml", None, overrides=("adapt.max_dofs=2000",)).solution
        error = solution.true_errors()["energy"]
        yield [
            f"`{name}`, adapted",
            *(sharpness(f(solution), error) if applies(n, model, "triangle", 1) else "" for n, f in ESTIMATORS.items()),
        ]


def cost_rows():
    for shape, cells, levels in [("triangle", 6, 4), ("tetrahedron", 4, 2)]:
        solution, unit = solved(study_of("diffusion", shape, 1, cells), levels)
        costs = [seconds(partial(estimate_anew, estimator, solution)) / unit for estimator in ESTIMATORS.values()]
        yield [f"{shape}: {solution.forest.cell_count:,}", *(f"{float(f'{cost:.2g}'):g}" for cost in costs)]


if __name__ == "__main__":
    print("Estimate over true error, with the lower bound over the true error in brackets:\n")
    print_table(["Problem", *ESTIMATORS], effectivity_rows())
    print("CPU time over that of assembly plus solve, for diffusion at degree 1:\n")
    print_table(["Cells", *ESTIMATORS], cost_rows())
