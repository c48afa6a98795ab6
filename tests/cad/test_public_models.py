"""Public CAD models mesh whole, and refine alike on any number of ranks."""

import json

import numpy as np
import pytest

import parfem
from parfem.io.readers import read_mesh
from parfem.mesh.curved import jacobians
from parfem.mesh.curved.snapping import curved, shape_gap
from parfem.mesh.roots.scatter import scatter
from parfem.parallel import reductions
from tests.support import PUBLIC_CAD
from tests.support.cases import gathered, random_values

MODELS = [
    model | {"path": folder / model["file"]}
    for folder in (PUBLIC_CAD, PUBLIC_CAD.with_name("parts"))
    if (folder / "manifest.json").exists()
    for model in json.loads((folder / "manifest.json").read_text())
    if model["file"] != "assembly_35.step"  # its solids overlap
]


def refined_twice(comm, mesh):
    forest = curved(scatter(comm, mesh), 2)
    gaps = [shape_gap(forest)]
    for seed in range(2):
        forest, _ = parfem.adapt(forest, random_values(forest, seed) < 0.03)
        gaps.append(shape_gap(forest))
    values = jacobians.coefficients(forest.shapes[0], 2, forest.leaves.geometry)
    return gaps, reductions.smallest(comm, values / values.mean(axis=1, keepdims=True)), gathered(comm, forest.centres)


@pytest.mark.verify
@pytest.mark.parametrize("model", MODELS, ids=[model["file"] for model in MODELS])
def test_a_public_model(mpi, model):
    mesh = read_mesh(model["path"])
    assert len(mesh.solids) == model["solids"]
    assert sum(solid.measure for solid in mesh.solids) == pytest.approx(model["volume"], rel=2e-3)
    (gaps, least, centres), (_, _, other) = (mpi(ranks, refined_twice, mesh) for ranks in (1, 3))
    assert least > 0 and gaps[2] <= gaps[0] < 1e-5 * np.ptp(centres), str(gaps)
    np.testing.assert_allclose(other, centres, rtol=0, atol=1e-9 * np.ptp(centres))
