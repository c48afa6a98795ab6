from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.mesh.roots.scatter import scatter
from parfem.mesh.sets.facet_sets import with_boundary_set
from tests.support import REPOSITORY
from tests.support.cases import (
    MESHES,
    SHAPES,
    cycles_of,
    dim_of,
    irregular_forest,
    irregular_mesh,
    randomly_refined,
    unit_box,
)

SOLENOIDAL = {1: ["1 + x - 2*y + z", "3*x - y - z", "x - y"], 2: ["x^2 + y*z", "x - 2*x*y + z^2", "x*y + y^2"]}


def patch_test(comm, shape, degree, stabilization):
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": "elasticity", "degree": degree, "stabilization": stabilization},
        "material": [{"E": 7, "nu": 0.5}],
        "exact": {"u": SOLENOIDAL[degree][: dim_of(shape)], "p": "2 + x - y + z" + " + x*y" * (degree - 1)},
        "boundary": [{"on": "xmin", "displacement": "exact"}, {"on": "rest", "traction": "exact"}],
        "solver": {"rtol": 1e-13},
    }
    forest = irregular_forest(comm, shape)
    forest = with_boundary_set(forest, "rest", lambda x: np.broadcast_to(x[..., :1].max(axis=1) > 0, x.shape[:-1]))
    solution = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest).solve(randomly_refined(forest, 1))
    return *solution.true_errors().values(), parfem.oss(solution).total, parfem.asgs(solution, "jump").total


@pytest.mark.sampled
@pytest.mark.parametrize(("degree", "stabilization"), [(1, "oss"), (2, "oss"), (2, "asgs")])
@pytest.mark.parametrize("shape", MESHES)
def test_patch_test_across_hanging_nodes(mpi, shape, degree, stabilization):
    assert max(mpi(3, patch_test, shape, degree, stabilization)) < 1e-8


def two_materials(comm, shape, degree):
    """Side by side and stretched alike along their interface, they have different pressures."""
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": 3, "nu": 0.5}, {"region": "left", "E": 50, "nu": 0.25}],
        "boundary": [{"on": "xmin", "ux": 0}, {"on": "ends", "uy": "0.01*y"}],
        "solver": {"rtol": 1e-12},
    }
    mesh = irregular_mesh(shape)
    mesh = replace(mesh, points=np.column_stack([np.round(2 * mesh.points[:, 0]) / 2, mesh.points[:, 1]]))
    forest = with_boundary_set(scatter(comm, mesh), "ends", lambda x: (x[..., 1] == x[:, :1, 1]) & (x[..., 1] % 1 == 0))
    solution = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest).solve(
        randomly_refined(forest, fraction=0.4)
    )
    pressures = solution.results["pressure"][solution.region_space.cell_nodes, 0]
    expected = np.where(solution.forest.cells_in(["left"]), -0.5 / 0.75 / 3, -0.02)
    return abs(pressures - expected[:, None]).max(initial=0), parfem.oss(solution, "jump").total


@pytest.mark.parametrize("degree", [1, 2])
def test_the_pressure_jumps_between_materials(mpi, degree):
    assert np.max(mpi.all(5, two_materials, "mixed", degree)) < 1e-9


