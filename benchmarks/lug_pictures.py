"""The manual's picture of the lug: `python -m benchmarks.lug_pictures RESULTS`."""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measuring import REPOSITORY
from parfem.io.pictures import draw, draw_crack, read_frame
from parfem.verdict.load_curve import curve_of


def picture_of_lug(folder):
    figure = Figure((12, 3.8), layout="constrained")
    frame, (whole, cut, curve) = read_frame(folder), figure.subplots(1, 3, width_ratios=[1.35, 1, 1])
    draw_crack(whole, frame, view=(-118, 22), pixels=900)
    above = frame.cell_means(frame.points)[:, 2] > 20
    draw(
        cut,
        frame,
        "damage",
        view=(-90, 0),
        keep=above,
        edges=True,
        colormap="OrRd",
        colorbar=False,
        pixels=1400,
    )
    cut.set_ylim(bottom=0.13 * cut.get_ylim()[1])
    force, conjugate = np.vstack([[0, 0], curve_of(json.loads((folder / "summary.json").read_text())["cycles"])]).T
    curve.plot(conjugate, force, ".-")
    curve.set(xlabel="the pin's travel, µm", ylabel="force, kN")
    figure.savefig(REPOSITORY / "docs/images/lug.png", dpi=125)


if __name__ == "__main__":
    picture_of_lug(Path(sys.argv[1]))
