from unittest import mock

import numpy as np
import pytest

import parfem
from parfem.methods import galerkin
from parfem.solvers.linear import Tolerance
from tests.support.cases import MESHES, SHAPES, cycles_of, dim_of, irregular_forest, randomly_refined, rate, unit_box

FORMULAS = {
    1: ["1 + x - 2*y + z", "3*x + y - z", "x - y + 2*z"],
    2: ["x^2 + x*y - z^2", "y^2 - 2*x*z + x", "x*y + y*z"],
}


def patch_test(comm, shape, degree, model):
    dim = dim_of(shape)
    solid = model == "elasticity"
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": model, "degree": degree},
        "material": [{"E": 7, "nu": 0.3} if solid else {"conductivity": 3}],
        "exact": {"u": FORMULAS[degree][:dim] if solid else FORMULAS[degree][0]},
        "boundary": [
            {"on": "xmin", "displacement" if solid else "value": "exact"},
            {"on": "rest", "traction" if solid else "flux": "exact"},
        ],
        "solver": {"rtol": 1e-13},
    }
    from parfem.mesh.sets.facet_sets import with_boundary_set

    forest = irregular_forest(comm, shape)
    forest = with_boundary_set(forest, "rest", lambda x: np.broadcast_to(x[..., :1].max(axis=1) > 0, x.shape[:-1]))
    study = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest)
    solution = study.solve(randomly_refined(forest, fraction=0.2))
    return solution.true_errors(), parfem.zz(solution).total, parfem.residual(solution).total


@pytest.mark.parametrize("model", ["diffusion", "elasticity"])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", MESHES)
def test_patch_test_across_hanging_nodes(mpi, shape, degree, model):
    errors, recovery, residual = mpi(3, patch_test, shape, degree, model)
    assert max(errors.values()) < 1e-9 and recovery < 1e-8 and residual < 1e-8


@pytest.mark.once
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_rates_with_a_variable_material(mpi, shape, degree):
    dim = dim_of(shape)
    case = {
        "mesh": unit_box(shape, 4 if dim == 2 else 3 - degree),
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": "2 + x*y", "nu": "0.2 + 0.1*x"}],
        "exact": {"u": ["sin(x + y - z)", "exp(x/2)*cos(y + z)", "cos(x - y + z)"][:dim]},
        "boundary": [{"on": "boundary", "displacement": "exact"}],
        "adapt": {"marking": "uniform", "max_cycles": 3 + (dim == 3), "tolerance": 0},
    }
    *_, coarse, fine = mpi(2, cycles_of, case)
    assert np.log2(coarse["error"] / fine["error"]) == pytest.approx(degree, abs=0.1)
    assert np.log2(coarse["errors"]["u_l2"] / fine["errors"]["u_l2"]) == pytest.approx(degree + 1, abs=0.2)
    assert fine["effectivity"] == pytest.approx(1, abs=0.25)


def bar(shape="quadrilateral", **physics):
    """Two materials in series, pulled by a total force."""
    return {
        "mesh": {"box": {"lower": [0, 0], "upper": [2, 1], "cells": [2, 1], "shape": shape}, "refine": 1},
        "physics": {"model": "elasticity", **physics},
        "material": [{"E": 10, "nu": 0.25}],
        "boundary": [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "force": [3, 0]}],
        "probe": [{"name": "end", "at": [2, 1]}, {"name": "zz", "at": [1, 0.3], "field": "stress_zz"}],
    }


@pytest.mark.parametrize("ranks", [1, 5])
def test_plane_stress_with_thickness(mpi, ranks):
    (cycle,) = mpi(ranks, cycles_of, bar(plane="stress", thickness=0.5))
    assert cycle["probes"]["end"] == pytest.approx([1.2, -0.15])
    assert cycle["probes"]["zz"] == 0
    assert cycle["reactions"]["xmin"] == pytest.approx([-3, 0])
    assert cycle["energy"] == pytest.approx(3 * 1.2)


