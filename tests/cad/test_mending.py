"""Meshing ends: what fails is mended where it fails, or refused with its name and place."""

import numpy as np
import pytest

from parfem.cad.crossings import crossing_pairs
from parfem.cli.main import main
from parfem.io.readers import read_mesh
from parfem.readers import isolation
from tests.readers.support import refusal, sizes
from tests.support.browser import chromium, opened
from tests.support.geometry import OCC, model_file

BLOCK = OCC + "Box(1) = {0, 0, 0, 4, 2, 1};"
# Beside a block, a prism on a bow tie, whose outline crosses itself.
BOW_TIE = (
    BLOCK
    + """Point(21) = {5, 0, 0}; Point(22) = {7, 2, 0}; Point(23) = {7, 0, 0}; Point(24) = {5, 1, 0};
Line(21) = {21, 22}; Line(22) = {22, 23}; Line(23) = {23, 24}; Line(24) = {24, 21};
Curve Loop(21) = {21:24}; Plane Surface(21) = {21}; Extrude{0, 0, 1}{Surface{21};}"""
)
_SABOTAGE = """
import os
from parfem.cad import generating, sizes
generating._PATIENCE_SECONDS, generating._SECONDS_A_CELL, real = 0.2, 0, sizes.Sizes.rule

def rule(self, sizing):
    size_at = real(self, sizing)
    def spoilt(dim, tag, *more):
        while (dim, tag) == (2, 6) and sizing.retries.get((2, 6), 0) < {times}:
            {how}
        return size_at(dim, tag, *more)
    return spoilt

sizes.Sizes.rule = rule
serve()
"""


def fail_on_the_lid(monkeypatch, how, times):
    """Have each child hang or crash on the block's surface 6, until that has been retried these many times."""
    start = isolation._CHILD.removesuffix("; serve()")
    monkeypatch.setattr(isolation, "_CHILD", start + _SABOTAGE.format(how=how, times=times))


def test_a_face_that_hangs_is_meshed_another_way_and_alone(tmp_path, monkeypatch):
    path = model_file(tmp_path, BLOCK)
    before = sizes(read_mesh(path))
    fail_on_the_lid(monkeypatch, "pass", 1)
    after = sizes(read_mesh(path))
    assert after["surface_6", 2] > 1.5 * before["surface_6", 2]
    assert after["surface_5", 2] == pytest.approx(before["surface_5", 2], rel=0.1)


def test_a_face_that_always_crashes_is_named(tmp_path, monkeypatch):
    fail_on_the_lid(monkeypatch, "os.abort()", 99)
    monkeypatch.setattr("parfem.cad.attempts._MOST_ATTEMPTS", 2)
    assert "while meshing surface_6 of volume_1 near [2, 0, 1], in 2 attempts" in refusal(model_file(tmp_path, BLOCK))


def refused_with_a_page(folder):
    assert main(["inspect", str(model_file(folder, BOW_TIE)), "--html", str(folder / "part.html")]) == 2
    return folder / "part.html"


def test_a_face_that_cannot_be_meshed_is_named_and_has_a_page(tmp_path, capsys):
    page = refused_with_a_page(tmp_path).read_text()
    words = "the outline of surface_21, surface_26 of volume_2 crosses itself near [5.66"
    assert words in capsys.readouterr().err and words in page


@pytest.mark.verify
def test_the_page_of_a_refusal_opens_with_the_place_chosen(tmp_path):
    with chromium() as browser, opened(browser, refused_with_a_page(tmp_path)) as page:
        page.locator("#chosen", has_text="surface_21").wait_for()


@pytest.mark.parametrize(
    ("corners", "crosses"),
    [
        ([3, 4, 5], True),  # through the middle
        ([0, 3, 4], True),  # from a common corner
        ([2, 1, 0], True),  # its twin
        ([0, 1, 3], False),  # a neighbour
        ([3, 5, 6], False),  # above it
        ([5, 6, 7], False),  # through its plane, beside it
    ],
)
def test_which_triangles_cross(corners, crosses):
    points = np.array([[0, 0, 0], [4, 0, 0], [0, 4, 0], [1, 1, 1], [1, 2, -1], [3, 3, 1], [4, 3, 1], [3, 4, -1]], float)
    assert len(crossing_pairs(points, np.array([[0, 1, 2], corners]))) == crosses


def test_small_triangles_are_found_in_large_ones():
    points = np.array([[0, 0, 0], [99, 0, 0], [0, 99, 0], [90, 1, 0.1], [90, 1.1, -0.1], [90.1, 1, 0.1]])
    assert len(crossing_pairs(points, np.arange(6).reshape(2, 3))) == 1
