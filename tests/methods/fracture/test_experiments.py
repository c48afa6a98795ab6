"""Fracture against measurements, and against a sharp crack. The limits guard against change, and are not aims."""

import numpy as np
import pytest

from tests.methods.fracture import experiments, specimens
from tests.support import sources
from tests.support.cases import summary_of

pytestmark = pytest.mark.verify
TOPIC = "Fracture against experiments"
FITS = {3.74: 0.1, 3.1: 0.13}  # for each assumed strength, the fracture energy that gives HC its measured peak


@pytest.mark.parametrize("strength", FITS)
@pytest.mark.parametrize("name", experiments.GYPSUM_BEAMS)
def test_gypsum_beams(mpi, published, tmp_path, name, strength):
    case, (_, mean, scatter) = (
        experiments.gypsum_beam(tmp_path, name, strength, FITS[strength]),
        experiments.GYPSUM_BEAMS[name],
    )
    ours = mpi(2, summary_of, case, timeout=1500)["failure"]["factor"]
    if name == "HC":
        assert ours == pytest.approx(mean, rel=0.01)
    else:
        quantity = f"Beam {name}, which scatters by {scatter} N: peak, with the strength {strength}"
        published(TOPIC, quantity, mean, ours, rel=0.15, source=sources.CHALLENGE)


def test_a_concrete_beam_with_its_notch_to_one_side(mpi, published, tmp_path):
    ours = mpi(2, summary_of, experiments.concrete_beam(tmp_path))["failure"]["factor"]
    published(TOPIC, "Eccentric notch: peak", "4,894 to 5,405", ours, within=(4650, 5405), source=sources.GARCIA)


def test_a_crack_curves_through_pmma(mpi, published, tmp_path):
    _, cells = mpi(2, specimens.broken, experiments.pmma_plate(tmp_path), timeout=900)
    ours, name = (
        [cells[abs(cells[:, 0] - x) < 0.5, 1].mean() for x in experiments.PMMA_PATH],
        "PMMA: the crack's y at x = 60, 50, 40, 30",
    )
    published(TOPIC, name, [*experiments.PMMA_PATH.values()], ours, rel=0.04, source=sources.RETHORE)


@pytest.mark.parametrize(("cells_per_length", "most"), [(2, 3.2), (4, 3)])
def test_a_brittle_panels_crack_lies_near_the_sharp_one(mpi, published, cells_per_length, most):
    case = specimens.panel(length=2.5, softening="linear", cells_per_length=cells_per_length)
    _, cells = mpi(2, specimens.broken, case, "material.0.fracture_energy=0.01", "steps.end_below=0.2", timeout=900)
    misses = np.array([256.6, 273.8, 285.1]) - [specimens.crack_height(cells, x) for x in (240, 200, 150)]
    name = f"Brittle L-panel, {cells_per_length} cells to b: distance from the sharp crack, over b"
    published("Fracture", name, "at most 3", abs(misses).max() / 2.5, within=(0, most), source=sources.SHARP_CRACK)
