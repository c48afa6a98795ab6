"""Counts, not times, from 8 to 64 ranks with the same work on each.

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
# In a block a rank has up to 26 neighbours, which takes 64 ranks to reach. In a slab it has 8, from 16 ranks on.
BOXES = {
    "Block": {8: [6, 6, 6], 16: [12, 6, 6], 32: [12, 12, 6], 64: [12, 12, 12]},
    "Slab": {16: [12, 12, 3], 64: [24, 24, 3]},
}
# Two such slabs of quadratic hexahedra, one on the other.
BOXES["Plastic assembly"] = {8: [8, 8, 4], 16: [16, 8, 4], 32: [16, 16, 4], 64: [32, 16, 4]}


def elastic(cubes):
    box = [f"mesh.box.cells={cubes}", f"mesh.box.upper={cubes}", "mesh.refine=2"]
    cycles = ["adapt.tolerance=0", "adapt.max_cycles=3"]
    return "benchmarks/cases/block.toml", [*box, 'boundary.0.on="zmin"', "solver.rtol=1e-6", *cycles], None


def plastic_assembly(cubes):
    import meshio

    numbers = np.arange(np.prod(np.add(cubes, 1))).reshape(np.add(cubes, 1))
    points, first = np.argwhere(numbers >= 0).astype(float), np.argwhere(np.ones(cubes))
    corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
    cells = numbers[tuple((first[:, None] + corners).T)].T
    sets = {"lower": [np.flatnonzero(first[:, 2] < 2)], "upper": [np.flatnonzero(first[:, 2] >= 2)]}
    cycles = ["adapt.tolerance=0.05", "adapt.max_cycles=2"]
    return "benchmarks/cases/stack.toml", cycles, meshio.Mesh(points, [("hexahedron", cells)], cell_sets=sets)


def measure(part):
    import parfem  # isort: skip
    from mpi4py import MPI

    from parfem.mesh.ghosts import Ghosts

    comm = MPI.COMM_WORLD
    case, overrides, mesh = (plastic_assembly if "Plastic" in part else elastic)(BOXES[part][comm.size])
    ever = set()

    def noting_neighbours(solution):
        ever.update(map(int, solution.space.sharing.ranks))
        return parfem.zz(solution)

    result = parfem.run(
        case,
        overrides=['adapt={marking = "fraction", fraction = 0.05}', *overrides],
        estimator=noting_neighbours,
        mesh=mesh,
    )
    forest = result.solution.forest
    memory, neighbours = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        set(result.solution.space.sharing.ranks),
    )
    ranks = comm.allgather((memory, len(Ghosts(forest)) / len(forest), len(neighbours)))
    ever_by_rank = comm.allgather(sorted(ever))
    if comm.rank == 0:
        print(json.dumps({"cycles": result.summary["cycles"], "ranks": ranks, "ever": ever_by_rank}))


def traffic(path, neighbours):
    """One rank's bytes, messages, partners, partners that never were its `neighbours`, and collectives."""
    text = path.read_text()
    sent = np.array(re.findall(r"^E\t\d+\t\d+\t(\d+) bytes\t(\d+) msgs", text, re.M), int).reshape(-1, 2)
    collectives = sum(map(int, re.findall(r"^(?:O2A|A2O|A2A)\t\d+\t\d+ bytes\t(\d+) msgs", text, re.M)))
    partners = {int(to) for sender, to in re.findall(r"^[EI]\t(\d+)\t(\d+)\t", text, re.M) if to != sender}
    return *sent.sum(axis=0), len(partners), len(partners - set(neighbours)), collectives


def main():
    rows = []
    for part, ranks in [(name, count) for name in BOXES for count in BOXES[name]]:
        with tempfile.TemporaryDirectory() as folder:
            monitoring = {"enable": "2", "enable_output": "3", "filename": f"{folder}/rank"}
            variables = {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in monitoring.items()}
            report = on_ranks(ranks, "scaling", part, OMPI_MCA_mpi_yield_when_idle="1", **variables)
            each = [traffic(Path(folder, f"rank.{rank}.prof"), ever) for rank, ever in enumerate(report["ever"])]
        size, messages, partners, strangers, collectives = np.max(each, axis=0)
        (memory, ghosts, neighbours), last = np.array(report["ranks"]).T, report["cycles"][-1]
        counts = [
            f"{size / len(report['cycles']) / 1e6:.1f}",
            messages // len(report["cycles"]),
            int(neighbours.max()),
            partners,
            strangers,
            collectives // len(report["cycles"]),
        ]
        rows.append(
            [
                part,
                ranks,
                f"{last['cells'] // ranks:,}",
                f"{memory.max():.0f}",
                f"{memory[0]:.0f}",
                *counts,
                f"{ghosts.max():.0%}",
                " / ".join(str(last[key]) for key in ("iterations", "linear_iterations") if key in last),
            ]
        )
    header = [
        "Part",
        "Ranks",
        "Cells a rank",
        "Peak MB",
        "Rank 0's",
        "MB sent",
        "Messages",
        "Neighbours",
        "Partners",
        "Never neighbours",
        "Collectives",
        "Ghosts",
        "Iterations",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    measure(sys.argv[1]) if len(sys.argv) > 1 else main()
