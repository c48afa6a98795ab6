"""The operator without a matrix is the matrix, and the cycle in single precision solves what PETSc's does."""

import re

import numba
import numpy as np
import pytest
from petsc4py import PETSc

import parfem
from parfem.fem import cell_operator, cell_products
from parfem.methods import galerkin
from parfem.parallel import reductions
from parfem.solvers.linear import Tolerance
from parfem.solvers.operator import Unassembled, for_rigid_motions
from tests.support import sources
from tests.support.cases import irregular_forest, randomly_refined, summary_of, unit_box
from tests.support.geometry import HOLED_PLATE, OCC, model_file


def block(shape, model="elasticity", modulus=3, cells=2, **mesh):
    solid = model == "elasticity"
    held = {"on": "xmin", **({"displacement": [0, 0, 0]} if solid else {"value": 0})}
    bedded = {"where": "y > 0.999", **({"spring": {"normal": 2}} if solid else {"convection": {"coefficient": 2}})}
    return {
        "mesh": unit_box(shape, cells, **mesh),
        "physics": {"model": model, "degree": 2, **({"body_force": [1, 2, 3]} if solid else {"source": 1})},
        "material": [{"E": modulus, "nu": 0.3} if solid else {"conductivity": modulus}],
        "boundary": [held, bedded],
    }


def differences(comm, case, shape=None):
    """From the matrix: of the product in double and in single precision, and the least ratio of the diagonals."""
    if shape is not None:
        case["boundary"][1] = {"on": "boundary"} | {k: v for k, v in case["boundary"][1].items() if k != "where"}
        case["boundary"] = case["boundary"][1:]
    study = parfem.Study(parfem.Case.from_dict(case), comm, forest=shape and irregular_forest(comm, shape))
    space, problem = parfem.Space(randomly_refined(study.forest, 1), 2), study.method.problem
    boundary, large = problem.boundary(space, 1.0), galerkin.LARGE
    galerkin.LARGE = 0
    try:
        operator, matrix = (
            galerkin.operator_and_load(problem, boundary)[0],
            galerkin.stiffness_matrix(problem, boundary),
        )
    finally:
        galerkin.LARGE = large
    assert isinstance(operator, Unassembled)
    x = np.sin(
        40 * space.coordinates[: space.free.size, : problem.model.components] + space.coordinates[: space.free.size, 2:]
    )
    single, expected = operator.cells.rounded(7.0, 0.3), matrix @ x
    found = [operator @ x, 7 * (single @ x.astype(np.float32))]
    own, true = (space.free.sharing.reduce(np.einsum("aii->a", each.diagonal())) for each in (single, matrix))
    size = reductions.largest(comm, abs(expected))
    errors = [reductions.largest(comm, abs(each - expected)) / size for each in found]
    return *errors, reductions.smallest(comm, 7 * own / true), reductions.largest(comm, 7 * own / true)


@pytest.mark.once
@pytest.mark.parametrize(
    ("shape", "model", "modulus", "ranks"),
    [
        ("tetrahedron", "elasticity", 3, 1),
        ("tetrahedron", "diffusion", "1 + x*y", 3),
        ("hexahedron", "elasticity", "1 + x*y", 2),
        ("hexahedron", "diffusion", 3, 5),
    ],
)
def test_the_product_is_the_matrix_s(mpi, shape, model, modulus, ranks):
    """On distorted cells that are turned at random, with hanging nodes and springs."""
    double, single, least, most = mpi(ranks, differences, block(shape, model, modulus), shape)
    assert double < 1e-13 and single < 1e-5 and 0.7 < least < 1.001 and most < 2.5


def test_curved_cells(mpi, tmp_path):
    case = block("tetrahedron") | {"mesh": {"file": str(model_file(tmp_path, HOLED_PLATE)), "size": 1.5}}
    case["boundary"] = [{"at": [0.6, 0.8, 0.5], "spring": 5}]
    assert mpi(3, differences, case)[0] < 1e-13


def solved(comm, case, *options):
    """The energy, the iterations, and whether a cycle of our own or a factorisation did the work."""
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    space, problem = (
        parfem.Space(randomly_refined(study.forest, 1, fraction=0.15), study.method.degree),
        study.method.problem,
    )
    boundary = problem.boundary(space, 1.0)
    for name in options:
        PETSc.Options()[name] = "mg"
    try:
        operator, load = galerkin.operator_and_load(problem, boundary)
        with galerkin.linear_solver(problem, boundary, operator) as solver:
            values, iterations = solver.solve(load, boundary.prescribed, tolerance=Tolerance(1e-10))
            return space.free.dot(values, load), iterations, solver.kind
    finally:
        for name in options:
            del PETSc.Options()[name]


