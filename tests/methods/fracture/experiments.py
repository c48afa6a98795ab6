"""Laboratory tests of brittle parts, in N and mm. Their sources are in `tests/support/sources.py`."""

import numpy as np

from tests.support.geometry import OCC, model_file

# The Damage Mechanics Challenge: the notch's x at the front and the back, and the four peaks' mean and deviation.
GYPSUM_BEAMS = {
    "HC": ((0, 0), 216, 12),
    "HB": ((9.525, 9.525), 243, 20),
    "HA": ((19.05, 19.05), 379, 18),
    "H45": ((-6.35, 6.35), 269, 16),
}
# Some points of the crack that Rethore measured.
PMMA_PATH = {60: 22.9, 50: 28.0, 40: 30.4, 30: 31.2}


def gypsum_beam(folder, name, strength, fracture_energy):
    """It is 76.2 by 25.4 by 12.7, and rests and is pressed on strips 2 wide. One with a square notch is cut in half."""
    front, back = GYPSUM_BEAMS[name][0]
    width = 12.7 if front != back else 6.35
    script = OCC + f"Box(1) = {{-38.1, 0, 0, 76.2, {width}, 25.4}}; Box(2) = {{-0.5, -20, -1, 1, 40, 6.08}};"
    script += f"Rotate{{{{0, 0, 1}}, {{0, 0, 0}}, {-np.arctan((back - front) / 12.7)}}}{{Volume{{2}};}}"
    script += f"Translate{{{(front + back) / 2}, 6.35, 0}}{{Volume{{2}};}}"
    script += "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"
    strips = {"left": (-30.48, 0), "right": (30.48, 0), "top": (0, 25.4)}
    script += "".join(
        f"Rectangle({n}) = {{{x - 1}, 0, {z}, 2, {width}}};" for n, (x, z) in enumerate(strips.values(), 101)
    )
    script += "BooleanFragments{Volume{3}; Delete;}{Surface{101:103}; Delete;}"
    left, right, top = ({"at": [x, 3, z]} for x, z in strips.values())
    boundary = [
        left | {"spring": {"normal": 100, "tangential": 1}},
        right | {"spring": {"normal": 100}},
        top | {"force": [0, 0, -width / 12.7]},
        *[{"where": "y > 6.349", "uy": 0}] * (front == back),
    ]
    return {
        "mesh": {"file": str(model_file(folder, script)), "size": 4},
        "physics": {"model": "fracture", "intact": "abs(x) > 27 or z > 23"},
        "material": [{"E": 1400, "nu": 0.2, "strength": strength, "fracture_energy": fracture_energy}],
        "boundary": boundary,
        "adapt": {"goal": "failure", "tolerance": 0.1},
    }


def concrete_beam(folder):
    """That of Garcia-Alvarez, Gettu and Carol: 250 by 80 by 50 on a span of 200, with a notch 50 from its middle."""
    corners = [(-125, 0), (-100, 0), (-51, 0), (-51, 20), (-49, 20), (-49, 0), (100, 0), (125, 0), (125, 80)]
    corners += [(5, 80), (-5, 80), (-125, 80)]
    script = "".join(f"Point({n}) = {{{x}, {y}, 0}};" for n, (x, y) in enumerate(corners, 1))
    script += "".join(f"Line({n}) = {{{n}, {n % 12 + 1}}};" for n in range(1, 13))
    script += 'Curve Loop(1) = {1:12}; Plane Surface(1) = {1}; Physical Surface("beam") = {1};'
    script += 'Physical Point("left") = {2}; Physical Point("right") = {7}; Physical Curve("top") = {10};'
    return {
        "mesh": {"file": str(model_file(folder, script)), "size": 8},
        "physics": {
            "model": "fracture",
            "plane": "stress",
            "thickness": 50,
            "softening": "cornelissen",
            "intact": "abs(x) > 80",
        },
        "material": [{"E": 33800, "nu": 0.2, "strength": 3.5, "fracture_energy": 0.1252}],
        "boundary": [{"on": "left", "displacement": [0, 0]}, {"on": "right", "uy": 0}, {"on": "top", "force": [0, -1]}],
        "adapt": {"goal": "failure"},
    }


def pmma_plate(folder, strength=20, length=0.6):
    """Rethore's plate, pushed on the middle of its short sides. No strength was measured; this one is affordable."""
    angle, slit = np.arctan2(18.9 - 35, 64.6 - 95), np.hypot(18.9 - 35, 64.6 - 95)
    script = OCC + "Rectangle(1) = {0, 0, 0, 140, 70}; Disk(2) = {95, 35, 0, 15};"
    script += f"Rectangle(3) = {{95, 34.85, 0, {slit}, 0.3}};"
    script += f"Rotate{{{{0, 0, 1}}, {{95, 35, 0}}, {angle}}}{{Surface{{3}};}}"
    script += "BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};"
    script += "Point(101) = {0, 15, 0}; Point(102) = {0, 55, 0}; Point(103) = {140, 15, 0}; Point(104) = {140, 55, 0};"
    script += "BooleanFragments{Surface{4}; Delete;}{Point{101:104}; Delete;}"
    return {
        "mesh": {"file": str(model_file(folder, script)), "size": 4},
        "physics": {
            "model": "fracture",
            "plane": "stress",
            "length": length,
            "intact": "x < 8 or x > 70 or y > 45 or y < 10",
        },
        "material": [{"E": 3200, "nu": 0.38, "strength": strength, "fracture_energy": 0.43}],
        "boundary": [{"at": [0, 35], "displacement": [0, 0]}, {"at": [140, 35], "displacement": ["-t", 0]}],
        "steps": {"control": "path", "max_steps": 170},
        "adapt": {"tolerance": 0.05},
    }
