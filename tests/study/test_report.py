import base64
import io
import json
import shutil
from functools import partial
from html.parser import HTMLParser
from signal import SIGTERM
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread

import parfem
from parfem.io.pictures import picture, read_frame
from parfem.report import page, plots, viewer
from parfem.report.result_scene import result_scene
from parfem.verdict.numbers import with_error
from tests.methods.contact import assemblies
from tests.study import runs
from tests.study.runs import DAMAGE, FIXTURES, STEPPED
from tests.support import launching
from tests.support.cases import unit_box

NAME = "_<script>document.title='ran'</script> $x^$ & 力"


@pytest.fixture(autouse=True)
def _small_pictures(monkeypatch):
    monkeypatch.setattr(page, "picture", partial(picture, pixels=60, size=(2, 1.5)))


class Page(HTMLParser):
    def __init__(self, output):
        super().__init__()
        self.tags, self.images, self.text, self.rows = [], {}, "", {}
        self.feed(page.write_report(output).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        attributes = dict(attributes)
        assert "href" not in attributes and attributes.get("src", "data:").startswith("data:")
        if tag == "img":
            self.images[attributes["alt"]] = base64.b64decode(attributes["src"].split(",")[1])

    def handle_data(self, data):
        if self.tags[-2:] == ["tr", "td"]:
            self.row = self.rows[data] = []
        elif self.tags[-1:] == ["td"]:
            self.row.append(data)
        self.text += data * (self.cdata_elem is None)

    def words_in(self, caption):
        return "".join(ElementTree.fromstring(self.images[caption]).itertext())


@pytest.fixture(scope="module")
def unfinished(mpi, tmp_path_factory):
    output = tmp_path_factory.mktemp("unfinished")
    mpi(2, runs.run, STEPPED, output, f"boundary.0.name={NAME}", f"probe.name={NAME}", signal=SIGTERM, after=3)
    return output


def test_an_adaptive_run(mpi, tmp_path):
    overrides = ["exact.u=x^3", "adapt.max_cycles=3", "adapt.estimator=erm", "physics.degree=1"]
    mpi(1, runs.run, FIXTURES / "heat.toml", tmp_path, *overrides)
    report = Page(tmp_path)
    assert set(report.images) == {
        *["Mesh", "Solution", "Error indicator"],
        *["Probe middle", "Convergence", "Effectivity", "Time by phase"],
    }
    assert "estimated error" in report.words_in("Probe middle") and "the source that [exact] needs" in report.text
    assert "true error" in report.words_in("Convergence")
    assert f"{runs.stored_summary(tmp_path)['cycles'][-1]['energy']:.6g}" in report.text


def test_an_unfinished_run_with_awkward_names(unfinished):
    report = Page(unfinished)
    assert "Stopped at a checkpoint" in report.text and f"Probe {NAME}" in report.text
    assert report.tags.count("script") == 3  # the scene, plotly and the viewer
    assert {"Partition, a colour for each rank", "Rank balance"} <= set(report.images)
    assert report.words_in("Force against displacement").count(NAME) == 2


def test_the_force_is_plotted_against_the_prescribed_displacement():
    records = [{"t": t, "reactions": {"ymin": [0, -force], "ymax": [0, force]}} for t, force in [(0.5, 7), (1, 3)]]
    axes = Figure().add_subplot()
    assert plots.force(axes, parfem.Case.load(DAMAGE), records)
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[0.01, 7], [0.02, 3]]]


def test_a_run_that_failed_at_once(mpi, tmp_path):
    with pytest.raises(parfem.InputError):
        mpi(1, runs.run, STEPPED, tmp_path, "material.E=0.5 - x")
    report = Page(tmp_path)
    assert "Failed. " in report.text and "E must be positive" in report.text and not report.images


def test_a_damaged_frame_costs_only_the_pictures(mpi, tmp_path):
    mpi(1, runs.run, FIXTURES / "heat.toml", tmp_path, "adapt.max_cycles=1")
    (tmp_path / "frames" / "frame_00001.h5").write_bytes(b"")
    report = Page(tmp_path)
    assert "missing or damaged" in report.text and "Time by phase" in report.images


def test_a_login_node_reports_on_a_released_run_without_mpi(tmp_path):
    output = shutil.copytree(FIXTURES / "format_1/elastic", tmp_path / "run")
    code = "import sys, parfem.cli.main, parfem.cli.jobs; parfem.cli.main.main(sys.argv[1:])"
    done = launching.python("-c", code + "; print('mpi4py.MPI' in sys.modules)", "report", output)
    assert done.stdout.endswith("report.html\nFalse\n"), done.stderr
    text = (output / "report.html").read_text(encoding="utf-8")
    assert "did not store its loads" in text and "did not store where its supports and loads act" in text


@pytest.mark.parametrize("run", ["format_1/damage", "format_2/cad"])
def test_older_runs_without_frames(tmp_path, run):
    report = Page(shutil.copytree(FIXTURES / run, tmp_path / "run"))
    assert "No fields were written" in report.text and "script" not in report.tags