@pytest.mark.parametrize(
    ("shape", "model", "degree", "modulus", "ranks"),
    [
        ("tetrahedron", "elasticity", 2, 3, 3),
        ("tetrahedron", "elasticity", 1, 2e31, 2),
        ("hexahedron", "elasticity", 2, "where(x > 0.5, 300, 3e-3)", 2),
        ("hexahedron", "diffusion", 2, 3, 1),
    ],
)
def test_the_cycle_solves_as_petsc_s_does(mpi, shape, model, degree, modulus, ranks):
    case = block(shape, model, modulus, cells=4 - (model == "elasticity") * (degree == 2) * 2, refine=2)
    case["physics"]["degree"], case["boundary"] = degree, case["boundary"][: 1 + (modulus == 3)]
    own, petsc = mpi(ranks, solved, case), mpi(1, solved, case, "pc_type")
    assert (own[2], petsc[2]) == ("single precision", "double precision")
    # An assembled matrix's rounding resists the stiff half's rigid motion, by about 1e-12 times the contrast.
    assert own[0] == pytest.approx(petsc[0], rel=1e-7 if isinstance(modulus, str) else 1e-9) and own[1] <= petsc[1] + 3


def test_too_wide_a_contrast_is_left_to_double_precision(mpi):
    case = block("hexahedron", "diffusion", "where(x < 0.5, 1e12, 1)", 4, refine=2)
    assert mpi(2, solved, case)[2] == "double precision"


@pytest.mark.verify
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_kernels_use_vector_instructions(dtype):
    """Only a fresh compilation has machine code to read."""
    rule = parfem.fem.rules.cell_rule(parfem.mesh.shapes.TETRAHEDRON, 2)
    _, tables, sizes = cell_operator._tables(rule, np.dtype(dtype))
    fresh, nothing = numba.njit(cell_products.on_tetrahedra.py_func), np.empty(0, dtype)
    fresh(nothing, nothing, (np.empty(0, np.uint32), nothing, 0), tables, (nothing,) * 3, (0,), *sizes)
    code = fresh.inspect_asm(fresh.signatures[0])
    packed, scalar = (
        len(re.findall(pattern, code))
        for pattern in (r"mul\w*p[sd]\b|madd\w*p[sd]\b|fm(ul|la)\s+v", r"mul\w*s[sd]\b|madd\w*s[sd]\b")
    )
    assert packed > 30 and scalar <= packed / 10


@pytest.mark.verify
@pytest.mark.parametrize(
    ("thickness", "ranks"), [(3, 2), *(pytest.param(t, 2, marks=pytest.mark.verify) for t in (1, 0.4))]
)
def test_a_thin_plate(mpi, published, tmp_path, thickness, ranks):
    script = OCC + f"Box(1) = {{-100, -100, 0, 200, 200, {thickness}}};"
    case = {
        "mesh": {"file": str(model_file(tmp_path, script))},
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 210e3, "nu": 0.3}],
        "boundary": [
            {"on": [f"surface_{n}" for n in range(1, 5)], "displacement": [0, 0, 0]},
            {"on": "surface_6", "pressure": 0.001},
        ],
        "probe": [{"name": "w", "at": [0, 0, 0], "field": "uz"}],
        "adapt": {"tolerance": 0.05, "max_cycles": 2},
    }
    cycles = mpi(ranks, summary_of, case)["cycles"]
    deflection = -0.001265 * 0.001 * 200**4 * 12 * 0.91 / (210e3 * thickness**3)
    name, source = f"Clamped plate, 200 by {thickness}: deflection", sources.THIN_CELLS
    published("Galerkin method", name, deflection, cycles[-1]["probes"]["w"], rel=0.01, source=source)
    assert cycles[0]["iterations"] <= 60 and cycles[-1]["iterations"] <= 20


def test_flat_cells_of_any_degree_are_factored(mpi):
    case = block("hexahedron", cells=1, refine=2) | {"boundary": [{"on": "xmin", "displacement": [0, 0, 0]}]}
    case["mesh"]["box"] |= {"upper": [1, 1, 0.005], "cells": [4, 4, 1]}
    case["physics"]["degree"] = 1
    _, iterations, kind = mpi(3, solved, case)
    assert kind == "factorisation" and iterations <= 60


def rigid_images(comm, shape):
    """The error in the products with motions that are rigid but at the supports, and the share of the cells used."""
    study = parfem.Study(parfem.Case.from_dict(block(shape, cells=8 if shape == "hexahedron" else 7)), comm)
    problem = study.method.problem
    boundary = problem.boundary(parfem.Space(randomly_refined(study.forest, 1, fraction=0.05), 2), 1.0)
    whole = galerkin.operator_and_load(problem, boundary)[0]
    part = for_rigid_motions(whole, boundary.constraints)
    motion = boundary.constraints.unheld_part(galerkin.rigid_modes(problem, boundary) @ np.arange(1, 7))
    used, stored = (reductions.count(comm, sum(len(g.nodes) for g in each.groups)) for each in (part, whole.cells))
    return reductions.largest(comm, abs(part @ motion - whole @ motion)), used / stored


@pytest.mark.parametrize(("shape", "ranks"), [("tetrahedron", 1), ("hexahedron", 3)])
def test_rigid_motions_need_only_the_cells_at_the_supports(mpi, shape, ranks):
    error, share = mpi(ranks, rigid_images, shape)
    assert error < 1e-11 and share < 0.5
