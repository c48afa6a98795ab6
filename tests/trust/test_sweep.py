"""How often "Converged" is right, over problems with known answers. The checks were settled on other seeds."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from mpi4py import MPI

from tests.trust.known_answers import FAMILIES, outcome

TOPIC = "Verdicts"
EDGES = [0, 0.25, 0.5, 0.75, 1, 1.5, 2, np.inf]


def share_of(comm, seeds, folder):
    """Each rank solves some of the problems alone."""
    (folder := folder / str(comm.rank)).mkdir()
    mine = seeds[comm.rank * len(seeds) // comm.size : (comm.rank + 1) * len(seeds) // comm.size]
    return [outcome(MPI.COMM_SELF, seed, folder)[:2] for seed in mine]


@pytest.mark.verify
def test_sweep(mpi, published, tmp_path):
    outcomes = [each for share in mpi.all(2, share_of, range(1000, 1240), tmp_path, timeout=3000) for each in share]
    ratios = np.array([ratio for is_clean, ratio in outcomes if is_clean])
    source = f"{len(outcomes)} seeded problems in closed form"
    clean, within = 100 * len(ratios) / len(outcomes), 100 * np.mean(ratios <= 1)
    published(TOPIC, "Runs that converge without a warning, %", "at least 90", clean, within=(90, 100), source=source)
    published(TOPIC, "Of those, within their tolerance, %", "at least 95", within, within=(95, 100), source=source)
    published(TOPIC, "Their largest true error over tolerance", "at most 2", ratios.max(), within=(0, 2), source=source)
    counts = Counter(np.digitize(ratios, EDGES[1:], right=True).tolist())
    for number, (low, high) in enumerate(pairwise(EDGES)):
        most = len(ratios) if high <= 1 else len(ratios) // 20 if high <= 2 else 0
        published(TOPIC, f"Runs with that ratio from {low:g} to {high:g}", "", counts[number], within=(0, most))


@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=[family.__name__ for family in FAMILIES])
def test_one_problem_of_each_family_on_three_ranks(mpi, tmp_path, seed):
    is_clean, ratio, _ = mpi(3, one_outcome, 900 + seed, tmp_path)
    assert is_clean and ratio < 2


def one_outcome(comm, seed, folder):
    (folder := folder / str(comm.rank)).mkdir()
    return outcome(comm, seed, folder)
