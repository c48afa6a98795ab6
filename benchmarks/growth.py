"""`block` at ten times its size, and its solve beside the memory's bandwidth."""

import time
from functools import partial

import numpy as np

from benchmarks.measuring import fastest, on_ranks, print_table, seconds_in

# A node has 15 neighbours, of which 8 are stored, each with a 3 x 3 block and a column number.
MATRIX_BYTES_PER_UNKNOWN = 8 * (9 * 8 + 4) / 3
# One for the iteration and four in the cycle; and six to estimate the smoother's eigenvalues.
PRODUCTS_PER_ITERATION, PRODUCTS_AT_FIRST = 5, 6


def read_bandwidth():
    """Bytes a second that one core reads in a dot product of arrays far larger than the caches."""
    first, second, times = np.ones(1 << 26), np.ones(1 << 26), []
    for _ in range(5):
        start = time.perf_counter()
        first @ second
        times.append(time.perf_counter() - start)
    return 2 * first.nbytes / min(times)


def main():
    empty = on_ranks(1, "workload", "block", "mesh.refine=0")["megabytes"]
    measures = [partial(on_ranks, 1, "workload", "block", f"mesh.box.cells={[cells] * 3}") for cells in (6, 13)]
    reports = [fastest(2, measure, lambda r: seconds_in(r["cycles"], "assemble", "solve")) for measure in measures]
    # Measured last, since a child process starts with its parent's peak of memory.
    bandwidth, rows = read_bandwidth(), []
    for report in reports:
        (cycle,) = report["cycles"]
        dofs, products = cycle["dofs"], PRODUCTS_AT_FIRST + PRODUCTS_PER_ITERATION * cycle["iterations"]
        floor = products * dofs * MATRIX_BYTES_PER_UNKNOWN / bandwidth
        rows.append(
            [
                f"{dofs:,}",
                cycle["iterations"],
                f"{1e6 * seconds_in([cycle], 'assemble', 'solve') / dofs:.2f}",
                f"{2**20 * (report['megabytes'] - empty) / dofs:.0f}",
                f"{seconds_in([cycle], 'solve'):.2f}",
                f"{floor:.2f}",
            ]
        )
    header = [
        "Unknowns",
        "Iterations",
        "Microseconds an unknown",
        "Bytes an unknown",
        "Solve, s",
        "Streaming its matrix, s",
    ]
    print_table(header, rows)
    print(f"One core reads {bandwidth / 1e9:.1f} GB/s. Bytes are counted above the {empty:.0f} MB of a tiny run.")


if __name__ == "__main__":
    main()
