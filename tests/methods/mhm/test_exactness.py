"""Solutions that the method must reproduce, and the balances that it must keep on every coarse cell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.mesh.sets.facet_sets import with_boundary_set
from parfem.methods.mhm.local import rigid_modes
from parfem.methods.mhm.template import template_of
from parfem.methods.mhm.traces import Traces
from tests.support.cases import MESHES, cycles_of, dim_of, irregular_forest, randomly_refined, unit_box

FORMULAS = {
    1: ["1 + x - 2*y + z", "3*x + y - z", "x - y + 2*z"],
    2: ["x^2 + x*y - z^2", "y^2 - 2*x*z + x", "x*y + y*z"],
}


def solve_irregular(comm, shape, degree, seed=0, plane=None, **sections):
    """On distorted cells in every orientation, with hanging faces."""
    physics = {"model": "elasticity", "method": "mhm", "degree": degree, **({"plane": plane} if plane else {})}
    case = {"mesh": {"file": "unused"}, "physics": physics | sections.pop("physics", {}), **sections}
    forest = irregular_forest(comm, shape, 1 if shape == "tetrahedron" else 2, seed)
    forest = with_boundary_set(forest, "rest", lambda x: np.broadcast_to(x[..., :1].max(axis=1) > 0, x.shape[:-1]))
    study = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest)
    forest, _ = parfem.adapt(forest, forest.leaves.root % 5 == 0)
    return study, study.solve(randomly_refined(forest, 3 - forest.dim, seed))


def patch_test(comm, shape, degree, material, mhm, seed=0, plane=None):
    study, solution = solve_irregular(
        comm,
        shape,
        degree,
        seed,
        plane,
        material=[material],
        mhm=mhm,
        exact={"u": FORMULAS[degree][: dim_of(shape)]},
        boundary=[{"on": "xmin", "displacement": "exact"}, {"on": "rest", "traction": "exact"}],
        solver={"rtol": 1e-13},
    )
    errors, size = solution.true_errors(), np.sqrt(solution.energy)
    return max(errors["u_l2"], errors["u_h1"], errors["energy"] / size, study.estimator(solution).total / size)


@pytest.mark.sampled
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", MESHES)
def test_patch_test_across_hanging_faces(mpi, shape, degree):
    # A linear stress on a warped face is quadratic in the face's own coordinates.
    mhm = {"trace_degree": degree if shape == "hexahedron" else 1}
    assert mpi(3, patch_test, shape, degree, {"E": 7, "nu": 0.3}, mhm) < 1e-9


@pytest.mark.parametrize(
    ("shape", "degree", "trace_degree"),
    [
        ("tetrahedron", 2, 1),
        pytest.param("tetrahedron", 1, 2, marks=pytest.mark.verify),
        pytest.param("hexahedron", 1, 1, marks=pytest.mark.verify),
    ],
)
def test_patch_test_with_subfaces_in_3d(mpi, shape, degree, trace_degree):
    mhm = {"subfaces": 1, "trace_degree": trace_degree}
    assert mpi(2, patch_test, shape, degree, {"E": 7, "nu": 0.3}, mhm) < 1e-9


@settings(max_examples=15)
@given(
    shape=st.sampled_from(["triangle", "quadrilateral", "mixed"]),
    degree=st.integers(1, 2),
    mhm=st.fixed_dictionaries({"trace_degree": st.integers(1, 2), "subfaces": st.integers(0, 1)}),
    material=st.fixed_dictionaries(
        {"E": st.sampled_from([1e-9, 1, 2e11]), "nu": st.sampled_from([-0.8, 0, 1e-9, 0.3, 0.499])}
    ),
    plane=st.sampled_from(["strain", "stress"]),
    ranks=st.integers(1, 3),
    seed=st.integers(0, 99),
)
def test_patch_test_for_any_setting_and_units(mpi, shape, degree, mhm, material, plane, ranks, seed):
    assert mpi(ranks, patch_test, shape, degree, material, mhm, seed, plane) < 1e-7


def balances(comm, shape, degree, solver):
    """The largest defects of equilibrium (26) and compressibility (27) on a coarse cell, relative to their terms."""
    dim = dim_of(shape)
    _, solution = solve_irregular(
        comm,
        shape,
        degree,
        physics={"body_force": ["y", "-1", "x"][:dim]},
        material=[{"E": "2 + sin(9*x)*cos(7*y)", "nu": "where(y < 0.4, 0.3, 0.49999)"}],
        mhm={"solver": solver},
        boundary=[{"on": "xmin", "displacement": [0] * dim}],
    )
    mesh, model, forest = solution.mesh, solution.problem.model, solution.forest
    resultants = np.zeros((len(forest), 3 * dim - 3))
    for (kind, cells), tractions in zip(forest.by_shape(), solution.tractions):
        template = template_of(Traces(kind, 1, 0), degree, mesh.levels)
        forces = template.work.T @ tractions.reshape(len(cells), len(template.work), dim)
        modes = rigid_modes(model, mesh.offsets(template, cells)).reshape(*forces.shape[:2], dim + 1, 3 * dim - 3)
        resultants[cells] = np.einsum("cai,caim->cm", forces, modes[:, :, :dim])
    scale, swelling, dilation = abs(resultants).max(), *np.zeros((2, len(forest)))
    for batch in parfem.cell_batches(solution.space, 2 * degree + 3):
        owners = mesh.owners[batch.cells]
        modes = model.rigid_modes((batch.x - forest.centres[owners, None]).reshape(-1, dim))
        force = solution.problem.source_at(batch, 1.0) * batch.weights[..., None]
        np.add.at(resultants, owners, np.einsum("cqi,cqim->cm", force, modes.reshape(*force.shape, -1)))
    for batch in parfem.cell_batches(solution.space, 2 * degree):
        material, divergence = solution.material(batch), np.einsum("cqii->cq", solution.gradient(batch))
        epsilon = (1 - 2 * material["nu"]) * (1 + material["nu"]) / (material["E"] * material["nu"])
        np.add.at(
            swelling, mesh.owners[batch.cells], batch.integrate(divergence + epsilon * solution.p.at(batch)[..., 0])
        )
        np.add.at(dilation, mesh.owners[batch.cells], batch.integrate(abs(divergence)))
    return abs(resultants).max() / scale, abs(swelling).max() / dilation.max(), solution.reactions["xmin"]


@pytest.mark.parametrize(
    ("shape", "degree", "solver"),
    [
        ("mixed", 1, "direct"),
        ("triangle", 2, "direct"),
        ("tetrahedron", 1, "direct"),
        ("hexahedron", 2, "direct"),
        ("tetrahedron", 2, "iterative"),
        ("hexahedron", 1, "iterative"),
    ],
)
def test_every_cell_is_in_equilibrium_and_keeps_its_volume(mpi, shape, degree, solver):
    for equilibrium, compressibility, reaction in mpi.all(3, balances, shape, degree, solver):
        assert equilibrium < 1e-11 and compressibility < 1e-11
        assert reaction == pytest.approx([-0.5, 1, -0.5][: dim_of(shape)], rel=1e-11)


def bar(shape, nu, **physics):
    """On planes of symmetry, pulled by a total force. Five ranks are more than it has cells."""
    return {
        "mesh": {"box": {"lower": [0, 0], "upper": [2, 1], "cells": [2, 1], "shape": shape}},
        "physics": {"model": "elasticity", "method": "mhm", **physics},
        "material": [{"E": 10, "nu": nu}],
        "boundary": [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "force": [3, 0]}],
        "probe": [
            {"name": "end", "at": [2, 1]},
            {"name": "zz", "at": [1, 0.3], "field": "stress_zz"},
            {"name": "p", "at": [0.7, 0.2], "field": "pressure"},
        ],
    }


@pytest.mark.parametrize("ranks", [1, 5])
def test_plane_stress_with_thickness(mpi, ranks):
    (cycle,) = mpi(ranks, cycles_of, bar("quadrilateral", 0.25, plane="stress", thickness=0.5))
    assert cycle["probes"] == {"end": pytest.approx([1.2, -0.15]), "zz": 0, "p": pytest.approx(-2)}
    assert cycle["reactions"] == {"xmin": pytest.approx([-3, 0]), "ymin": pytest.approx([0, 0], abs=1e-12)}
    assert cycle["energy"] == pytest.approx(3 * 1.2)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("nu", [-0.5, 0, 0.5])
def test_plane_strain_at_the_ends_of_the_range(mpi, nu, solver):
    (cycle,) = mpi(5, cycles_of, bar("triangle", nu), f"mhm.solver={solver}")
    assert cycle["probes"]["end"] == pytest.approx([0.6 * (1 - nu**2), -0.3 * nu * (1 + nu)], abs=1e-7)
    assert cycle["probes"]["zz"] == pytest.approx(3 * nu, abs=1e-6)
    assert cycle["energy"] == pytest.approx(1.8 * (1 - nu**2))


def layers(comm):
    from dataclasses import replace

    from parfem.mesh.roots.scatter import scatter
    from tests.support.cases import irregular_mesh

    mesh = irregular_mesh("hexahedron")
    mesh = replace(mesh, points=np.column_stack([np.round(2 * mesh.points[:, 0]) / 2, mesh.points[:, 1:]]))
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": "elasticity", "method": "mhm"},
        "material": [{"E": "where(x < 0.75, 2, 50)", "nu": 0}, {"region": "left", "E": 1e4}],
        "boundary": [{"on": "xmin", "displacement": [0, 0, 0]}, {"on": "right", "pressure": 1}],
        "mhm": {"levels": 2},
    }
    forest = with_boundary_set(scatter(comm, mesh), "right", lambda x: x[..., 0] == 1)
    return parfem.Study(parfem.Case.from_dict(case), comm, forest=forest).solve(forest).energy


def test_layers_from_regions_and_within_cells_act_in_series(mpi):
    assert mpi(2, layers) == pytest.approx(0.5 / 1e4 + 0.25 / 2 + 0.25 / 50, rel=1e-5)


def test_load_steps_scale_the_solution(mpi):
    case = {
        "mesh": unit_box("triangle"),
        "physics": {"model": "elasticity", "method": "mhm", "body_force": [0, "-t"]},
        "material": [{"E": 1, "nu": 0.4}],
        "boundary": [{"on": "ymin", "displacement": [0, 0]}],
        "steps": {"count": 2},
    }
    half, whole = mpi(2, cycles_of, case)
    assert whole["energy"] == pytest.approx(4 * half["energy"])
    assert half["reactions"]["ymin"] == pytest.approx([0, 0.5], abs=1e-12)
