"""Fracture against closed forms and this project's serial prototype. All start from coarse meshes."""

import numpy as np
import pytest

from tests.methods.fracture import specimens
from tests.methods.fracture.specimens import broken, column, work_under
from tests.support import sources
from tests.support.cases import SHAPES, cycles_of, summary_of

TOPIC, VERIFY = "Fracture", pytest.mark.verify


def quick_on(ranks):
    return pytest.mark.parametrize("ranks", [ranks, pytest.param(4 - ranks, marks=VERIFY)])


@pytest.mark.once
@quick_on(1)
@pytest.mark.parametrize(
    ("softening", "shape"), [("linear", "quadrilateral"), ("exponential", "triangle"), ("cornelissen", "triangle")]
)
def test_a_flawless_bar_breaks_once(mpi, published, ranks, softening, shape):
    case = specimens.bar(shape, softening=softening)
    summary = mpi(ranks, summary_of, case, "physics.cells_per_length=4", "steps.end_below=0.005")
    cycles = summary["cycles"]
    work = work_under(column(cycles, "t"), column(cycles, "probes", "travel"))
    published(TOPIC, "Bar: peak stress", 3, summary["peak_t"], rel=0.005, source=sources.MATERIAL_LAW, case=softening)
    published(TOPIC, "Bar: work over G", 1, work / 0.12, rel=0.015, source=sources.MATERIAL_LAW, case=softening)
    assert (summary["status"], summary["warnings"], summary["peak_step"]) == ("converged", [], 1)
    assert cycles[-1]["work"] == pytest.approx(10 * work, rel=1e-3)
    assert cycles[-1]["dissipation"] == pytest.approx(0.12 * cycles[-1]["crack_area"])


@pytest.mark.verify
@pytest.mark.parametrize(
    ("shape", "side"), [("quadrilateral", 1), ("tetrahedron", 4), pytest.param("hexahedron", 4, marks=VERIFY)]
)
def test_the_energy_depends_neither_on_nu_nor_on_the_cells_proportions(mpi, shape, side):
    """Walls keep the strain uniaxial. The cells are 6 to 25 times as long as they are wide."""
    case = specimens.bar(shape, 100, side=side, nu=0.3)
    case["boundary"] += [{"on": "ymax", "uy": 0}, *[{"on": "zmax", "uz": 0}] * (shape != "quadrilateral")]
    area = side ** (len(case["mesh"]["box"]["cells"]) - 1)
    assert mpi(2, cycles_of, case)[-1]["work"] == pytest.approx(0.12 * area, rel=0.025)


@pytest.mark.parametrize(("ranks", "pulled_by"), [(1, "displacement"), pytest.param(3, "force", marks=VERIFY)])
def test_a_long_bar_snaps_back(mpi, published, ranks, pulled_by):
    case = specimens.bar(length=4000, side=4, pulled_by=pulled_by)
    case["physics"]["intact"] = "abs(x - 2000) > 100"
    cycles = mpi(ranks, cycles_of, case)
    stress, travel = -column(cycles, "reactions", "xmin", 0)[:0:-1] / 4, column(cycles, "probes", "travel")[:0:-1]
    found = np.interp([3, 1.5, 0.75], stress, travel)
    name = "Long bar: travel at stress 3, 1.5, 0.75"
    published(TOPIC, name, [0.4, 0.24, 0.16], found, rel=0.03, source=sources.MATERIAL_LAW, case=f"by {pulled_by}")


@pytest.mark.verify
@quick_on(1)
def test_the_panel(mpi, published, ranks):
    summary = mpi(ranks, summary_of, specimens.panel())
    (force, travel), name = specimens.panel_curve(summary["cycles"]), "L-panel"
    falling = np.interp([0.3, 0.4, 0.6, 1], travel, force)
    published(TOPIC, f"{name}: peak", 7040, summary["peak_t"], rel=0.03, source=sources.PROTOTYPE)
    published(
        TOPIC, f"{name}: force at 0.3, 0.4, 0.6", [5375, 3492, 1635], falling[:3], rel=0.08, source=sources.PROTOTYPE
    )
    published(TOPIC, f"{name}: force at 1", 592, falling[3], rel=0.15, source=sources.PROTOTYPE)
    published(TOPIC, f"{name}: work to 1", 2810, work_under(force, travel, 1), rel=0.05, source=sources.PROTOTYPE)
    assert summary["warnings"] == [] and summary["cycles"][-1]["cells"] < 0.4 * 507 * 16
    # A finer mesh is softer. That travel is no work of the load, and adds about 0.8% to the curve's area.
    works, cells = (column(summary["cycles"], key) for key in ("work", "cells"))
    misses = np.diff(works) - (force[1:] + force[:-1]) / 2 * np.diff(travel)
    assert abs(misses[np.diff(cells) == 0].sum()) < 0.01 * works[-1] and abs(misses.sum()) < 0.02 * works[-1]
    assert max(cycle["imbalance"] for cycle in summary["cycles"]) < 1.15


