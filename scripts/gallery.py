"""Runs examples, checks a number of each, draws them, and writes docs/gallery.md: python -m scripts.gallery [NAME...]

Without names it runs all but the long ones. An example that is not run, or whose number is off, keeps its place on the
page as it was. The exit code is 1 if a number is off.
"""

import io
import math
import re
import runpy
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import parfem  # isort: skip  (it limits the threads, so it comes before numpy)
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from parfem.cli.examples import main_files
from parfem.io.frames import Frame
from parfem.io.pictures import draw, read_frame
from parfem.mesh.roots.vtk_order import from_vtk

REPOSITORY = Path(__file__).parents[1]
DOCS, RESULTS = REPOSITORY / "docs", REPOSITORY / "build/gallery"
PAGE = DOCS / "gallery.md"
INTRODUCTION = """\
# Gallery

Each example is a folder in `examples/`. To run one, copy it out:

```sh
parfem example l_shape
parfem run l_shape/l_shape.toml
```

`make gallery` runs them on one rank, draws the pictures, writes this page, and fails if a number is off. It leaves out
`lug` and `bearing_block`, which take minutes each, so their entries are from their last full runs.
`make gallery ONLY="lug cook"` runs those that you name.

Colours rise from purple to yellow. *Effectivity* is the estimated error over the true one. The papers are listed
under [Methods](methods/index.md#sources), and [Verification](verification.md) has many more comparisons.
"""

# From a run's summary, or from the variables that an example's script leaves.
Measure = Callable[[dict[str, Any]], float]


@dataclass(frozen=True)
class Check:
    """A number that must be `within` this share of the `reference`, or between the ends of a reference range."""

    quantity: str
    measure: Measure
    reference: float | tuple[float, float]
    within: float | None
    source: str

    def holds(self, value: float) -> bool:
        if isinstance(self.reference, tuple):
            return self.reference[0] <= value <= self.reference[1]
        return abs(value - self.reference) <= self.within * abs(self.reference)

    def shown(self, value: float) -> str:
        return f"{value:.{4 if (self.within or 1) >= 1e-3 else 7}g}"

    def sentence(self, value: str) -> str:
        if isinstance(self.reference, tuple):
            expected = "from {:g} to {:g}".format(*self.reference)
        else:
            expected = f"{self.reference:.7g} within {100 * self.within:g}%"
        return f"{self.quantity}: **{value}**, expected {expected}. {self.source}."


@dataclass(frozen=True)
class Entry:
    check: Check
    field: str = "von_mises"
    view: tuple[float, float] = (-55, 25)
    limits: tuple[float, float] | None = None  # of the colours, where a singular spot would take them all
    near: float = math.inf  # only a square of about this reach from the origin is drawn
    is_long: bool = False  # such an example has its picture from a script of its own


def last(*keys: str | int, times: float = 1) -> Measure:
    """An item of the summary's last entry."""

    def measure(summary: dict[str, Any]) -> float:
        item = summary["cycles"][-1]
        for key in keys:
            item = item[key]
        return times * item

    return measure


def ratio(above: str, below: str, times: float = 1) -> Measure:
    return lambda summary: last(above, times=times)(summary) / last(below)(summary)


def peak_reaction(support: str, axis: int, times: float = 1) -> Measure:
    return lambda summary: times * max(cycle["reactions"][support][axis] for cycle in summary["cycles"])


EXACT, BALANCE = "Closed form", "The balance of forces"
NAFEMS = "NAFEMS benchmark, as the manuals of other solvers quote it"
BY_CALCULIX = "Our run of CalculiX"
EFFECTIVITY = Check("Effectivity", last("effectivity"), 1, 0.1, "The true error is from the closed form")
FITTED = Check("Effectivity", last("effectivity"), 1, 0.1, "A calibration: the method's constants were fitted on it")
BOUND = Check("Upper bound over the true error", ratio("upper_bound", "error"), (1, 1.1), None, EXACT)


def true_error(tolerance: float) -> Check:
    """In per cent: it must meet the example's tolerance."""
    return Check("True error, %", ratio("error", "norm", 100), (0, tolerance), None, "Closed form, and the tolerance")


def probe(quantity: str, name: str, reference: float, within: float, source: str, times: float = 1) -> Check:
    return Check(quantity, last("probes", name, times=times), reference, within, source)


def own_result(how: str) -> str:
    return f"No outside reference: this is parfem's own result {how}"


