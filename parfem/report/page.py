"""The report of a run: the verdict, the part, and how the run went."""

import html
import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from parfem.case.sections import Case
from parfem.io.frames import Frame, frame_paths, read_frame
from parfem.io.pictures import draw_crack, picture
from parfem.io.pictures.contacts import contact_picture
from parfem.parallel.errors import InputError
from parfem.report import plots, viewer
from parfem.report.document import figure, figures, table, text, write_page
from parfem.report.result_scene import FIELDS, result_scene
from parfem.report.verdict import verdict_parts
from parfem.study.folder import Folder
from parfem.verdict.formatting import Record
from parfem.verdict.load_curve import paths_in

# The first two of these that a frame has are drawn as still pictures.
_STILLS = ("damage", "von_mises", "displacement", "u", "indicator")
_COLUMNS = ("step", "t", "cells", "dofs", "energy", "estimate", "error", "effectivity", "max_damage", "iterations")
_PLOT_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "parfem",
    "axes.grid": True,
    "grid.color": "0.9",
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def write_report(output: str | Path) -> Path:
    """Write report.html in the output folder of a run, finished or not, and return its path."""
    folder = Folder(Path(output))
    summary, case = folder.read_summary(), Case.from_dict(*folder.read_case())
    records, parts, scripts = summary["cycles"], list(verdict_parts(case, summary)), list[str]()
    if records:
        with matplotlib.style.context(["default", _PLOT_STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
            part, scripts = _part(folder, case, records)
            parts += [
                part,
                f"<h2>History</h2>{figures(_plots(case, summary))}",
                f"<h2>Solves</h2>{table(_facts(case, summary))}{_solves(records)}",
            ]
    settings = html.escape(json.dumps(case.as_dict(), indent=2, ensure_ascii=False))
    parts.append(f'<details><summary>The case</summary><pre class="scroll">{settings}</pre></details>')
    write_page(folder.report, case.path.name, parts, scripts)
    return folder.report


def _facts(case: Case, summary: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    last, physics = summary["cycles"][-1], case.physics
    yield "Model", ", ".join(filter(None, [physics.model, physics.method, f"degree {physics.degree}"]))
    yield "Last solve", f"{last['cells']:,} cells, {last['dofs']:,} unknowns, t = {last['t']:.6g}"
    seconds = sum(sum(record["seconds"].values()) for record in summary["cycles"])
    yield "Time", f"{seconds:,.1f} s on {summary['ranks']} rank{'s' * (summary['ranks'] > 1)}"


def _part(folder: Folder, case: Case, records: Sequence[Record]) -> tuple[str, list[str]]:
    """The section that shows the last frame, and the scripts that it needs."""
    # A running job writes each frame before the summary that lists it.
    paths = {number: path for number, path in frame_paths(folder.path).items() if number <= len(records)}
    if not paths:
        return "<h2>The part</h2><p>No fields were written.</p>", []
    try:
        frame = read_frame(paths[solve := max(paths)])
    except InputError as error:
        return f"<h2>The part</h2><p>{text(error)}</p>", []
    heading = (
        "The part"
        + f" in load case {text(records[solve - 1].get('load_case'))}" * bool(case.load_case)
        + f" in solve {solve} of {len(records)}" * (solve < len(records))
    )
    shown = viewer.viewer(result_scene(frame, case, records[solve - 1]), _stills(frame, records[solve - 1]))
    return f"<h2>{heading}</h2>{shown}{_contacts(frame, records[solve - 1])}", viewer.scripts("results.js")


def _contacts(frame: Frame, record: Record) -> str:
    names = [name for name, joint in record.get("joints", {}).items() if joint["pressure"] is not None]
    shown = [figure(f"Joint {name}", contact_picture(frame, number), "png") for number, name in enumerate(names, 1)]
    return f"<h2>Contacts: the pressure, and where they are open, slip and stick</h2>{figures(shown)}" * bool(shown)


def _stills(frame: Frame, record: Record) -> Iterator[str]:
    if frame.dim == 3 and "crack_area" in record:
        drawing = Figure((6, 4.5), dpi=150, layout="constrained")
        draw_crack(drawing.add_subplot(), frame)
        yield figure("The crack's surface", drawing, "png")
    yield figure("Mesh", picture(frame, None), "png")
    for name in [name for name in _STILLS if name in frame.node_fields | frame.cell_fields][:2]:
        yield figure(FIELDS[name], picture(frame, name), "png")
    if frame.cell_fields["rank"].any():
        yield figure("Partition, a colour for each rank", picture(frame, "rank"), "png")


def _plots(case: Case, summary: dict[str, Any]) -> Iterator[str]:
    records = paths_in(summary["cycles"])[-1]
    if name := records[-1].get("load_case"):
        records = [record | record["load_cases"][name] for record in records]
    wanted: dict[str, Callable[..., bool]] = {
        "Force against displacement": plots.force,
        **{f"Probe {name}": partial(plots.probe, name=name) for name in records[-1]["probes"]},
        "Convergence": plots.convergence,
        "Effectivity": plots.effectivity,
        "Energy balance": plots.energy_balance,
        "Time by phase": plots.time_by_phase,
        **({"Rank balance": plots.rank_balance} if summary["ranks"] > 1 else {}),
    }
    for caption, plot in wanted.items():
        drawing = Figure((6, 3.6), layout="constrained")
        if plot(drawing.add_subplot(), case, records):
            yield figure(caption, drawing, "svg")


def _solves(records: Sequence[Record]) -> str:
    keys = [key for key in _COLUMNS if any(record.get(key) is not None for record in records)]
    rows = ([*(record.get(key) for key in keys), round(sum(record["seconds"].values()), 2)] for record in records)
    return table(rows, [*(key.replace("dofs", "unknowns").replace("_", " ") for key in keys), "seconds"], "solves")
