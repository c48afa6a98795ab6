"""A script's solids are joined where they touch, unless it means them to be apart."""

import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from tests.readers.support import places, warnings_of
from tests.support import sources
from tests.support.cases import cycles_of
from tests.support.geometry import HOLED_PLATE, OCC, model_file

pytestmark = pytest.mark.filterwarnings("ignore:.*its solids touch", "ignore:.*separate bodies touch")
# A square against the lower half of a taller plate's side, which is its curve 8.
STEPPED = OCC + "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 2};\n"


def built_in_square(number, x):
    """Its points and lines are numbered from 10 `number` + 1, from the lower left."""
    corners, n = [(x, 0), (x + 1, 0), (x + 1, 1), (x, 1)], 10 * number
    text = "".join(f"Point({n + k}) = {{{a}, {b}, 0}};" for k, (a, b) in enumerate(corners, 1))
    text += "".join(f"Line({n + k}) = {{{n + k}, {n + k % 4 + 1}}};" for k in range(1, 5))
    return text + f"Curve Loop({number}) = {{{n + 1}:{n + 4}}}; Plane Surface({number}) = {{{number}}};\n"


def read(folder, text, **options):
    mesh = read_mesh(model_file(folder, text), **options)
    return mesh, len(inspect_mesh(mesh)["bodies"])


def span(mesh, name):
    """A set's lower and upper corner."""
    (members,) = [each.members for each in mesh.sets if each.name == name]
    return [mesh.points[members].min(axis=(0, 1)).tolist(), mesh.points[members].max(axis=(0, 1)).tolist()]


def test_numbers_stand_for_what_they_did_in_the_script(tmp_path):
    mesh, bodies = read(tmp_path, STEPPED, size=0.5)
    assert bodies == 1 and not mesh.warnings and [solid.name for solid in mesh.solids] == ["surface_1", "surface_2"]
    apart, _ = read(tmp_path, STEPPED + "Geometry.AutoCoherence = 0;", size=0.5)
    assert all(span(mesh, each.name) == span(apart, each.name) for each in apart.sets if each.dimension < 2)


def test_the_faces_of_a_pin_in_its_hole_keep_their_numbers(tmp_path):
    pinned = HOLED_PLATE + "Cylinder(4) = {0, 0, 0.5, 0, 0, 2, 1}; Rotate{{0, 0, 1}, {0, 0, 0}, 1}{Volume{4};}"
    (mesh, bodies), (apart, _) = (read(tmp_path, pinned + f"Geometry.AutoCoherence = {n};", size=1) for n in (1, 0))
    assert bodies == 1 and [each.name for each in mesh.sets if each.dimension == 3] == ["volume_3", "volume_4"]
    for name in (each.name for each in apart.sets if each.dimension < 3):
        np.testing.assert_allclose(span(mesh, name), span(apart, name), atol=0.04, err_msg=name)


def test_groups_sizes_and_fields_survive(tmp_path):
    groups = 'Physical Surface("soft") = {1}; Physical Surface(7) = {2}; Physical Curve("side") = {8};'
    sizes = """MeshSize{5} = 0.01; Field[1] = Constant; Field[1].CurvesList = {8}; Field[1].VIn = 0.05;
    Background Field = 1;"""
    mesh, bodies = read(tmp_path, STEPPED + groups + sizes)
    assert bodies == 1 and {each.name for each in mesh.sets} == {"soft", "7", "side"}
    assert max(x for x, _ in places(mesh, "soft", 2)) < 1 and span(mesh, "side") == [[1, 0], [1, 2]]
    steps = np.diff([y for _, y in places(mesh, "side", 1)])
    assert steps[0] < 0.015 and steps.max() < 0.052
    assert '"side"' in warnings_of(mesh)["joined-solids"]