SECTIONS = {
    "Stress in parts": {
        "cad_bracket": Entry(
            probe("Stress in the fillet, MPa", "fillet", 118.9, 0.005, own_result("on refining for that probe"))
        ),
        "bracket": Entry(Check("Reaction along x, N", last("reactions", "base", 0), 3000, 1e-5, BALANCE)),
        "nafems_le1": Entry(probe("Stress at D, MPa", "D", 92.7, 0.005, NAFEMS, 1e-6)),
        "nafems_le10": Entry(probe("Stress at D, MPa", "D", -5.38, 0.005, NAFEMS, 1e-6), view=(-120, 30)),
        "nafems_le11": Entry(probe("Stress at A, MPa", "A", -105, 0.01, NAFEMS), view=(-125, 15)),
        "nafems_le11_ring": Entry(probe("Stress at A, MPa", "A", -105, 0.01, NAFEMS)),
        "stepped_plate": Entry(
            Check("Reaction along x", last("reactions", "xmin", 0), -50, 1e-5, BALANCE), limits=(0, 150)
        ),
    },
    "Assemblies": {
        "bolted_flange": Entry(probe("Opening at the bore, mm", "bore", 0.1586, 0.03, BY_CALCULIX), limits=(0, 400)),
        "pinned_lug": Entry(
            Check("Load factor at failure", lambda s: s["failure"]["factor"], 0.8221, 0.03, BY_CALCULIX),
            "plastic_strain",
        ),
        "nozzle": Entry(
            Check(
                "Membrane plus bending in the shell",
                last("sections", "shell", "all_bending"),
                147.32,
                0.02,
                BY_CALCULIX,
            )
        ),
    },
    "Breaking": {
        "pad_eye": Entry(
            Check("Load factor at failure", lambda s: s["failure"]["factor"], 2.007, 0.03, own_result("at 0.1%")),
            "plastic_strain",
            view=(-75, 55),
        ),
        "lug": Entry(
            Check("Failure load, kN", lambda s: s["peak_t"], 14.1, 0.02, own_result("with `length = 0.55`")),
            is_long=True,
        ),
        "bearing_block": Entry(
            Check(
                "Peak force, N",
                peak_reaction("bore", 0),
                0.289,
                0.04,
                own_result("extrapolated from one, two and three levels"),
            ),
            is_long=True,
        ),
        "perforated_plate": Entry(
            Check("Peak force, kN/m", peak_reaction("top", 1, 1e-3), 102.2, 0.02, "Our own serial prototype"),
            "dissipation_density",
        ),
        "cracked_plate": Entry(
            Check("K_I", last("cracks", "tip", "K_I"), 1.1485, 5e-4, "Handbook value for a plate of this width"),
            limits=(0, 2),
            near=2,
        ),
        "slanted_crack": Entry(
            Check("K_II", last("cracks", "right", "K_II"), 0.7675, 0.002, "Closed form for an infinite plate"),
            limits=(0, 2),
            near=4,
        ),
    },
    "Diffusion": {
        "l_shape": Entry(
            Check("Energy", last("energy"), 0.2140758, 2e-6, "A numerical estimate that public research code quotes"),
            "u",
        ),
        "fichera": Entry(
            Check("Energy", last("energy"), 0.39797, 1e-3, "Extrapolated from our runs of DOLFINx and NGSolve"),
            "flux",
            view=(35, 25),
            limits=(0, 1),
        ),
        "point_goal": Entry(probe("Value at the probe", "sensor", 0.3739756, 1e-3, EXACT), "u"),
    },
    "Your own Python": {
        "own_material": Entry(
            Check(
                "Stress concentration",
                lambda script: last("probes", "edge", times=1e-6)(script["result"].summary),
                6.751,
                0.005,
                "Lekhnitskii's closed form for an infinite plate",
            ),
            limits=(0, 3e6),
            near=4,
        ),
        "moving_feature": Entry(
            Check("True error at the end, %", lambda script: 100 * script["error"], (0, 1.5), None, EXACT), "u"
        ),
    },
    "Incompressible solids": {
        "cook": Entry(
            probe("Deflection", "deflection", 16.43, 0.003, "Extrapolated from runs of P. Krysl's FinEALE"),
            "displacement",
        ),
        "thick_sphere": Entry(probe("Inner displacement", "inner", 0.2 / 7, 0.005, EXACT), view=(-150, -20)),
        "divergence_free": Entry(FITTED, "displacement"),
        "hydrostatic_2d": Entry(FITTED, "pressure"),
        "hydrostatic_3d": Entry(FITTED, "pressure"),
        "stokes_corner": Entry(FITTED, "displacement"),
    },
    "Advection": {
        "ad1_outflow_layer": Entry(true_error(4), "u"),
        "ad2_two_layers": Entry(true_error(8), "u"),
        "ad3_inner_layer": Entry(true_error(0.3), "u"),
        "ad4_turning_flow": Entry(
            probe("u where the step leaves", "front", 0.5, 0.05, "The limit of a thin layer"), "u"
        ),
        "ad5_strip": Entry(probe("u where the strip leaves", "centre", 0.7364, 0.02, "The limit of a thin layer"), "u"),
    },
    "Error estimators": {
        "p1_sine": Entry(BOUND, "u"),
        "p2_peak": Entry(EFFECTIVITY, "u"),
        "p3_waves": Entry(EFFECTIVITY, "u"),
        "p4_corner": Entry(BOUND, "u"),
        "p4_sector": Entry(EFFECTIVITY, "u"),
        "e1_hole": Entry(probe("Stress at the top of the hole", "top", 3, 0.01, "Kirsch's closed form")),
        "e2_corner": Entry(EFFECTIVITY, "displacement"),
    },
    "The smart element": {
        "smart_cantilever": Entry(probe("Deflection", "tip", 1.94125, 0.03, "Timoshenko's closed form")),
        "smart_hole": Entry(probe("Stress at the top of the hole", "peak", 3, 0.04, "Kirsch's closed form")),
    },
    "The multiscale method": {
        "mhm_manufactured": Entry(Check("Energy", last("energy"), 78.96, 0.015, "Closed form, 8 π²"), "displacement"),
        "mhm_inclusions": Entry(
            Check(
                "Displacement of the end",
                last("probes", "end", 0),
                0.20559,
                0.015,
                own_result("by the Galerkin method on a fine mesh"),
            ),
            "E",
        ),
        "mhm_composite": Entry(
            Check(
                "Effective modulus",
                last("reactions", "zmax", 2, times=100),
                5.297,
                0.01,
                own_result("by the mixed method, with a cell for each voxel"),
            ),
        ),
    },
}
ENTRIES = {name: entry for section in SECTIONS.values() for name, entry in section.items()}


