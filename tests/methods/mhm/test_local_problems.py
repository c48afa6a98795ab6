"""The parts of a local problem: the direct solver, the rank condition and the inverse constant."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parfem.mesh.shapes import SHAPES, TETRAHEDRON, TRIANGLE
from parfem.methods.mhm.admissible import valid_levels
from parfem.methods.mhm.gls import inverse_constant
from parfem.methods.mhm.template import template_of
from parfem.methods.mhm.traces import Traces
from tests.support import sources


@settings(max_examples=12)
@given(st.sampled_from(list(SHAPES.values())), st.integers(1, 2), st.integers(1, 3), st.integers(0, 99))
def test_dissection_solves_quasi_definite_systems(shape, degree, levels, seed):
    template = template_of(Traces(shape, 1, 0), degree, min(levels, 3 - degree) if shape.dim == 3 else levels)
    random, components = np.random.default_rng(seed), shape.dim + 1
    unknowns = (template.cell_nodes[..., None] * components + np.arange(components)).reshape(
        len(template.cell_nodes), -1
    )
    size = unknowns.shape[1]
    signs = np.where(np.arange(size) % components == shape.dim, -1, 1)
    matrices = random.normal(size=(2, len(unknowns), size, size))
    matrices = matrices + matrices.swapaxes(2, 3) + size * np.diag(signs)
    loads = random.normal(size=(2, template.size * components, 3))
    solutions = loads.copy()
    template.dissection.solve(matrices, solutions)
    products = np.zeros_like(loads)
    np.add.at(products, (slice(None), unknowns), matrices @ solutions[:, unknowns])
    assert abs(products - loads).max() < 1e-12


def is_determined(shape, degree, trace_degree, subfaces, levels):
    work = template_of(Traces(shape, trace_degree, subfaces), degree, levels).work
    return np.linalg.matrix_rank(work, 1e-9 * work.max()) == len(work)


@pytest.mark.parametrize("subfaces", [0, 1])
@pytest.mark.parametrize("trace_degree", [1, 2])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_least_valid_level_is_the_least_that_determines_the_tractions(shape, degree, trace_degree, subfaces):
    least = valid_levels(degree, None, trace_degree, subfaces)
    assert is_determined(SHAPES[shape], degree, trace_degree, subfaces, least)
    assert not is_determined(SHAPES[shape], degree, trace_degree, subfaces, least - 1)


@pytest.mark.parametrize(
    ("name", "corners", "reference"),
    [
        ("a right isosceles triangle", TRIANGLE.corners, 0.0119),
        ("a 1:4 right triangle", TRIANGLE.corners * [1, 4], 0.0024),
        ("a Kuhn tetrahedron", np.cumsum(TETRAHEDRON.corners, axis=0), 0.0035),
    ],
)
def test_inverse_constants(published, name, corners, reference):
    offsets = corners - corners.mean(axis=0)
    covariance = offsets.T @ offsets / (len(corners) * (len(corners) + 1))
    squared_diameter = ((corners[:, None] - corners) ** 2).sum(axis=2).max()
    constant = inverse_constant(np.linalg.inv(covariance)[None])[0] / squared_diameter
    topic = "Multiscale hybrid-mixed method"
    published(topic, f"Inverse constant on {name}", reference, constant, rel=0.02, source=sources.PROTOTYPE)
