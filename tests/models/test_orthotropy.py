"""Orthotropic materials from the case file."""

import math

import numpy as np
import pytest

import parfem
from tests.methods.contact import assemblies
from tests.support import EXAMPLES, sources
from tests.support.cases import cycles_of, unit_box

WOOD = {"E1": 10, "E2": 2, "E3": 1, "nu12": 0.3, "nu13": 0.4, "nu23": 0.35, "G12": 0.9, "G13": 0.7, "G23": 0.2}
ELASTIC = {"model": "elasticity", "degree": 2}


def pulled_along_x(shape, material, **physics):
    """On soft springs, which leave it free to shear."""
    boundary = [{"on": ["xmin", "xmax"], "pressure": -1}, {"on": "ymin", "spring": 1e-7}]
    return {"mesh": unit_box(shape, 1), "physics": ELASTIC | physics, "material": material, "boundary": boundary}


@pytest.mark.parametrize(
    ("shape", "plane", "axes", "compliance"),
    [
        ("hexahedron", None, [[0, 1, 0], [0, 1, 1]], 1 / 1),
        ("tetrahedron", None, [[0, 0, 1], [1, 1, 0]], (1 / 2 + 1 / 1 + 1 / 0.2 - 2 * 0.35 / 2) / 4),
        ("triangle", "stress", [[1, 1]], (1 / 10 + 1 / 2 + 1 / 0.9 - 2 * 0.3 / 10) / 4),
        ("quadrilateral", "strain", [[1, 0]], 1 / 10 - (0.4 / 10) ** 2),
    ],
)
def test_a_block_that_is_pulled_off_its_axes(mpi, shape, plane, axes, compliance):
    case = pulled_along_x(shape, [WOOD | {"axes": axes}], **({"plane": plane} if plane else {}))
    assert mpi(3, cycles_of, case)[-1]["energy"] == pytest.approx(compliance, rel=1e-5)


def test_an_isotropic_entry_overrides_an_orthotropic_one(mpi, tmp_path):
    case = assemblies.wedge(tmp_path, {"force": [100, 0]}) | {"joint": []}
    mixed = mpi(2, cycles_of, case | {"material": [WOOD | {"axes": [[1, 2]]}, *assemblies.STEEL]})
    assert mixed[-1]["energy"] == pytest.approx(mpi(1, cycles_of, case)[-1]["energy"], rel=1e-6)


@pytest.mark.parametrize("ranks", [3, pytest.param(1, marks=pytest.mark.verify)])
def test_lekhnitskiis_plate_with_a_hole(mpi, published, ranks):
    last = mpi(ranks, cycles_of, EXAMPLES / "own_material/laminate.toml", "physics.plane=stress")[-1]
    ours, true = last["probes"]["edge"] / 1e6, 1 + math.sqrt(2 * (math.sqrt(181 / 10.3) - 0.28) + 181 / 7.17)
    published(
        "Galerkin method",
        "Orthotropic plate with a hole, from the case file",
        true,
        ours,
        rel=0.005,
        source=sources.LEKHNITSKII,
    )


def test_heat_flows_along_axes_that_turn(mpi):
    """Across rings about the origin only the radial conductivity counts, so u = log r."""
    mesh = {"box": {"lower": [1, 0], "upper": [2, 1], "cells": [4, 4], "shape": "triangle"}}
    case = {
        "mesh": mesh,
        "physics": {"model": "diffusion", "degree": 2},
        "material": [{"conductivity1": 3, "conductivity2": 40, "axes": [["x", "y"]]}],
        "boundary": [{"on": "boundary", "value": "log(hypot(x, y))"}],
        "probe": [{"name": "flux", "at": [1.5, 0.5], "field": "flux"}],
        "adapt": {"tolerance": 0.001},
    }
    assert mpi(2, cycles_of, case)[-1]["probes"]["flux"] == pytest.approx(-3 * np.array([1.5, 0.5]) / 2.5, rel=0.005)


@pytest.mark.parametrize(
    ("material", "physics", "message"),
    [
        ({"E1": 1, "E2": 1}, {}, r"material\[0\]: an orthotropic material needs E3, nu12, nu13, nu23, G12 too"),
        (WOOD | {"E": 1}, {}, r"material\[0\].E: the entry is orthotropic"),
        (WOOD | {"nu12": 3}, {}, "Poisson's ratios are too large"),
        (WOOD | {"axes": [[0, 0]]}, {}, "zero or parallel"),
        (WOOD | {"axes": [[1, 0, 0]]}, {}, r"material\[0\].axes: give the direction"),
        ({"E": 1, "nu": 0, "axes": [[1, 0]]}, {}, "they go with an orthotropic material"),
        (WOOD, {"method": "mixed"}, "elasticity by the mixed method takes only isotropic"),
        (WOOD, {"plane": "axisymmetric"}, '"axisymmetric" takes only isotropic'),
    ],
)
def test_what_is_refused(mpi, material, physics, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, cycles_of, pulled_along_x("triangle", [material], **physics))
