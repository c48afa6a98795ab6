"""Your own adaptive loop: the mesh follows a hot spot by refining and coarsening."""

import parfem

case = {
    "mesh": {"box": {"lower": [0, 0], "upper": [2, 1], "cells": [8, 4], "shape": "quadrilateral"}},
    "physics": {"model": "diffusion", "degree": 2},
    "material": [{"conductivity": 1}],
    "exact": {"u": "exp(-400*((x - 0.4 - 1.2*t)^2 + (y - 0.5)^2))"},
    "boundary": [{"on": "boundary", "value": "exact"}],
}
study = parfem.Study(parfem.Case.from_dict(case))
forest, comm, state = study.forest, study.comm, None

for t in (step / 10 for step in range(11)):
    for _ in range(20):
        solution = study.solve(forest, state, t)
        estimate = parfem.zz(solution)
        if estimate.total < 0.01 * solution.energy**0.5:
            break
        refine = parfem.mark(comm, estimate.indicators, "dorfler", 0.7)
        coarsen = parfem.mark_small(comm, estimate.indicators, 0.05)
        forest, transfer = parfem.adapt(forest, refine, coarsen)
        state = solution.state().transferred(transfer)
    cells, error = forest.cell_count, solution.true_errors()["energy"] / solution.energy**0.5
    if comm.rank == 0:
        print(f"t = {t:.1f}: {cells} cells, error {error:.2%}")
