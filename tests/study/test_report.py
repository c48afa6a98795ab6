import base64
import os
import shutil
import subprocess
from functools import partial
from html.parser import HTMLParser
from signal import SIGTERM
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import parfem
from parfem.io.pictures import picture
from parfem.report import page, plots
from tests.study import runs
from tests.study.runs import DAMAGE, FIXTURES, STEPPED
from tests.support import launching

NAME = "_<script>document.title='ran'</script> $x^$ & 力"


@pytest.fixture(autouse=True)
def _small_pictures(monkeypatch):
    monkeypatch.setattr(page, "picture", partial(picture, pixels=60, size=(2, 1.5)))


class Page(HTMLParser):
    def __init__(self, output):
        super().__init__()
        self.tags, self.images, self.text = set(), {}, ""
        self.feed(page.write_report(output).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert "href" not in attributes and attributes.get("src", "data:").startswith("data:")
        if tag == "img":
            self.images[attributes["alt"]] = base64.b64decode(attributes["src"].split(",")[1])

    def handle_data(self, data):
        self.text += data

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
        *["Mesh", "Solution", "Error indicator", "Partition, a colour for each rank"],
        *["Convergence", "Effectivity", "Time by phase", "Rank balance"],
    }
    assert "true error" in report.words_in("Convergence")
    assert f"{runs.stored_summary(tmp_path)['cycles'][-1]['energy']:.6g}" in report.text


def test_an_unfinished_run_with_awkward_names(unfinished):
    report = Page(unfinished)
    assert "Stopped at a checkpoint" in report.text and f"Probe {NAME}" in report.text and "script" not in report.tags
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


def test_the_commands_for_a_login_node_do_not_start_mpi():
    code = "import sys, parfem.cli.main, parfem.cli.reporting, parfem.cli.jobs; print('mpi4py.MPI' in sys.modules)"
    assert launching.python("-c", code).stdout == "False\n"


@pytest.mark.verify
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_every_image_and_runs_none_of_the_text(unfinished, tmp_path):
    report = Page(unfinished)
    # With the page's own policy removed, our probe can run, and so could any text that had escaped.
    count = "[...document.images].filter(image => image.naturalWidth).length"
    probe = f"<script>onload = () => document.body.id = 'shown' + {count}</script>"
    text = (unfinished / "report.html").read_text(encoding="utf-8").replace("Content-Security-Policy", "None")
    (tmp_path / "page.html").write_text(text + probe, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom"
    flags = [
        f"--{flag}"
        for flag in [*flags.split(), f"user-data-dir={tmp_path}/profile", *["no-sandbox"] * (os.geteuid() == 0)]
    ]
    dom = subprocess.run(
        ["chromium", *flags, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert f'<body id="shown{len(report.images)}">' in dom and "<title>stepped.toml</title>" in dom
