"""The manual's pictures of the bearing block: `python -m benchmarks.damage_pictures RESULTS DUCTILE_RESULTS`."""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measuring import REPOSITORY
from parfem.io.pictures import draw, read_frame

IMAGES, PUSH = REPOSITORY / "docs/images", 60  # micrometres at t = 1


def picture_of_part(folder):
    frame, figure = read_frame(folder), Figure((10, 3.7), layout="constrained")
    whole, detail = figure.subplots(1, 2, width_ratios=[1.5, 1])
    draw(whole, frame, "cell_damage", view=(-72, 14), warp=25, colormap="Spectral_r", limits=(0, 1), pixels=900)
    figure.axes[-1].set_ylabel("damage")
    x, _, z = frame.cell_means(frame.points).T
    ligaments = (x > 0.002) & (abs(z - 0.0165) < 0.0085)
    draw(
        detail,
        frame,
        "dissipation_density",
        view=(-84, 6),
        keep=ligaments,
        edges=True,
        colormap="Reds",
        colorbar=False,
        pixels=1100,
    )
    figure.savefig(IMAGES / "bearing_block.png", dpi=130)


def picture_of_forces(folders):
    figure = Figure((5.5, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="displacement of the bore, µm", ylabel="force, N")
    for folder, label in zip(folders, ["G = 0.06 J/m²", "G = 240 J/m², as in the paper"]):
        cycles = json.loads((folder / "summary.json").read_text())["cycles"]
        axes.plot(
            *np.array([(0, 0), *((PUSH * c["t"], c["reactions"]["bore"][0]) for c in cycles)]).T, ".-", label=label
        )
    axes.legend()
    figure.savefig(IMAGES / "bearing_block_force.png", dpi=110)


if __name__ == "__main__":
    picture_of_part(Path(sys.argv[1]))
    picture_of_forces(map(Path, sys.argv[1:]))
