"""What a deck joins and parfem does not, bodies that touch, and merging."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from parfem.mesh.roots.adjacency import lowest_joined
from tests.readers.support import CUBE, places, warnings_of, write_deck

TIE = "*SURFACE,NAME=A\n1,S4\n*SURFACE,NAME=B\n2,S6\n*TIE,NAME=J\nb, a"


def bricks(folder, *boxes, more=""):
    """Bricks with nodes of their own, each given by its lower and its upper corner."""
    points = np.vstack([lower + CUBE * np.subtract(upper, lower) for lower, upper in [((0, 0, 0), (1, 1, 1)), *boxes]])
    path = write_deck(folder / "a.inp", points, ("C3D8", np.arange(len(points)).reshape(-1, 8) + 1))
    path.write_text(f"{path.read_text()}\n{more}")
    return path


@pytest.mark.parametrize(
    ("lines", "code", "words"),
    [
        ("*Tie, name=J\nA, B", "ignored-tie", "*Tie at line 12"),
        ("*CONTACT PAIR, INTERACTION=I\nA, B", "ignored-contact", "*CONTACT PAIR"),
        ("*Contact", "ignored-contact", "contact is not applied"),
        ("*EQU\n2\n1,1,1.,2,1,-1.", "ignored-constraint", "equations"),
        ("*Coupling, ref node=1, surface=A\n*Kinematic", "ignored-constraint", "*Coupling"),
        ("*MPC\nBEAM,1,2", "ignored-constraint", "*MPC"),
        ("*RIGID BODY, NSET=A", "ignored-constraint", "rigid parts"),
        ("*ELEMENT,TYPE=R3D4\n9,1,2,3,4", "ignored-constraint ignored-elements", "R3D4"),
        ("*ELEMENT,TYPE=S4R\n9,1,2,3,4", "ignored-elements", "1 S4R"),
        ("*ELEMENT,TYPE=B31\n9,1,2", "ignored-elements", "1 B31"),
        ("*ELEMENT,TYPE=T3D2\n9,1,7", "ignored-elements", "1 line"),
        ("*ELEMENT,TYPE=T3D2,ELSET=T\n9,1,2\n*SOLID SECTION,ELSET=T", "ignored-elements", "1 T3D2"),
        ("*ELEMENT,TYPE=SPRINGA\n9,1,7", "ignored-elements", "SPRINGA"),
        ("*MODEL CHANGE, REMOVE\n1", "ignored-input", "*MODEL CHANGE"),
        ("*NSET,NSET=A,EVERY=2\n1", "ignored-input", "the parameter EVERY of *NSET"),
        ("*SURFACE,NAME=A,TRIM=YES\n1", "ignored-input", "TRIM"),
        ("*SURFACE,NAME=A,COMB=UNION\nB,C", "incomplete-set", "A, by *SURFACE"),
    ],
)
def test_what_a_deck_says_and_parfem_does_not_apply(tmp_path, lines, code, words):
    found = warnings_of(read_mesh(bricks(tmp_path, more=lines)))
    assert sorted(found) == code.split() and all(words in message for message in found.values())


def test_markers_materials_and_output_requests_give_no_warning(tmp_path):
    lines = "*ELEMENT,TYPE=CPS4\n8,1,2,3,4\n*ELEMENT,TYPE=T3D2\n9,1,2\n*ELASTIC\n1,0\n*STEP\n*NODE PRINT,NSET=A\nU"
    lines += "\n*EL FILE\nS\n*ELEMENT OUTPUT\nS\n*CONTACT OUTPUT\n*SURFACE INTERACTION\n*TIME POINTS\n*END STEP"
    lines += "\n*PARAMETER\nwidth=1\n*END"
    assert read_mesh(bricks(tmp_path, more=lines)).warnings == []


@pytest.mark.parametrize(
    ("box", "touches"),
    [
        ([(1, 0, 0), (2, 1, 1)], True),
        ([(1, 0.8, 0.1), (1.01, 0.81, 0.11)], True),
        ([(1, -9, -9), (30, 30, 30)], True),
        ([(1, 0.95, 0.95), (2, 2, 2)], True),
        ([(0.9, 0.2, 0.2), (2, 0.7, 0.7)], True),
        ([(1 + 1e-6, 0, 0), (2, 1, 1)], True),
        ([(1.01, 0, 0), (2, 1, 1)], False),
        ([(1.002, 0, 0), (1.003, 1, 1)], False),
    ],
    ids=["matching", "tiny", "huge", "by a corner", "overlapping", "rounded", "apart", "a foil nearby"],
)
def test_bodies_that_touch(tmp_path, box, touches):
    far = [[(0, 0, 100 + 2 * i), (1, 1, 101 + 2 * i)] for i in range(3)]
    assert list(warnings_of(read_mesh(bricks(tmp_path, *far, box)))) == ["touching-bodies"] * touches


@pytest.mark.parametrize("gap", [0, 1e-5])
def test_merging_makes_a_tie_and_keeps_the_sets(tmp_path, gap):
    path = bricks(tmp_path, [(1 + gap, 0, 0), (2, 1, 1)], more=f"{TIE}\n*NSET,NSET=N\n9,10")
    assert sorted(warnings_of(read_mesh(path))) == ["ignored-tie", "touching-bodies"]
    mesh = read_mesh(path, merge=True)
    report = inspect_mesh(mesh)
    assert (len(report["bodies"]), report["vertices"], report["warnings"]) == (1, 12, [])
    assert places(mesh, "B", 2) == [(1, 0.5, 0.5)] and places(mesh, "N", 0) == [(1, 0, 0), (2, 0, 0)]


def test_a_tie_across_a_gap_is_not_made_by_merging(tmp_path):
    path = bricks(tmp_path, [(1.1, 0, 0), (2, 1, 1)], more=TIE)
    assert list(warnings_of(read_mesh(path, merge=True))) == ["ignored-tie"]


def test_merging_collapses_no_thin_cell(tmp_path):
    report = inspect_mesh(read_mesh(bricks(tmp_path, [(1, 0, 0), (1 + 1e-6, 1, 1)]), merge=True))
    assert (len(report["bodies"]), report["vertices"], report["split"]) == (1, 12, None)


def test_faces_that_merging_joins_only_in_part_still_warn(tmp_path):
    upper_left, upper_right, right = [(0, 1, 0), (1, 2, 1)], [(1, 1, 0), (2, 2, 1)], [(1, 0, 0), (2, 0.5, 1)]
    mesh = read_mesh(bricks(tmp_path, upper_left, upper_right, right, [(1, 0.5, 0), (2, 1, 1)]), merge=True)
    assert len(inspect_mesh(mesh)["bodies"]) == 1
    assert "their nodes do not match" in warnings_of(mesh)["touching-bodies"]


def test_a_scripts_solids_that_touch_can_be_merged(tmp_path):
    pytest.importorskip("gmsh")
    script = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};\n'
    (tmp_path / "a.geo").write_text(script + "Geometry.AutoCoherence = 0;\n")
    assert list(warnings_of(read_mesh(tmp_path / "a.geo", size=0.5))) == ["touching-bodies"]
    assert len(inspect_mesh(read_mesh(tmp_path / "a.geo", size=0.5, merge=True))["bodies"]) == 1


@given(st.lists(st.tuples(st.integers(0, 29), st.integers(0, 29)), min_size=1, max_size=40))
def test_groups_agree_with_scipy(pairs):
    first, second = np.transpose(pairs)
    _, groups = connected_components(coo_matrix((np.ones(len(pairs)), (first, second)), (30, 30)), directed=False)
    assert lowest_joined(30, first, second).tolist() == [list(groups).index(group) for group in groups]
