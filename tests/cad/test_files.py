"""What a CAD file says besides its shapes, however it is packed and encoded, and faces that must be sewn."""

import gzip
import re
import zipfile

import numpy as np
import pytest

from parfem.cad.names import part_names, with_quoted_names
from parfem.cad.packing import unpacked
from parfem.cad.units import iges_unit, step_unit
from parfem.io.inspection import describe, inspect_mesh
from parfem.io.readers import is_geometry, read_mesh
from parfem.parallel.errors import InputError
from tests.readers.support import refusal, warnings_of
from tests.support.geometry import OCC, in_inches, model_file

TWO_BLOCKS = OCC + "Box(1) = {0, 0, 0, 10, 10, 4}; Box(2) = {10, 0, 0, 10, 10, 2};"


@pytest.fixture(scope="module")
def two_blocks(tmp_path_factory):
    return model_file(tmp_path_factory.mktemp("blocks"), TWO_BLOCKS, ".step").read_text()


def named(text, *names):
    for number, name in enumerate(names, 1):
        text = re.sub(rf"'Open CASCADE STEP translator [\d.]+ \d+\.{number}'", lambda _, name=name: f"'{name}'", text)
    return text


@pytest.mark.parametrize(("file", "encoding"), [("a.step", "cp1252"), ("a.stp.gz", "utf-8-sig"), ("a.stpZ", "utf-16")])
def test_parts_keep_their_names_in_any_encoding_and_packing(tmp_path, two_blocks, file, encoding):
    text, path = named(two_blocks, "Gehäuse 1/4", "Nuts & bolts 3/4").encode(encoding), tmp_path / file
    if file.endswith("Z"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.stp", text)
            archive.writestr("readme.txt", "")
    else:
        path.write_bytes(gzip.compress(text) if file.endswith("gz") else text)
    report = inspect_mesh(read_mesh(path, size=10))
    volumes = {solid["parts"][0]: solid["measure"] for solid in report["solids"]}
    assert volumes == pytest.approx({"Gehäuse 1/4": 400, "Nuts & bolts 3/4": 200})
    assert set(volumes) <= {each["name"] for each in report["sets"]} and not report["warnings"] and is_geometry(path)


@pytest.mark.parametrize(
    ("written", "name", "is_guessed"),
    [
        (rb"Geh\X\E4use", "Gehäuse", False),
        (rb"Geh\S\duse", "Gehäuse", False),
        (rb"\PE\\S\2\S\P\S\[", "Вал", False),
        (rb"\X2\87BA6813\X0\ M8", "螺栓 M8", False),
        (rb"\X4\0001F529\X0\\\2", "🔩\\2", False),
        (b"O''Neil 1/2 10%25", "O'Neil 1/2 10%25", False),
        (b"wrap\r\nped/name", "wrapped/name", False),
        ("Größe Ø8".encode("cp1252"), "Größe Ø8", False),
        ("螺栓".encode(), "螺栓", False),
        ("螺栓".encode("gbk"), "螺栓", True),
        ("轴1".encode("gbk"), "轴1", True),
        ("ボルト".encode("cp932"), "ボルト", True),
        ("Корпус".encode("cp1251"), "Корпус", True),
    ],
)
def test_how_names_are_written(written, name, is_guessed):
    text, doubts = with_quoted_names(b"#7 = PRODUCT('" + written + b"','','',(#8));")
    assert part_names("Shapes/frame/" + text.decode("ascii").split("'")[1]) == (name,)
    assert [doubt.code for doubt in doubts] == ["part-names"] * is_guessed


def test_archives_that_cannot_be_used(tmp_path):
    with pytest.raises(InputError, match="cannot be unpacked"):
        unpacked(gzip.compress(b"ISO-10303-21;" * 99)[:-9])
    with zipfile.ZipFile(path := tmp_path / "a.stpz", "w") as archive:
        archive.writestr("a.step", "a")
        archive.writestr("b.step", "b")
    with pytest.raises(InputError, match="archive of 2 CAD models"):
        unpacked(path.read_bytes())
    (path := tmp_path / "a.msh.gz").write_bytes(gzip.compress(b"$MeshFormat"))
    assert "Unpack it" in refusal(path)


def test_inspect_says_which_unit_it_converted_from(tmp_path, two_blocks):
    (path := tmp_path / "a.step").write_text(in_inches(two_blocks))
    report = inspect_mesh(read_mesh(path, size=300))
    assert report["unit"] == {"name": "inches", "millimetres": 25.4}
    assert report["bounding_box"][1] == pytest.approx([508, 254, 101.6])
    assert "converted from the file's inches" in describe(report)


def test_the_units_that_files_state(two_blocks):
    texts = [two_blocks, two_blocks.replace(".MILLI.", "$"), in_inches(two_blocks).replace("25.4", "3.048E2")]
    assert [step_unit(text.encode()).name for text in texts] == ["millimetres", "metres", "feet"]
    for flag, name in (("1,4HINCH", "inches"), ("6,1HM", "metres"), (",", "inches")):
        section = f"1H,,1H;,8Ha, b, c.,5Ha.igs,{'3Hx,y,' * 2}32,308,15,308,15,30H{',' * 30},1.,{flag},1,0.01;"
        lines = [f"{section[start : start + 72]:72}G{1 + start // 72:7}" for start in range(0, len(section), 72)]
        assert iges_unit("\n".join(lines).encode()).name == name


def cube_with_its_lid_raised(folder, gap):
    faces = "Box(1) = {0, 0, 0, 50, 50, 50}; Delete{Volume{1};} Delete{Surface{6};}"
    return model_file(folder, OCC + faces + f"Rectangle(7) = {{0, 0, {50 + gap}, 50, 50}};", ".igs")


@pytest.mark.filterwarnings("ignore:.*have been sewn")
@pytest.mark.parametrize(("gap", "codes"), [(0.002, []), (0.03, ["sewn-gaps"])])
def test_loose_faces_are_sewn_across_a_gap(tmp_path, gap, codes):
    mesh = read_mesh(cube_with_its_lid_raised(tmp_path, gap), size=50)
    assert [solid.measure for solid in mesh.solids] == pytest.approx([50**3], rel=gap / 50)
    assert list(warnings_of(mesh)) == codes


def test_a_gap_that_is_too_wide_is_refused_with_its_size_and_place(tmp_path):
    with pytest.raises(InputError, match=r"a gap of 0\.5 near \[") as caught:
        read_mesh(cube_with_its_lid_raised(tmp_path, 0.5))
    assert np.isclose(caught.value.flaw.place[2], [50, 50.5]).any() and len(caught.value.flaw.outline) == 8


def test_loose_faces_are_sewn_into_several_solids(tmp_path):
    hollow = "Box(1) = {0,0,0, 5,5,5}; Box(2) = {1,1,1, 3,3,3}; BooleanDifference{Volume{1};Delete;}{Volume{2};Delete;}"
    others = "Box(3) = {2, 2, 2, 1, 1, 1}; Sphere(4) = {7, 0, 0, 1};"
    mesh = read_mesh(model_file(tmp_path, OCC + hollow + others, ".igs"), size=5)
    assert sorted(solid.measure for solid in mesh.solids) == pytest.approx([1, 4 / 3 * np.pi, 98], rel=2e-3)
    assert not mesh.warnings
