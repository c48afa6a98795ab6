"""Choosing joints, what a run says of them, and what it refuses."""

import pytest

import parfem
from tests.methods.contact import assemblies
from tests.methods.contact.assemblies import E, solved
from tests.support.cases import unit_box

LIFTED = "boundary.2.pressure=-7"


@pytest.fixture
def patch(tmp_path):
    return assemblies.patch(tmp_path, "quadrilateral")


@pytest.mark.parametrize("apart", [False, True])
def test_a_bonded_joint_passes_tension(mpi, tmp_path, apart):
    case = assemblies.patch(tmp_path, "triangle", apart=apart)
    summary = mpi(3, solved, case, LIFTED, "joint.0.kind=bonded")
    assert summary["last"]["joints"]["j"]["force"] == pytest.approx([0, -7], abs=1e-5) and summary["codes"] == []


def test_a_free_joint_passes_nothing(mpi, patch):
    last = mpi(2, solved, patch, "joint.0.kind=free", "boundary.2={where='y > 1.999',uy=-0.1}")["last"]
    assert last["reactions"]["y"] == pytest.approx([0, 0], abs=1e-6) and last["joints"]["j"]["area"] == 0


def test_a_body_that_would_fall_off_is_named(mpi, patch):
    with pytest.raises(parfem.InputError, match=r"joint: upper would fall off along \[0, 1\]"):
        mpi(3, solved, patch, LIFTED)


def test_the_opening_and_the_pressure_can_be_probed(mpi, patch):
    probes = [{"name": name, "at": [0.3, 1], "field": name} for name in ("opening", "contact_pressure")]
    case = patch | {"probe": probes, "steps": {"count": 2}}
    pressed, lifted = mpi(2, solved, case, "joint.0.gap=0.001", "boundary.2={where='y > 1.999',uy='0.01*t - 0.009'}")[
        "cycles"
    ]
    assert pressed["probes"] == pytest.approx({"opening": 0, "contact_pressure": 0.003 * E / 1.5}, rel=1e-5)
    assert lifted["probes"] == pytest.approx({"opening": 0.002, "contact_pressure": 0})


def test_a_probe_on_a_joint_gives_both_sides_or_the_one_that_it_names(mpi, tmp_path):
    case = assemblies.shrink_fit(tmp_path, 2) | {"adapt": {"goal": "hub", "tolerance": 0.005}}
    at = {"at": [40, 0], "field": "stress_yy"}
    summary = mpi(3, solved, case | {"probe": [at | {"name": "both"}, at | {"name": "hub", "region": "hub"}]})
    last, lame = summary["last"], {"shaft": -24.609 * 2000 / 1200, "hub": 24.609 * 5200 / 2000}
    assert summary["codes"] == ["probe-on-joint"] and last["probe_checks"]["both"]["sides"] == pytest.approx(
        lame, rel=0.01
    )
    assert abs(last["probes"]["hub"] - lame["hub"]) < last["probe_checks"]["hub"]["error"] + 0.001 * lame["hub"]


def test_the_peak_under_a_roller_is_a_goal(mpi, tmp_path):
    """Von Mises' stress is highest at the depth 0.7 a, where it is 0.557 of the largest pressure."""
    summary = mpi(
        2, solved, assemblies.hertz(tmp_path, "strain", size=80) | {"adapt": {"goal": "peak", "tolerance": 0.02}}
    )
    peak, (width, pressure) = summary["last"]["peak"], assemblies.hertz_line()
    assert peak["state"] == "converged" and abs(peak["value"] - 0.5575 * pressure) < peak["error"]
    assert abs(peak["at"][1]) == pytest.approx(0.7 * width, rel=0.2)


def test_the_pressure_at_the_edge_of_a_flat_punch_is_singular(mpi, tmp_path):
    last = mpi(2, solved, assemblies.wedge(tmp_path, {"ux": 0}, 0) | {"adapt": {"tolerance": 0.05}})["last"]
    assert last["joint_checks"]["j"]["state"] == "singular"
    assert any("contact" in spot["cause"] for spot in last["singular_spots"])


def test_long_slides_are_warned_of(mpi, tmp_path):
    assert "large-sliding" in mpi(1, solved, assemblies.wedge(tmp_path, {"ux": 0.5}, 0))["codes"]
    assert "large-sliding" not in mpi(1, solved, assemblies.wedge(tmp_path, {"ux": 0.05}, 0))["codes"]


@pytest.mark.parametrize(("pressure", "codes"), [(1, []), (-1, ["sliding-pulls"])])
def test_a_sliding_face_that_pulls_is_warned_of(mpi, pressure, codes):
    boundary = [{"on": "ymin", "sliding": True}, {"on": "xmin", "ux": 0}, {"on": "ymax", "pressure": pressure}]
    assert mpi(2, solved, assemblies.case_of(unit_box("triangle"), boundary))["codes"] == codes


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            ["joint.0.between=['upper','lowr']"],
            r'joint\[0\]: between: .* no region or part "lowr"; did you mean "lower"',
        ),
        (["joint.0.between=['upper']"], "between takes two regions or parts"),
        (["joint.0.kind=bonded", "joint.0.friction=0.1"], 'friction and gap go with kind = "contact"'),
        (["joint.0.friction=-0.1"], r"joint\[0\].friction"),
        (["joint.0.at=[1,1,1]"], "at needs 2 coordinates"),
        (["boundary.0.gap=0.1"], r"boundary\[0\].gap: it goes with contact = true"),
        (["physics.method=mixed"], "contact.*mixed|mixed.*contact"),
        (["physics.degree=1", "adapt.estimator=srm"], "srm.*contact|contact.*srm"),
        (["mesh={box={lower=[0,0],upper=[1,2],cells=[1,2],shape='triangle'}}"], "joint: a box is one solid"),
        (["probe=[{name='p',at=[0.5,0.9],field='slip'}]"], r"probe\[0\].at: .* is on no face in contact"),
        (["probe=[{name='p',at=[0.5,0.5],region='upper'}]"], r'probe\[0\].at: .* is not in the region "upper"'),
    ],
)
def test_what_is_refused(mpi, patch, overrides, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, solved, patch, *overrides)


def test_meshes_that_do_not_match_are_refused_by_name(mpi, tmp_path, patch):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0.2, 1), (0.9, 1), (0.9, 2), (0.2, 2)]
    text = "*NODE\n" + "".join(f"{n}, {x}, {y}\n" for n, (x, y) in enumerate(corners, 1))
    text += "*ELEMENT, TYPE=CPS4, ELSET=lower\n1, 1, 2, 3, 4\n*ELEMENT, TYPE=CPS4, ELSET=upper\n2, 5, 6, 7, 8\n"
    (tmp_path / "unlike.inp").write_text(text)
    with pytest.raises(parfem.InputError, match="faces whose meshes do not match are not supported"):
        mpi(2, solved, patch | {"mesh": {"file": str(tmp_path / "unlike.inp")}})
