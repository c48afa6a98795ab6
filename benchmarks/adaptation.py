"""The speed of refining, balancing, rebalancing and finding ghosts, and their share of a whole run."""

import json
import sys
import time

from benchmarks.measuring import on_ranks, print_table, seconds_in


def measure(shape):
    """Refine around a sphere until the mesh passes a million cells, and time that last adaptation."""
    import parfem  # isort: skip
    import numpy as np
    from mpi4py import MPI

    from parfem.mesh.ghosts import Ghosts

    comm, dim = MPI.COMM_WORLD, 3 if shape.endswith("hedron") else 2
    forest = parfem.box(comm, [0] * dim, [1] * dim, [8 if dim == 3 else 128] * dim, shape)
    while forest.cell_count < 1e6:
        radii, level = np.linalg.norm(forest.centres, axis=1), forest.leaves.level
        marked = abs(radii - 0.7) < (0.15 if dim == 3 else 0.3) * 0.7**level
        comm.Barrier()
        start = time.perf_counter()
        forest, _ = parfem.adapt(forest, marked)
        Ghosts(forest)  # also finds the vertices and interfaces that the next balancing uses
        comm.Barrier()
        seconds = time.perf_counter() - start
    report = {"cells": forest.cell_count, "seconds": seconds}
    if comm.rank == 0:
        print(json.dumps(report))


def main():
    rows = []
    for shape in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
        reports = {ranks: on_ranks(ranks, "adaptation", shape) for ranks in (1, 2)}
        rates = [f"{report['cells'] / report['seconds'] / ranks / 1e6:.2f}" for ranks, report in reports.items()]
        rows.append([shape, f"{reports[1]['cells']:,}", *rates])
    print_table(["Shape", "Cells after", "Million cells a second, 1 rank", "The same for each of 2 ranks"], rows)
    rows = []
    for degree, tolerance in [(1, 0.1), (2, 0.01)]:
        cycles = on_ranks(2, "workload", "bracket", f"physics.degree={degree}", f"adapt.tolerance={tolerance}")[
            "cycles"
        ]
        shares = [f"{seconds_in(cycles, phase) / seconds_in(cycles):.1%}" for phase in cycles[0]["seconds"]]
        rows.append([f"degree {degree}, to {cycles[-1]['dofs']:,} unknowns", f"{seconds_in(cycles):.1f}", *shares[:-1]])
    print_table(["`bracket` on 2 ranks", "Seconds", *list(cycles[0]["seconds"])[:-1]], rows)


if __name__ == "__main__":
    measure(sys.argv[1]) if len(sys.argv) > 1 else main()
