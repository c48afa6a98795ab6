"""Localised bands. The plate's references are from our serial prototype on conforming triangles."""

from functools import partial

import numpy as np
import pytest

from tests.methods.damage.bands import column, plate, pulled, ring
from tests.support import sources
from tests.support.cases import SHAPES, cycles_of, dim_of, example

TOPIC, VERIFY = "Damage", pytest.mark.verify


def hold_plate(published, case, figures):
    hold = partial(published, TOPIC, case=case)
    hold("Plate with cells of 0.25: peak force, N/m", 102.2e3, figures["peak"], rel=0.02, source=sources.PROTOTYPE)
    hold("Plate: angle of the band", "42.6 to 44.9", figures["angle"], within=(40, 47), source=sources.PROTOTYPE)
    hold("Plate: dissipation over G L", 1, figures["dissipation"], within=(0.9, 1.2), source=sources.BAND_WIDTHS)
    assert figures["left"] < 0.05 and figures["balance"] == pytest.approx(1, abs=0.02)


@pytest.mark.verify
@pytest.mark.parametrize("shape", ["triangle", pytest.param("quadrilateral", marks=VERIFY)])
def test_adaptive_quarter_plate(mpi, published, tmp_path, shape):
    hold_plate(published, f"adaptive {shape}s", mpi(1, pulled, plate(tmp_path, shape, 1, levels=2)))


@VERIFY
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_adaptive_plate_on_three_ranks_matches_the_uniform_one(mpi, published, tmp_path, shape):
    uniform, adaptive = (
        mpi(1, pulled, plate(tmp_path, shape, 0.25)),
        mpi(3, pulled, plate(tmp_path, shape, 1, levels=2)),
    )
    hold_plate(published, f"uniform {shape}s", uniform)
    assert adaptive["peak"] == pytest.approx(uniform["peak"], rel=0.01)
    assert adaptive["dissipation"] == pytest.approx(uniform["dissipation"], rel=0.1)
    assert adaptive["cells"] < uniform["cells"] / 2


@pytest.mark.parametrize("cells", [16, pytest.param(32, marks=VERIFY)])
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_a_shear_band_dissipates_the_fracture_energy(mpi, published, shape, cells):
    last = mpi(1, cycles_of, column(shape, cells, dim_of(shape)))[-1]
    ratio, name = (
        last["dissipation"] / (200 * (16 / cells) ** 2),
        "Sheared column of 16 and 32 layers: dissipation over G A",
    )
    published(TOPIC, name, 1, ratio, within=(0.95, 1.2), source=sources.BAND_WIDTHS, case=shape)


@VERIFY
@pytest.mark.parametrize(("shape", "size"), [("tetrahedron", 0.6), ("hexahedron", 0.5)])
def test_an_inclined_band_dissipates_the_fracture_energy(mpi, published, tmp_path, shape, size):
    figures = mpi(1, pulled, plate(tmp_path, shape, size))
    name = "Plate as a slab: dissipation over G A"
    published(TOPIC, name, 1, figures["dissipation"], rel=0.2, source=sources.BAND_WIDTHS, case=shape)


@pytest.mark.verify
@pytest.mark.parametrize(
    "shape", [pytest.param(shape, marks=[VERIFY] * (shape != "quadrilateral")) for shape in SHAPES]
)
def test_a_curved_band_dissipates_the_fracture_energy(mpi, published, tmp_path, shape):
    """The band widths were not fitted on this case. Keep it so."""
    cycles = mpi(1, cycles_of, ring(tmp_path, shape), timeout=900)
    ratio, name = cycles[-1]["dissipation"] / (40 * 20 * np.pi / 2), "Unfitted: twisted ring, dissipation over G A"
    published(TOPIC, name, 1, ratio, rel=0.25, source=sources.FRACTURE_ENERGY, case=shape)
    assert cycles[-1]["energy"] / 2 < 0.02 * cycles[-1]["dissipation"]


@pytest.mark.verify
@pytest.mark.parametrize("size", [0.004, 0.007])
def test_the_bearing_block_shears_off_alike_from_two_first_meshes(mpi, size):
    """The values are those of three levels, whose peak is 0.299 and which dissipate 9.85e-6."""
    changes = "adapt.max_level=2", "steps.count=40", f"mesh.size={size}"
    cycles = mpi(2, cycles_of, example("bearing_block"), *changes)
    forces = [cycle["reactions"]["bore"][0] for cycle in cycles]
    assert 1.05 < max(forces) / 0.299 < 1.08 and cycles[-1]["dissipation"] == pytest.approx(9.85e-6, rel=0.02)
    assert 0.2 < forces[-1] / max(forces) < 0.33
    assert cycles[-1]["reactions"]["foot"][0] == pytest.approx(-forces[-1], rel=0.01)
