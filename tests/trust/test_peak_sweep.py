"""How often a converged peak is right beside a rough spot. The constants were settled on the seeds below 1000."""

import json
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from tests.support import sources
from tests.support.cases import summary_of
from tests.trust.peak_problems import bar_of, case_of

TOPIC = "Peak stresses beside rough spots"
# By seed, on two meshes. A bar whose stress only rises towards its rough spot has none.
REFERENCES = {
    int(seed): pair for seed, pair in json.loads(Path(__file__).with_name("peak_references.json").read_text()).items()
}


def outcome(comm, seed, folder):
    """Whether the peak converges, and its true error over the tolerance and over the printed error."""
    (folder := folder / f"{seed}-{comm.rank}").mkdir()
    bar, true = bar_of(seed), REFERENCES[seed][-1]
    summary = summary_of(comm, case_of(bar, folder))
    peak = summary["cycles"][-1]["peak"]
    if (summary["status"], peak["state"]) != ("converged", "converged"):
        return False, np.nan, np.nan
    return True, abs(peak["value"] / true - 1) / bar.tolerance, abs(peak["value"] - true) / peak["error"]


def outcomes(comm, seeds, folder):
    return [outcome(MPI.COMM_SELF, seed, folder) for seed in seeds[comm.rank :: comm.size]]


@pytest.mark.verify
def test_sweep(mpi, published, tmp_path):
    seeds = [seed for seed, pair in REFERENCES.items() if all(pair)]
    assert len(seeds) >= 150 and 3 * sum(bar_of(seed).is_solid for seed in seeds) >= len(seeds)
    assert all(REFERENCES[seed][0] == pytest.approx(REFERENCES[seed][1], rel=0.005) for seed in seeds)
    rows = np.concatenate(mpi.all(2, outcomes, seeds, tmp_path, timeout=3000))
    ratios, of_printed = rows[rows[:, 0] > 0, 1:].T
    for name, target, ours, band in [
        ("Seeded bars whose peak converges, %", "at least 90", 100 * rows[:, 0].mean(), (90, 100)),
        ("Of those, within their tolerance, %", "at least 95", 100 * np.mean(ratios <= 1), (95, 100)),
        ("Of those, within their printed error, %", "at least 95", 100 * np.mean(of_printed <= 1), (95, 100)),
        ("Their largest true error over tolerance", "at most 2", ratios.max(), (0, 2)),
    ]:
        published(TOPIC, name, target, ours, within=band, source=sources.PEAK_SWEEP)


@pytest.mark.once
@pytest.mark.parametrize("seed", [1000, 1001, 1003, 1004, 1007])
def test_one_plane_bar_of_each_family_on_three_ranks(mpi, tmp_path, seed):
    converges, ratio, _ = mpi(3, outcome, seed, tmp_path)
    assert converges and ratio < 1
