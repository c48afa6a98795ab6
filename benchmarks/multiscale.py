"""Measures the multiscale method: python -m benchmarks.multiscale [ranks] [iterations] [accuracy]

- ranks: the local problems on 1 and 2 ranks.
- iterations: the skeleton's iterative solver, as the mesh is refined and nu nears 0.5.
- accuracy: time and memory beside the mixed method on a fine mesh, on one rank.

Each timed solve has a fresh process, which first loads its kernels on a tiny case. Memory is the growth of that
process's peak resident size (Linux only).
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import parfem  # isort: skip  (it limits the threads, so it comes before numpy)
import numpy as np

from benchmarks.measuring import print_table


def inclusions(shape, cells, count, nu=0.499, method="mhm", degree=1, refine=0, **mhm):
    """A unit square or cube with `count` stiff inclusions along each side, clamped at x = 0 and pulled at x = 1."""
    dim = 2 if shape in ("triangle", "quadrilateral") else 3
    inside = " and ".join(f"abs({count}*{axis} % 1 - 0.5) < 0.25" for axis in "xyz"[:dim])
    return {
        "mesh": {
            "box": {"lower": [0] * dim, "upper": [1] * dim, "cells": [cells] * dim, "shape": shape},
            "refine": refine,
        },
        "physics": {"model": "elasticity", "method": method, "degree": degree},
        "material": [{"E": f"where({inside}, 100, 1)" if count else 1, "nu": nu}],
        "boundary": [{"on": "xmin", "displacement": [0] * dim}, {"on": "xmax", "traction": [1, 0, 0][:dim]}],
        **({"mhm": mhm} if mhm else {}),
    }


def in_process(job, *arguments, ranks=1):
    """Run one of the jobs below in new processes, and return what rank 0 prints."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [
        *launcher,
        sys.executable,
        "-m",
        "benchmarks.multiscale",
        "--job",
        json.dumps([job.__name__, *arguments]),
    ]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def study_of(case):
    return parfem.Study(parfem.Case.from_dict(case))


def warm_up(case):
    dim = len(case["mesh"]["box"]["cells"])
    tiny = {**case, "mesh": {"box": {**case["mesh"]["box"], "cells": [1] * dim}, "refine": 0 if "mhm" in case else 2}}
    study = study_of({key: value for key, value in tiny.items() if key != "mhm"})
    study.solve(study.forest)


def phases(case):
    """The slowest rank's seconds in each phase, in the faster of two solves."""
    warm_up(case)
    runs = []
    for _ in range(2):
        study = study_of(case)
        study.solve(study.forest)
        runs.append(study.method.stopwatch.take(study.comm))
    return min(runs, key=lambda seconds: seconds["assemble"])


def iterations(cases):
    return [(study := study_of(case)).solve(study.forest).iterations for case in cases]


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def cost(case, level, path):
    """Unknowns, CPU seconds and megabytes.

    The displacement at the centres of the cells of `level` is saved to `path`.
    """
    warm_up(case)
    memory, start = peak_megabytes(), time.process_time()
    study = study_of(case)
    solution = study.solve(study.forest)
    measured = solution.dofs, time.process_time() - start, peak_megabytes() - memory

    (shape,), degree, values = study.forest.shapes, solution.space.degree, solution.u.cell_values
    points = shape.centres[-1:]
    for _ in range(level - case["mesh"]["refine"] - case.get("mhm", {}).get("levels", 0)):
        points = shape.in_parent(points).reshape(-1, shape.dim)
    np.save(path, (shape.tabulate(degree, points)[0] @ values).ravel())
    return measured


def ranks_table():
    def row(name, case):
        one, two = (in_process(phases, case, ranks=ranks) for ranks in (1, 2))
        local, whole = (one["assemble"], two["assemble"]), (sum(one.values()), sum(two.values()))
        return name, *(f"{s:.2f}" for s in local), f"{local[0] / local[1]:.2f}", f"{whole[0] / whole[1]:.2f}"

    workloads = {
        "32 x 32 x 2 triangles, 4 levels": inclusions("triangle", 32, 64, levels=4),
        "4 x 4 x 4 hexahedra, 3 levels": inclusions("hexahedron", 4, 8, levels=3),
    }
    header = ["Coarse mesh", "Local problems, 1 rank (s)", "2 ranks (s)", "Speed-up", "Speed-up of the whole solve"]
    print_table(header, (row(*item) for item in workloads.items()))


def iterations_table():
    def row(shape, cells):
        cases = [inclusions(shape, cells, 0, nu, solver="iterative") for nu in (0.3, 0.49999) * 2]
        dim = len(cases[0]["mesh"]["box"]["cells"])
        for case in cases[2:]:
            case["boundary"] = [{"on": "boundary", "displacement": [0] * dim}]
            case["physics"]["body_force"] = ["y", "x*x", "z"][:dim]
        return shape, f"1/{cells}", *in_process(iterations, cases)

    meshes = [("triangle", 8), ("triangle", 32), ("triangle", 80), ("hexahedron", 4), ("hexahedron", 8)]
    header = ["Cells", "H", "Pulled, nu = 0.3", "0.49999", "Held all round, nu = 0.3", "0.49999"]
    print_table(header, (row(*mesh) for mesh in meshes))


# The shape, the coarse cells and the inclusions along a side, the level of the reference, and the settings to compare.
COMPARISONS = [
    ("triangle", 4, 8, 5, [(1, 4, 0), (1, 4, 2), (1, 5, 2), (2, 4, 2)], [(1, 4), (1, 5), (2, 4)]),
    ("hexahedron", 2, 2, 3, [(1, 2, 0), (1, 3, 1), (2, 2, 1)], [(1, 2), (1, 3), (2, 2)]),
]


def accuracy_rows(folder):
    for shape, cells, count, finest, multiscale, fine in COMPARISONS:
        reference, path = f"{folder}/reference.npy", f"{folder}/u.npy"
        in_process(cost, inclusions(shape, cells, count, method="mixed", degree=2, refine=finest), finest, reference)
        cases = {
            f"mhm, degree {k}, levels {levels}, subfaces {s}": inclusions(
                shape, cells, count, degree=k, levels=levels, subfaces=s
            )
            for k, levels, s in multiscale
        } | {
            f"mixed, degree {k}, refine {r}": inclusions(shape, cells, count, method="mixed", degree=k, refine=r)
            for k, r in fine
        }
        rows = []
        for name, case in cases.items():
            dofs, seconds, megabytes = in_process(cost, case, finest, path)
            error = np.linalg.norm(np.load(path) - np.load(reference)) / np.linalg.norm(np.load(reference))
            rows.append(
                (error, [shape, name, f"{100 * error:.2f}%", f"{dofs:,}", f"{seconds:.2f}", f"{megabytes:.0f}"])
            )
        yield from (row for _, row in sorted(rows, reverse=True))


def accuracy_table():
    with tempfile.TemporaryDirectory() as folder:
        print_table(["Cells", "Method", "Error in u", "Global unknowns", "CPU seconds", "MB"], accuracy_rows(folder))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        from mpi4py import MPI

        name, *arguments = json.loads(sys.argv[2])
        result = {job.__name__: job for job in (phases, iterations, cost)}[name](*arguments)
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(result))
    else:
        tables = {"ranks": ranks_table, "iterations": iterations_table, "accuracy": accuracy_table}
        for name in sys.argv[1:] or tables:
            tables[name]()
