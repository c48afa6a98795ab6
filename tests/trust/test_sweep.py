"""How often "Converged" is right, over problems with known answers. The checks were settled on other seeds."""

import numpy as np
import pytest
from mpi4py import MPI

from tests.support import sources
from tests.trust.known_answers import FAMILIES, outcome

TOPIC = "Verdicts"


def share_of(comm, seeds, folder):
    """Each rank solves some of the problems alone."""
    (folder := folder / str(comm.rank)).mkdir()
    mine = seeds[comm.rank * len(seeds) // comm.size : (comm.rank + 1) * len(seeds) // comm.size]
    return [outcome(MPI.COMM_SELF, seed, folder)[:2] for seed in mine]


@pytest.mark.verify
def test_sweep(mpi, published, tmp_path):
    outcomes = [each for share in mpi.all(2, share_of, range(1000, 1240), tmp_path, timeout=3000) for each in share]
    ratios = np.array([ratio for is_clean, ratio in outcomes if is_clean])
    source = sources.SWEEP
    clean, within = 100 * len(ratios) / len(outcomes), 100 * np.mean(ratios <= 1)
    published(TOPIC, "Runs that converge without a warning, %", "at least 90", clean, within=(90, 100), source=source)
    published(TOPIC, "Of those, within their tolerance, %", "at least 95", within, within=(95, 100), source=source)
    published(TOPIC, "Their largest true error over tolerance", "at most 2", ratios.max(), within=(0, 2), source=source)


@pytest.mark.once
@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=[family.__name__ for family in FAMILIES])
def test_one_problem_of_each_family_on_three_ranks(mpi, tmp_path, seed):
    is_clean, ratio, _ = mpi(3, one_outcome, 900 + seed, tmp_path)
    assert is_clean and ratio < 2


def one_outcome(comm, seed, folder):
    (folder := folder / str(comm.rank)).mkdir()
    return outcome(comm, seed, folder)
