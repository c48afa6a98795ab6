"""Every allowed combination adapts on a tiny mesh, and the manual's table lists exactly those."""

import itertools

import numpy as np
import pytest

import parfem
from parfem.case.catalogue import ALL_SHAPES, ESTIMATORS, METHODS, SIMPLICES
from tests.support import REPOSITORY
from tests.support.cases import cycles_of, dim_of, unit_box


def combinations():
    """The model, method, degrees, shapes and estimators of each row of the manual's table."""
    for record in METHODS:
        for limits, names in itertools.groupby(
            record.estimators, lambda n: (ESTIMATORS[n].degrees, ESTIMATORS[n].shapes)
        ):
            yield record.model, record.method, [d for d in record.degrees if d in limits[0]], limits[1], list(names)


LOCKING = [(("plasticity", "galerkin"), (1, shape)) for shape in SIMPLICES]
ALLOWED = [
    (row[:2], each[:2], each[2])
    for row in combinations()
    for each in itertools.product(*row[2:])
    if (row[:2], each[:2]) not in LOCKING
]


def tiny_case(model, method, degree, shape, estimator):
    dim, solid = dim_of(shape), "diffusion" not in model
    loads = {"body_force": [0, -1, 0][:dim]} if solid else {"source": 1}
    if model == "advection-diffusion":
        loads["velocity"] = [3, 1, 0][:dim]
    if model == "fracture":
        loads["length"] = 0.3
    material = {"E": 10, "nu": 0.3} if solid else {"conductivity": 1}
    if model == "plasticity":
        material |= {"E": 1000, "yield_stress": 2, "hardening": 100}
    return {
        "mesh": unit_box(shape, 1 if shape == "tetrahedron" and method == "mhm" else 2),
        "physics": {"model": model, "method": method, "degree": degree, **loads},
        "material": [material | ({"strength": 1.5, "fracture_energy": 50} if model in ("damage", "fracture") else {})],
        "boundary": [{"on": ["xmin", "ymin"][: 2 - solid], **({"displacement": [0] * dim} if solid else {"value": 0})}],
        "adapt": {"estimator": estimator, "marking": "fraction", "fraction": 0.1, "tolerance": 0, "max_cycles": 2},
        "probe": [{"name": "inside", "at": [0.8, 0.6, 0.3][:dim]}],
    }


@pytest.mark.sampled
@pytest.mark.parametrize(("solver", "cells", "estimator"), ALLOWED, ids=lambda part: str(part).strip("()"))
def test_an_allowed_combination_adapts_and_balances_its_load(mpi, solver, cells, estimator):
    first, second = mpi(2, cycles_of, tiny_case(*solver, *cells, estimator))
    assert second["cells"] > first["cells"] and min(first["estimate"], second["estimate"]) > 0
    if solver[0] != "advection-diffusion":
        (reaction,) = second["reactions"].values()
        assert np.sum(np.abs(reaction)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (("diffusion", "mixed", 1, "triangle", "zz"), '"mixed" does not go with the diffusion model'),
        (("elasticity", "smart", 2, "triangle", "zz"), "does not support degree 2"),
        (("diffusion", "galerkin", 1, "quadrilateral", "equilibrated"), '"equilibrated" does not support diffusion'),
        (("elasticity", "galerkin", 1, "triangle", "oss"), '"oss" does not support elasticity by the galerkin method'),
    ],
)
def test_any_other_is_refused_by_name(mpi, choice, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, cycles_of, tiny_case(*choice))


def test_the_manual_has_the_table():
    rows = [
        (
            model,
            method,
            ", ".join(map(str, degrees)),
            "all" if shapes == ALL_SHAPES else ", ".join(shapes),
            ", ".join(names),
        )
        for model, method, degrees, shapes, names in combinations()
    ]
    table = "|---|---|---|---|---|\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows) + "\n"
    assert table in (REPOSITORY / "docs/methods/index.md").read_text()
