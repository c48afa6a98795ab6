"""Small CAD models, as Gmsh scripts and as the files that Gmsh exports from them."""

import subprocess
import sys

OCC = 'SetFactory("OpenCASCADE");\n'
PIN = OCC + "Cylinder(1) = {0, 0, 0, 100, 0, 0, 2.5};"
# A quarter of a thick cylinder, a = 50 and b = 100. Curves 1 and 3 are its cuts, and 4 its bore.
RING = """Point(1) = {0, 0, 0}; Point(2) = {50, 0, 0}; Point(3) = {100, 0, 0};
Point(4) = {0, 100, 0}; Point(5) = {0, 50, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
# A plate 4 x 4 x 1 with a hole of radius 1 along z.
HOLED_PLATE = (
    OCC + "Box(1) = {-2, -2, 0, 4, 4, 1}; Cylinder(2) = {0, 0, -1, 0, 0, 3, 1};\n"
    "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
)
# A quarter of a stepped shaft: D = 60, d = 40, and a fillet of radius 4.
QUARTER_SHAFT = """Point(1) = {-80, 0, 0}; Point(2) = {80, 0, 0}; Point(3) = {80, 20, 0}; Point(4) = {4, 20, 0};
Point(5) = {4, 24, 0}; Point(6) = {0, 24, 0}; Point(7) = {0, 30, 0}; Point(8) = {-80, 30, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Circle(4) = {4, 5, 6};
Line(5) = {6, 7}; Line(6) = {7, 8}; Line(7) = {8, 1};
Curve Loop(1) = {1:7}; Plane Surface(1) = {1};
Extrude{{1, 0, 0}, {0, 0, 0}, Pi/2}{Surface{1};}
"""
WHOLE_SHAFT = (
    OCC + "Cylinder(1) = {-80, 0, 0, 80, 0, 0, 30}; Cylinder(2) = {0, 0, 0, 80, 0, 0, 20};\n"
    "BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
    "c() = Curve In BoundingBox{-0.1, -22, -22, 0.1, 22, 22};\nFillet{3}{c()}{4}\n"
)
_EXPORT = """import sys, gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.open(sys.argv[1])
gmsh.write(sys.argv[2])"""


def hollow_ball(radius, wall):
    """Its inner face is turned, so that the two faces get unlike meshes."""
    return OCC + (
        f"Sphere(1) = {{0, 0, 0, {radius}}}; Sphere(2) = {{0, 0, 0, {radius - wall}}};\n"
        "Rotate{{1, 1, 0}, {0, 0, 0}, 0.7}{Volume{2};}\n"
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
    )


def model_file(folder, text, suffix=".geo", name="part"):
    """The script itself, or what Gmsh writes after running it."""
    script = folder / f"{name}.geo"
    script.write_text(text + "\n")
    if suffix != ".geo":
        subprocess.run(
            [sys.executable, "-c", _EXPORT, script, script.with_suffix(suffix)], check=True, capture_output=True
        )
    return script.with_suffix(suffix)


def in_inches(step):
    """The text of a STEP file that Gmsh wrote, with the same numbers standing for inches."""
    inch = "( CONVERSION_BASED_UNIT('INCH',#900001) LENGTH_UNIT() NAMED_UNIT(#900003) )"
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"
    definitions = (
        f"#900001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#900002);\n#900002 = {millimetre};\n"
        "#900003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
    )
    return step.replace(millimetre, inch).replace("DATA;\n", f"DATA;\n{definitions}")
