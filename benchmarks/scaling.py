"""Counts, not times, from 2 to 32 ranks with the same work on each.

Open MPI's monitoring counts PETSc's messages too.
"""

import json
import re
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import on_ranks, print_table

# The cubes along each side. Each rank has 27, which become 10,368 tetrahedra before the first cycle.
BOXES = {2: [6, 3, 3], 4: [6, 6, 3], 8: [6, 6, 6], 16: [12, 6, 6], 32: [12, 12, 6]}
CYCLES = 3


def measure():
    import parfem  # isort: skip
    from mpi4py import MPI

    from parfem.mesh.ghosts import Ghosts

    comm = MPI.COMM_WORLD
    cubes = BOXES[comm.size]
    box = [
        f"mesh.box.cells={cubes}",
        f"mesh.box.upper={cubes}",
        "mesh.refine=2",
        'boundary.0.on="zmin"',
        "solver.rtol=1e-6",
    ]
    adapt = f'adapt={{marking = "fraction", fraction = 0.05, tolerance = 0, max_cycles = {CYCLES}}}'
    result = parfem.run("benchmarks/cases/block.toml", overrides=[*box, adapt])
    forest = result.solution.forest
    ranks = comm.gather((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, len(Ghosts(forest)) / len(forest)))
    if comm.rank == 0:
        print(json.dumps({"cycles": result.summary["cycles"], "ranks": ranks}))


def traffic(path):
    """One rank's bytes and messages to other ranks, its partners, and its collectives."""
    text = path.read_text()
    sent = np.array(re.findall(r"^E\t\d+\t\d+\t(\d+) bytes\t(\d+) msgs", text, re.M), int).reshape(-1, 2)
    collectives = sum(map(int, re.findall(r"^(?:O2A|A2O|A2A)\t\d+\t\d+ bytes\t(\d+) msgs", text, re.M)))
    return *sent.sum(axis=0), len(sent), collectives


def main():
    rows = []
    for ranks in BOXES:
        with tempfile.TemporaryDirectory() as folder:
            monitoring = {"enable": "2", "enable_output": "3", "filename": f"{folder}/rank"}
            variables = {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in monitoring.items()}
            report = on_ranks(ranks, "scaling", "measure", OMPI_MCA_mpi_yield_when_idle="1", **variables)
            size, messages, partners, collectives = np.max([traffic(path) for path in Path(folder).iterdir()], axis=0)
        (memory, ghosts), last = np.array(report["ranks"]).T, report["cycles"][-1]
        counts = [f"{size / CYCLES / 1e6:.1f}", messages // CYCLES, partners, collectives // CYCLES]
        rows.append(
            [
                ranks,
                f"{last['cells'] // ranks:,}",
                f"{memory.max():.0f}",
                f"{memory[0]:.0f}",
                *counts,
                f"{ghosts.max():.0%}",
                last["iterations"],
            ]
        )
    header = [
        "Ranks",
        "Cells a rank",
        "Peak MB",
        "Rank 0's",
        "MB sent",
        "Messages",
        "Partners",
        "Collectives",
        "Ghosts",
        "Iterations",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    measure() if len(sys.argv) > 1 else main()