def test_plane_strain(mpi):
    (cycle,) = mpi(2, cycles_of, bar("triangle"))
    assert cycle["probes"]["end"] == pytest.approx([0.6 * (1 - 0.25**2), -0.3 * 0.25 * 1.25])
    assert cycle["probes"]["zz"] == pytest.approx(0.75)


def layers(comm, estimator):
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": "diffusion"},
        "material": [{"conductivity": 1}, {"region": "left", "conductivity": 100}],
        "boundary": [{"on": "xmin", "value": 0}, {"on": "right", "convection": {"coefficient": 4, "ambient": 10}}],
    }
    from dataclasses import replace

    from parfem.mesh.roots.scatter import scatter
    from parfem.mesh.sets.facet_sets import with_boundary_set
    from tests.support.cases import irregular_mesh

    mesh = irregular_mesh("hexahedron")
    mesh = replace(mesh, points=np.column_stack([np.round(2 * mesh.points[:, 0]) / 2, mesh.points[:, 1:]]))
    forest = with_boundary_set(scatter(comm, mesh), "right", lambda x: x[..., 0] == 1)
    solution = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest).solve(randomly_refined(forest))
    return solution.reactions, getattr(parfem, estimator)(solution).total


@pytest.mark.parametrize("estimator", ["zz", "residual"])
def test_layers_in_series_with_convection_have_no_error(mpi, estimator):
    reactions, estimate = mpi(3, layers, estimator)
    heat = 10 / (0.5 / 100 + 0.5 + 1 / 4)
    assert reactions["right"] == pytest.approx([heat]) and reactions["xmin"] == pytest.approx([-heat])
    assert estimate < 1e-6


@pytest.mark.sampled
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("estimator", ["zz", "residual"])
def test_adaptive_rate_on_the_l_shape_is_optimal(mpi, degree, estimator):
    from tests.support import EXAMPLES

    overrides = [
        f"physics.degree={degree}",
        f"adapt.estimator={estimator}",
        "adapt.tolerance=0",
        "adapt.max_dofs=15000",
        "adapt.max_cycles=40",
    ]
    cycles = mpi(2, cycles_of, EXAMPLES / "l_shape/l_shape.toml", *overrides)
    for cycle in cycles:
        cycle["error"] = np.sqrt(0.2140758022 - cycle["energy"])
    assert rate(cycles, last=6) == pytest.approx(-degree / 2, rel=0.1)


def under_several_loads(comm):
    """The reactions and energies by one solver, those by a study for each load, and the solvers made for the first."""
    supports = [{"on": "xmin", "name": "wall", "displacement": [0, 0]}, {"on": "ymin", "spring": 2}]
    base = {"mesh": unit_box("triangle", 4), "material": {"E": 5, "nu": 0.3}, "physics": {"model": "elasticity"}}
    cases = [
        base | {"boundary": [*supports, {"on": "xmax", "force": [1, 2]}]},
        base | {"boundary": supports, "physics": {"model": "elasticity", "body_force": [0, "x"]}},
        base | {"boundary": [*supports, {"on": "ymax", "pressure": 3}]},
    ]
    first, *_ = studies = [parfem.Study(case, comm) for case in cases]
    with mock.patch.object(galerkin, "LinearSolver", wraps=galerkin.LinearSolver) as made:
        problems = [study.method.problem for study in studies]
        together = first.method.solve_each(problems, first.forest, [None] * 3, 1.0, Tolerance())
    alone = [study.solve(study.forest) for study in studies]
    return *([[*each.reactions["wall"], each.energy] for each in found] for found in (together, alone)), made.call_count


def test_one_solver_serves_many_loads(mpi):
    together, alone, solvers = mpi(3, under_several_loads)
    assert np.array(together) == pytest.approx(np.array(alone), rel=1e-6) and solvers == 1
