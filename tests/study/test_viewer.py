"""Both pages in headless Chromium, used with the mouse."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import parfem
from parfem.cli.main import main
from parfem.io.inspection import inspect_mesh
from parfem.io.pictures.patches import INSIDE, Patches
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh
from parfem.report.page import write_report
from parfem.report.part_page import write_part_page
from tests.io.test_inspection import CUBE, two_bodies
from tests.study import runs
from tests.support.browser import chromium, drag, opened, place, point, settle
from tests.support.cases import unit_box

NAME = "</script><!--<script>document.title='ran'</script><b>&amp;</b><img src=x> %{x} 力"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def part(tmp_path_factory):
    """A sheet of 4 by 3 by 0.004, with a small cube under its middle."""
    points = np.vstack([CUBE * [4, 3, 0.004], CUBE / 2 + [1.75, 1.25, -0.6]])
    sets = [MeshSet(NAME, 2, np.array([[4, 5, 6, 7]])), MeshSet("under", 2, np.array([[0, 1, 2, 3]]))]
    mesh = RootMesh(
        points, [CellBlock("hexahedron", np.arange(16).reshape(2, 8))], [*sets, MeshSet("sheet", 3, np.array([0]))]
    )
    write_part_page(
        page := tmp_path_factory.mktemp("part") / "part.html", Path("<i>&amp;.msh"), mesh, inspect_mesh(mesh)
    )
    return page


@pytest.mark.verify
def test_turn_the_part_point_at_a_face_and_read_its_name(browser, part):
    top = ["plane, area 12", "at = [2, 1.5, 0.004]", f"on = {json.dumps(NAME, ensure_ascii=False)}", 'region = "sheet"']
    with opened(browser, part) as page:
        assert page.title() == "<i>&amp;.msh" and not page.locator("img").first.is_visible()
        for where in [(0, 0), (-120, 10), (120, 0), (20, 45), (0, -50)]:
            assert point(page, *where)[1:] == top  # and never the face just behind it
        page.mouse.click(*place(page, 0, -50))
        page.locator("tr.chosen").wait_for()
        assert page.locator("#chosen").inner_text().split("\n")[1:] == top
        assert "at = [2, 1.5, 0.004]" in page.locator("tr.chosen").inner_text()
        assert point(page, 400, 280) == []

        drag(page, 0, 250)
        assert point(page, 150)[1:4] == ["plane, area 12", "at = [2, 1.5, 0]", 'on = "under"']
        page.get_by_label("View").select_option("from -z")
        settle(page)
        assert point(page)[1:] == ["plane, area 0.25", "at = [2, 1.5, -0.6]"]
        page.get_by_label("body 2").uncheck()
        assert point(page)[3] == 'on = "under"'

        # After zooming and moving, a name appears just where the part is drawn.
        page.mouse.wheel(0, -100)
        drag(page, 60, 40, button="right")
        page.mouse.move(0, 0)
        image = imread(io.BytesIO(page.screenshot(clip=page.locator("#plot").bounding_box())))[..., :3]
        row = (image[len(image) // 2] < 0.97).any(axis=1)
        ends = np.flatnonzero(np.convolve(row, np.ones(9), "same") == 9)[[0, -1]] + [-4, 4] - len(row) / 2
        assert [bool(point(page, end + shift)) for end in ends for shift in (-5, 5)] == [False, True, True, False]


@pytest.mark.verify
def test_without_webgl_the_still_pictures_stay(browser, part):
    with opened(browser, part, webgl=False) as page:
        assert page.locator("#viewer").is_hidden() and page.locator("#no-viewer").is_visible()
        assert [
            image.is_visible() and image.evaluate("i => i.naturalWidth") for image in page.locator("img").all()
        ] == [900] * 2


def test_the_report_shows_the_field_at_the_pointer_and_names_as_text(browser, mpi, tmp_path):
    case = {
        "mesh": unit_box("triangle", 4),
        "physics": {"model": "elasticity", "plane": "stress"},
        "material": [{"E": 1000, "nu": 0}],
        "boundary": [{"on": "xmin", "name": NAME, "displacement": [0, 0]}, {"on": "xmax", "force": [3, 0]}],
        "probe": [{"name": NAME, "at": [1, 1]}],
    }
    mpi(1, runs.run, case, tmp_path)
    with opened(browser, write_report(tmp_path)) as page:
        assert point(page) == ["Von Mises stress: 3", "at the node [0.5, 0.5]"]
        page.get_by_label("Field").select_option("Displacement (length)")
        assert point(page) == ["Displacement (length): 0.0015", "at the node [0.5, 0.5]"]
        # Stretched to twice its length, the square has its first quarter in the middle.
        page.get_by_label("Displacement").last.fill("333")
        page.keyboard.press("Enter")
        assert point(page) == ["Displacement (length): 0.00075", "at the node [0.25, 0.5]"]
        page.get_by_label("Field").select_option("Level of refinement")
        assert point(page) == ["Level of refinement: 0", "in a cell here"]

        assert page.locator(".annotation-text").all_text_contents().count(NAME) == 2
        assert f"{NAME}: held in x, y" in page.locator("#side").inner_text()
        assert page.locator("b").count() == 0 and page.title() != "ran"
        assert all(image.evaluate("i => i.naturalWidth") for image in page.locator("img").all())


def test_the_command_writes_the_page_and_keeps_its_json_whole(tmp_path, capsys):
    assert main(["inspect", str(runs.FIXTURES / "square.inp"), "--json", "--html", str(tmp_path / "square.html")]) == 0
    page = (tmp_path / "square.html").read_text(encoding="utf-8")
    assert page.count("<td>line</td>") == len(json.loads(capsys.readouterr().out)["faces"]) == 4


def test_a_plane_mesh_has_its_curves_and_its_cells():
    patches = Patches(two_bodies()).patches
    faces = inspect_mesh(two_bodies())["faces"]
    assert [faces[patch.face]["at"] for patch in patches if patch.sets == ["left"]] == [[0, 0.5]]
    assert [(patch.regions, patch.bodies) for patch in patches if patch.face == INSIDE] == [
        ([], [0]),
        (['the "tip"'], [1]),
    ]


@pytest.mark.parametrize(("name", "cure"), [("part.msh", "ends in .html"), ("none/part.html", "folder does not exist")])
def test_a_page_that_cannot_be_meant_is_refused(tmp_path, name, cure):
    with pytest.raises(parfem.InputError, match=cure):
        write_part_page(tmp_path / name, Path("part.msh"), two_bodies(), inspect_mesh(two_bodies()))