def picture_path(name: str) -> str:
    return f"images/{name}.png" if ENTRIES[name].is_long else f"images/gallery/{name}.png"


def frame_of(name: str, field: parfem.Field) -> Frame:
    """A frame with one field of degree 2 in 2D, for the scripts, which write no files."""
    space, (shape,) = field.space, field.space.forest.shapes
    cells = (shape, space.degree, space.cell_nodes[:, from_vtk(shape)])
    return Frame(np.pad(space.coordinates, ((0, 0), (0, 1))), [cells], {name: field.values}, {})


def run(name: str) -> tuple[float, Frame]:
    entry, path = ENTRIES[name], main_files()[name]
    if path.suffix == ".py":
        script = runpy.run_path(str(path))
        field = script["result"].fields[entry.field] if "result" in script else script["solution"].u
        return entry.check.measure(script), frame_of(entry.field, field)
    summary = parfem.run(path, RESULTS / name, overrides=["output.fields=last"], overwrite=True).summary
    return entry.check.measure(summary), read_frame(RESULTS / name)


def save_picture(name: str, frame: Frame) -> None:
    """The field beside the mesh, in few colours so that the file is small."""
    entry = ENTRIES[name]
    if entry.is_long:
        from benchmarks import damage_pictures, lug_pictures

        {"lug": lug_pictures.picture_of_lug, "bearing_block": damage_pictures.picture_of_part}[name](RESULTS / name)
        return
    keep = abs(frame.cell_means(frame.points)).max(axis=1) < entry.near
    width, height = np.ptp(frame.cell_means(frame.points)[keep], axis=0)[:2]
    is_wide = frame.dim == 2 and width > 3 * height
    pixels = 640 if is_wide else 320
    figure, file = Figure((6.4, 2.6), layout="constrained"), io.BytesIO()
    for axes, field in zip(figure.subplots(2, 1) if is_wide else figure.subplots(1, 2), [entry.field, None]):
        draw(axes, frame, field, view=entry.view, keep=keep, limits=entry.limits, colorbar=False, pixels=pixels)
        if not keep.all():  # hide the ragged rim of the kept cells
            start = 0.15 if frame.points.min() < -entry.near else 0
            axes.set(
                xlim=max(axes.get_xlim()) * np.array([start, 0.8]), ylim=max(axes.get_ylim()) * np.array([start, 0.8])
            )
        axes.set_title((field or "mesh").replace("_", " ").replace("von mises", "von Mises stress"), fontsize=9)
    figure.savefig(file, dpi=100)
    (path := DOCS / picture_path(name)).parent.mkdir(exist_ok=True)
    Image.open(file).convert("RGB").quantize(96, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def values_on_page() -> dict[str, str]:
    return dict(re.findall(r"^### (\w+)\n.*?\*\*(.*?)\*\*", PAGE.read_text(), re.S | re.M))


def page(values: dict[str, str]) -> str:
    parts, files = [INTRODUCTION.strip()], main_files()
    for heading, entries in SECTIONS.items():
        parts.append(f"## {heading}")
        for name, entry in entries.items():
            title = files[name].read_text().split("\n")[0].strip('#". ')
            picture = f"![The result of {name}]({picture_path(name)})"
            parts += [f"### {name}", f"{title}.", picture, entry.check.sentence(values.get(name, "not run"))]
    return "\n\n".join(parts) + "\n"


def main(names: list[str]) -> int:
    if unknown := set(names) - set(ENTRIES):
        sys.exit(f"there is no example {min(unknown)}; choose from {', '.join(ENTRIES)}")
    values, off = values_on_page(), []
    for name in names or [name for name, entry in ENTRIES.items() if not entry.is_long]:
        check, (value, frame) = ENTRIES[name].check, run(name)
        print(f"{name}: {check.sentence(check.shown(value))}".replace("**", ""), flush=True)
        if check.holds(value):
            values[name] = check.shown(value)
            save_picture(name, frame)
            PAGE.write_text(page(values))
        else:
            off.append(name)
    if off:
        print(f"These are off: {', '.join(off)}", file=sys.stderr)
    return int(bool(off))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