def test_an_overlap_belongs_to_both_and_an_unused_tool_to_neither(tmp_path):
    shapes = "Rectangle(1) = {0, 0, 0, 2, 1}; Rectangle(2) = {1, 0, 0, 2, 1}; Disk(3) = {0, 0, 0, 0.5};"
    mesh, bodies = read(tmp_path, OCC + shapes + 'Physical Surface("a") = {1}; Physical Surface("b") = {2};', size=1)
    assert bodies == 1 and [solid.measure for solid in mesh.solids] == pytest.approx([1, 1, 1])
    assert len(set(places(mesh, "a", 2)) & set(places(mesh, "b", 2))) > 0


def test_the_built_in_kernel_joins_faces_that_are_alike(tmp_path):
    mesh, bodies = read(tmp_path, built_in_square(1, 0) + built_in_square(2, 1), size=0.5)
    assert bodies == 1 and span(mesh, "curve_12") == span(mesh, "curve_24") == [[1, 0], [1, 1]]


@pytest.mark.parametrize("more", ["Geometry.AutoCoherence = 0;", "Transfinite Curve{8} = 9;"])
def test_what_is_left_apart_has_a_warning_with_the_cure(tmp_path, more):
    mesh, bodies = read(tmp_path, STEPPED + more, size=0.5)
    assert bodies == 2 and "BooleanFragments" in warnings_of(mesh)["touching-bodies"]


def test_an_included_script_counts_too(tmp_path):
    model_file(tmp_path, "Transfinite Curve{8} = 9;", name="more")
    assert len(places(read(tmp_path, STEPPED + 'Include "more.geo";', size=0.5)[0], "curve_8", 1)) == 8


def test_names_in_a_windows_code_page_survive(tmp_path):
    (tmp_path / "a.geo").write_text(STEPPED + 'Physical Surface("Gehäuse") = {1, 2};\n', "cp1252")
    assert [each.name for each in read_mesh(tmp_path / "a.geo", size=1).sets] == ["Gehäuse"]


def test_a_crack_stays_open(tmp_path):
    # Two halves share the ligament, and curves 6 and 7 are the crack's sides. A square touches them on the right.
    cracked = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 0.5, 0}; Point(4) = {0.5, 0.5, 0};
    Point(5) = {0, 0.5, 0}; Point(6) = {0, 0.5, 0}; Point(7) = {0, 1, 0}; Point(8) = {1, 1, 0};
    Line(1) = {5, 1}; Line(2) = {1, 2}; Line(3) = {2, 3}; Line(4) = {3, 4}; Line(6) = {4, 5}; Line(7) = {4, 6};
    Line(8) = {6, 7}; Line(9) = {7, 8}; Line(10) = {8, 3};
    Curve Loop(3) = {1:4, 6}; Plane Surface(3) = {3}; Curve Loop(4) = {4, 7:10}; Plane Surface(4) = {4};"""
    mesh, _ = read(tmp_path, built_in_square(2, 1) + cracked, size=0.25)
    sides = [set(each.members.ravel()) for each in mesh.sets if each.name in ("curve_6", "curve_7")]
    assert len(sides[0] & sides[1]) == 1


@pytest.mark.verify
def test_a_shaft_in_two_lengths_carries_its_torque(mpi, published, tmp_path):
    lengths = "Cylinder(1) = {0, 0, 0, 20, 10, 20, 10}; Cylinder(2) = {20, 10, 20, 60, 30, 60, 10};"
    case = {
        "mesh": {"file": str(model_file(tmp_path, OCC + lengths))},
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 200e3, "nu": 0.3}],
        "boundary": [{"at": [0, 0, 0], "displacement": [0, 0, 0]}, {"at": [80, 40, 80], "moment": [2e4, 1e4, 2e4]}],
        "probe": [{"name": "rim", "at": [47.071, 20, 32.929], "field": "von_mises"}],
    }
    rim, exact = mpi(2, cycles_of, case)[-1]["probes"]["rim"], 3**0.5 * 3e4 * 10 / (np.pi * 10**4 / 2)
    published("CAD models", "Shaft of two solids in torsion: stress", exact, rim, rel=0.005, source=sources.ELEMENTARY)