@pytest.mark.verify
@quick_on(1)
def test_the_beam(mpi, published, tmp_path, ranks):
    force, opening = specimens.beam_curve(mpi(ranks, cycles_of, specimens.beam(tmp_path)))
    name, falling = "Notched beam on triangles", np.interp([0.05, 0.1, 0.2], opening, force)
    published(TOPIC, f"{name}: peak", 1050, force.max(), rel=0.03, source=sources.BULK_TOLERANCE)
    published(TOPIC, f"{name}: force at 0.05, 0.1, 0.2", [898, 502, 179], falling, rel=0.08, source=sources.PROTOTYPE)


@pytest.mark.verify
@quick_on(1)
@pytest.mark.parametrize(
    ("length", "peak"), [(0.02, 641), pytest.param(0.01, 609, marks=VERIFY), pytest.param(0.005, 594, marks=VERIFY)]
)
def test_the_square(mpi, published, tmp_path, ranks, length, peak):
    summary = mpi(ranks, summary_of, specimens.square(tmp_path, length=length), timeout=600)
    cycles, name = summary["cycles"], "Slit square"
    force, travel = column(cycles, "reactions", "top", 1), 0.01 * column(cycles, "t")
    published(TOPIC, f"{name}: peak", peak, force.max(), rel=0.03, source=sources.PROTOTYPE, case=f"b = {length}")
    energy = work_under(force, travel) / (2.7 * 0.5)
    published(
        TOPIC,
        f"{name}: work over G A",
        1,
        energy,
        within=(0.95, 1.1),
        source=sources.CRACK_ENERGY,
        case=f"b = {length}",
    )
    assert np.diff(travel).min() < 0 and force[summary["peak_step"]] == force.max()
    assert [each["code"] for each in summary["warnings"]] == ["long-length"] * (length == 0.02)


@VERIFY
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_prism(mpi, published, tmp_path, ranks):
    force, opening = specimens.prism_curve(mpi(ranks, cycles_of, specimens.prism(tmp_path), timeout=1500))
    name, falling = "Twisted prism", np.interp([0.1, 0.2, 0.4], opening, force)
    published(TOPIC, f"{name}: peak", 1140, force.max(), rel=0.05, source=sources.PROTOTYPE)
    published(TOPIC, f"{name}: force at 0.1, 0.2, 0.4", [935, 537, 227], falling, rel=0.1, source=sources.PROTOTYPE)


@pytest.mark.parametrize("shape", [pytest.param(shape, marks=VERIFY) for shape in SHAPES])
def test_halving_the_finest_cells_changes_little(mpi, published, shape):
    runs = [mpi(2, cycles_of, specimens.panel(shape, cells_per_length=n), timeout=1500) for n in (2, 4)]
    curves = [specimens.panel_curve(cycles) for cycles in runs]
    (peak, finer_peak), (work, finer_work) = zip(*((force.max(), work_under(force, u, 1)) for force, u in curves))
    name, source = "over that with cells half as large", sources.FINER_RUN
    published(TOPIC, f"L-panel: peak, {name}", 1, peak / finer_peak, rel=0.02, source=source, case=shape)
    published(TOPIC, f"L-panel: work to 1, {name}", 1, work / finer_work, rel=0.03, source=source, case=shape)


@VERIFY
def test_a_slanted_crack_kinks(mpi, published, tmp_path):
    _, cells = mpi(2, broken, specimens.slanted_crack(tmp_path), timeout=600)
    angle = specimens.kink_angle(cells)
    published(TOPIC, "Crack at 45 degrees: kink angle", 53, angle, within=(48, 58), source=sources.ERDOGAN)