@pytest.fixture(scope="module")
def plate(mpi, tmp_path_factory):
    """Clamped on the left, pushed down on a part of the top, and on a spring at the right."""
    case = {
        "mesh": unit_box("triangle", 4),
        "physics": {"model": "elasticity"},
        "material": [{"E": 1000, "nu": 0.3}],
        "boundary": [
            {"on": "xmin", "displacement": [0, 0]},
            {"where": "y > 0.999 and x > 0.6", "name": "push", "force": [0, -2]},
            {"on": "xmax", "name": "bed", "spring": 10},
        ],
        "adapt": {"max_cycles": 2},
        "probe": [{"name": "tip", "at": [1, 0]}],
    }
    mpi(2, runs.run, case, output := tmp_path_factory.mktemp("plate"))
    return output, parfem.Case.from_dict(case), runs.stored_summary(output)["cycles"][-1]


def test_the_verdict_leads(plate):
    output, _, last = plate
    report = Page(output)
    order = ["A cap in [adapt]", "Peak von Mises", "Probe tip", "Loads against reactions", "The part", "History"]
    assert sorted(order, key=report.text.index) == order
    assert report.rows["Probe tip"][1:3] == [
        f"± {with_error(last['probes']['tip'], last['probe_checks']['tip']['error'])[1]}",
        "not within the tolerance",
    ]
    assert report.rows["Peak von Mises stress"][0] == "-" and last["peak"]["state"] == "singular"
    assert np.hstack([*map(json.loads, report.rows["Load push"])]) == pytest.approx([0, -2, -1.6, 0.4], rel=1e-3)
    force, moment = map(json.loads, report.rows["Sum"][:2])
    assert np.abs([*force, moment]).max() < 1e-6


def test_supports_and_loads_are_marked_where_they_act(plate):
    output, case, last = plate
    scene = result_scene(frame := read_frame(output), case, last)
    marks = {mark["label"]: mark for mark in scene["marks"]}
    x = {name: scene["centre"] + scene["radius"] * mark["points"] for name, mark in marks.items()}
    assert [marks[name]["text"] for name in ("xmin", "bed")] == ["xmin: held in x, y", "bed: spring"]
    assert x["xmin"][:, 0] == pytest.approx(0) and np.ptp(x["xmin"][:, 1]) > 0.9
    assert x["push"][:, 1] == pytest.approx(1) and 0.6 < x["push"][:, 0].min() < 0.62
    assert (marks["push"]["arrows"] == [0, -1, 0]).all()
    assert x["singular"][:, :2] == pytest.approx(np.array([spot["at"] for spot in last["singular_spots"]]))
    assert scene["radius"] * marks["tip"]["motion"][0, :2] == pytest.approx(last["probes"]["tip"])
    assert len(frame.marks) == 3


def test_a_support_on_a_point_is_marked(mpi, tmp_path):
    (tmp_path / "pinned.inp").write_text(
        "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*ELEMENT,TYPE=CPS4\n1,1,2,3,4\n*NSET,NSET=PIN\n3\n"
    )
    case = {
        "mesh": {"file": str(tmp_path / "pinned.inp")},
        "physics": {"model": "elasticity"},
        "material": [{"E": 1, "nu": 0}],
        "boundary": [{"where": "x < 1e-6", "ux": 0}, {"on": "PIN", "uy": 1}],
    }
    mpi(2, runs.run, case, tmp_path)
    pin = read_frame(tmp_path).marks[1]
    assert (pin["name"], pin["components"], pin["points"]) == ("PIN", [1], [[1, 1]])


def test_a_thinned_scene_has_true_values_and_says_so(plate, monkeypatch):
    output, case, last = plate
    frame = read_frame(output)
    monkeypatch.setattr(viewer, "MOST_TRIANGLES", 10)
    monkeypatch.setattr("parfem.io.pictures.skin._COARSEST_GRID", 1)
    scene = result_scene(frame, case, last)
    assert 0 < len(scene["triangles"]) < last["cells"] and f"of the surface's {last['cells']}" in scene["notes"][0]
    x = scene["centre"] + scene["radius"] * scene["points"]
    nodes = np.linalg.norm(frame.points - x[:, None], axis=2).argmin(axis=1)
    assert scene["fields"][0]["values"] == pytest.approx(frame.node_fields["von_mises"][nodes])


@pytest.mark.parametrize("dim", [2, 3])
def test_each_contact_has_its_numbers_and_its_picture(mpi, tmp_path, dim):
    case = assemblies.patch(tmp_path, "triangle" if dim == 2 else "hexahedron")
    mpi(2, runs.run, case, tmp_path / "out")
    report = Page(tmp_path / "out")
    assert "largest pressure = 7" in report.rows["Joint j"][0]
    colours = imread(io.BytesIO(report.images["Joint j"]))[:-60, :, :3]  # without the legend
    slips, sticks = (np.isclose(colours, to_rgb(each), atol=0.2).all(axis=2).sum() for each in ("#ef8a24", "#0b57d0"))
    assert slips > 100 > sticks
