"""Every public mesh against the manifest beside it."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from tests.readers.support import places, sizes, warnings_of

MESHES = Path(__file__).resolve().parents[3] / "shared" / "meshes"
MANIFEST = json.loads((MESHES / "manifest.json").read_text()) if MESHES.is_dir() else []
DIMENSIONS = {"line": 1, "triangle": 2, "quad": 2, "tetra": 3, "hexahedron": 3}
# Tagged elements that are no part of the solid: a separate shell body, and lines that are not edges of its cells.
LEFT_OUT = {"nastran_solid_and_shell_tet.bdf": ("2", 2), "vtk_bridge_unused_nodes_hex.vtk": ("2", 1)}
# Sets that the manifest does not list: instances, and the grids of SPC cards.
FURTHER_SETS = {
    "abaqus_two_instances_hex.inp": {("Part-1-1", 3): 90, ("Part-1-2", 3): 90},
    "nastran_solid_and_shell_tet.bdf": {("spc_2", 0): 108},
}
DECKS = MESHES.with_name("decks")
DECK_MANIFEST = json.loads((DECKS / "manifest.json").read_text()) if DECKS.is_dir() else []
DECK_TYPES = {"tri3": "triangle", "quad4": "quad", "quad8": "quad8", "tet4": "tetra", "tet10": "tetra10"}
DECK_TYPES |= {"pyr13": "pyramid13", "wedge6": "wedge", "hex8": "hexahedron", "hex20": "hexahedron20"}
DECK_WARNINGS = {
    "nastran_wedges.bdf": {"ignored-constraint", "ignored-elements"},
    "nastran_contact.dat": {"ignored-contact", "ignored-elements"},
    "med_three_tangled_tet10.med": {"straightened"},
    "calculix_stale_set_member.inp": {"ignored-constraint", "incomplete-set"},
}

pytestmark = pytest.mark.skipif(not MANIFEST, reason="the public meshes are absent")


def expected_sizes(entry):
    dim, expected = entry["dimension"], Counter()
    dimension_of = dict.fromkeys(["element_sets", "element_blocks"], dim) | {"node_sets": 0, "node_groups": 0}
    dimension_of |= dict.fromkeys(["surfaces", "side_sets"], dim - 1)
    for kind, listed in entry["named_sets"].items():
        if isinstance(listed, list):
            for each in listed:
                expected[
                    each["name"] or str(each.get("id") or each["tag"]), each.get("dim", dimension_of.get(kind))
                ] = each["size"]
        elif kind in dimension_of:
            expected.update({(name, dimension_of[kind]): size for name, size in listed.items()})
        elif kind == "cell_groups":
            for name, by_type in listed.items():
                expected.update({(name, DIMENSIONS[cell_type]): size for cell_type, size in by_type.items()})
        else:
            expected.update({(key.split(":")[1], DIMENSIONS[key.split(":")[0]]): n for key, n in listed.items()})
    expected.pop(LEFT_OUT.get(entry["file"]), None)
    return dict(expected) | FURTHER_SETS.get(entry["file"], {})


@pytest.mark.parametrize("entry", MANIFEST, ids=lambda entry: entry["file"])
def test_matches_the_manifest(entry):
    if entry["file"].startswith("exodus"):
        pytest.importorskip("netCDF4")
    mesh = read_mesh(MESHES / entry["file"])
    report = inspect_mesh(mesh)
    assert (report["dimension"], report["cell_types"]) == (entry["dimension"], entry["cells"])
    assert report["vertices"] == entry["used_vertices"]
    assert report["measure"] == pytest.approx(entry["measure"], rel=1e-9)
    assert len(report["bodies"]) == entry["face_connected_components"]
    np.testing.assert_allclose(report["bounding_box"], np.array(entry["bbox"])[:, : mesh.dim], atol=1e-6)
    coincident = [int(quirk.split()[0]) for quirk in entry["quirks"] if quirk.endswith("coincident vertices")]
    assert report["coincident_vertices"] == sum(coincident)
    own = [each for each in report["sets"] if not each.get("automatic")]
    assert {(each["name"], each["dimension"]): each["size"] for each in own} == expected_sizes(entry)
    assert ("ignored-elements" in warnings_of(mesh)) == (entry["file"] in LEFT_OUT)
    assert ("touching-bodies" in warnings_of(mesh)) == (len(report["bodies"]) > 1)


@pytest.mark.parametrize("entry", DECK_MANIFEST, ids=lambda entry: entry["file"])
def test_decks_match_their_manifest(entry):
    mesh = read_mesh(DECKS / entry["file"])
    report = inspect_mesh(mesh)
    # The manifest has no figures for the beam of 10 x 1 x 1, whose EBLOCK announces 3,913 elements.
    cells, measure = entry["cells"] or {"tet4": 3913}, entry["measure"] or 10
    assert report["cell_types"] == {DECK_TYPES[name]: count for name, count in cells.items()}
    assert report["measure"] == pytest.approx(measure, rel=1e-9)
    assert set(warnings_of(mesh)) == DECK_WARNINGS.get(entry["file"], set())


def test_small_files():
    assert places(read_mesh(MESHES / "small_elset.inp"), "B", 2) == [(0.333, 0.667)]
    for name in ("small_two_groups_22.msh", "small_saveall.msh"):
        mesh = read_mesh(MESHES / name)
        assert sizes(mesh) == {("a", 2): 4, ("b", 2): 4}
        assert inspect_mesh(mesh)["measure"] == pytest.approx(1)


@pytest.mark.parametrize("name", ["abaqus_two_blocks_surfaces_tet.inp", "exodus_named_sidesets_hex20.e"])
def test_sides_lie_in_the_planes_of_the_boxes(name):
    if name.startswith("exodus"):
        pytest.importorskip("netCDF4")
    mesh = read_mesh(MESHES / name)
    thicknesses = [np.ptp(mesh.points[s.members], axis=(0, 1)).min() for s in mesh.sets if s.dimension == 2]
    assert len(thicknesses) >= 6
    assert max(thicknesses) < 1e-9