@pytest.mark.sampled
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_rates_and_effectivity_with_tractions(mpi, shape, degree):
    dim = dim_of(shape)
    case = {
        "mesh": unit_box(shape, 8 if dim == 2 else 4 // degree),
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": "3 + x*y", "nu": 0.5}],
        "exact": {
            "u": ["sin(x + 2*y - z)", "-sin(x + 2*y - z)/2 + exp(x + z)/3", "cos(x - y)"][:dim],
            "p": "cos(2*x + y + z)",
        },
        "boundary": [
            {"on": "xmin", "displacement": "exact"},
            {"where": "x > 0.999", "traction": "exact"},
            {"on": ["ymin", "ymax", "zmin", "zmax"][: 2 * dim - 2], "traction": "exact"},
        ],
        "adapt": {"marking": "uniform", "max_cycles": 2, "tolerance": 0},
    }
    coarse, fine = mpi(2, cycles_of, case)
    assert np.log2(coarse["error"] / fine["error"]) == pytest.approx(degree, abs=0.15)
    assert 0.75 < fine["effectivity"] < (1.25 if degree == 1 else 1.6)


def scaled_corner(modulus, length):
    return {
        "mesh": {
            "box": {
                "lower": [-length] * 2,
                "upper": [length] * 2,
                "cells": [4, 4],
                "shape": "triangle",
                "remove": "x > 0 and y < 0",
            }
        },
        "physics": {"model": "elasticity", "body_force": [0, -modulus / length]},
        "material": [{"E": modulus, "nu": 0.5}],
        "boundary": [{"on": "ymin", "displacement": [0, 0]}, {"on": "xmax", "traction": [0.3 * modulus, 0]}],
        "adapt": {"max_cycles": 7},
    }


@pytest.mark.verify
@settings(max_examples=3)
@given(st.sampled_from([2.4e11, 1e-6]), st.sampled_from([1e3, 1e-3]))
def test_units_change_neither_meshes_nor_relative_errors(mpi, modulus, length):
    plain, scaled = (mpi(2, cycles_of, scaled_corner(*units)) for units in [(1, 1), (modulus, length)])
    assert [c["cells"] for c in scaled] == [c["cells"] for c in plain]
    assert [c["estimate"] ** 2 / c["energy"] for c in scaled] == pytest.approx(
        [c["estimate"] ** 2 / c["energy"] for c in plain], rel=1e-6
    )


def enclosed(displacement):
    return {
        "mesh": unit_box("quadrilateral", 2),
        "physics": {"model": "elasticity", "body_force": [0, -1]},
        "material": [{"E": 1, "nu": 0.5}],
        "boundary": [{"on": "boundary", "displacement": displacement}],
        "probe": [{"name": "p", "at": [0.3, 1], "field": "pressure"}],
    }


def test_an_enclosed_pressure_has_mean_zero_also_with_an_empty_rank(mpi):
    assert mpi(5, cycles_of, enclosed([0, 0]))[0]["probes"]["p"] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("displacement", "override", "message"),
    [
        (["0.1*x", 0], "format=1", "change the volume"),
        ([0, 0], "physics.method=galerkin", 'needs method = "mixed"'),
        ([0, 0], "physics.stabilization=supg", "choose oss or asgs"),
        ([0, 0], "exact.u=[0, 0]", "exact.p"),
    ],
)
def test_refusals(mpi, displacement, override, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, cycles_of, enclosed(displacement), override)


def test_a_material_that_is_impossible_at_one_point_is_refused_on_every_rank(mpi):
    # The spike is at a point of the first cell's 2 by 2 rule, and the assembly's finer rule misses it.
    spike = "0.3 + 0.4*exp(-1e6*((x - 0.10566)^2 + (y - 0.10566)^2))"
    with pytest.raises(parfem.InputError, match="is not possible; nu must be"):
        mpi(2, cycles_of, {**enclosed([0, 0]), "material": [{"E": 1, "nu": spike}]}, "physics.method=mixed")


@pytest.mark.once
@pytest.mark.parametrize("nu", [0.3, 0.499, 0.5])
@pytest.mark.parametrize("sizes", [(7, 1, 2), pytest.param((7, 1, 3), marks=pytest.mark.verify)])
def test_iterations_do_not_grow(mpi, nu, sizes):
    cells, *levels = sizes
    overrides = ["physics.method=mixed", f"material.0.nu={nu}", f"mesh.box.cells={[cells] * 3}"]
    small, large = (
        mpi(2, cycles_of, REPOSITORY / "benchmarks/cases/block.toml", *overrides, f"mesh.refine={n}")[0] for n in levels
    )
    assert large["iterations"] <= 1.3 * small["iterations"] < 100


def unmet_traction(comm, form):
    """The estimate of a body at rest, on which a traction of 3 pulls."""
    case = {
        "mesh": unit_box("quadrilateral", 4),
        "physics": {"model": "elasticity", "method": "mixed"},
        "material": [{"E": 15, "nu": 0.5}],
        "boundary": [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "traction": [3, 0]}],
    }
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    solution = study.solve(study.forest)
    solution.u.values[:] = solution.p.values[:] = 0
    return parfem.oss(solution, form).total


@pytest.mark.parametrize("form", ["projection", "jump"])
def test_the_estimator_sees_a_traction_that_is_not_met(mpi, form):
    # 0.2 delta0 h / (2 mu) times the integral of the squared traction.
    assert mpi(2, unmet_traction, form) ** 2 == pytest.approx(0.2 * 0.5 * 0.25 / 10 * 9)
