import numpy as np
import pytest

import parfem
from parfem.parallel import reductions
from tests.support import EXAMPLES
from tests.support.cases import randomly_refined

# A mesh file, its options, its curved sets, and the true measure.
QUARTER = (
    "perforated_plate/quarter.geo",
    {"size": 3},
    [{"on": "hole", "shape": "circle", "center": [0, 0], "radius": 1}],
    200 - np.pi / 4,
)
SPHERE = "thick_sphere/thick_sphere.geo", {"size": 1, "order": 2}, [], 7 * np.pi / 6
SNAPPED = *SPHERE[:2], [{"on": "inner", "shape": "sphere", "center": [0, 0, 0], "radius": 1}], SPHERE[3]


def forest_of(comm, file, options, curved, refine=0):
    case = {
        "mesh": {"file": str(EXAMPLES / file), "curved": curved, "refine": refine, **options},
        "physics": {"model": "diffusion"},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "boundary", "value": 0}],
    }
    return parfem.Study(parfem.Case.from_dict(case), comm).forest


def measure(comm, file, options, curved, refine, degree):
    space = parfem.Space(forest_of(comm, file, options, curved, refine), degree)
    return reductions.total(comm, np.array([batch.weights.sum() for batch in parfem.cell_batches(space, 4)]))


@pytest.mark.once
@pytest.mark.parametrize(("mesh", "degree", "order"), [(QUARTER, 1, 2), (QUARTER, 2, 4), (SPHERE, 1, 2)])
def test_refinement_approaches_the_true_shape(mpi, mesh, degree, order):
    coarse, fine = (abs(mpi(3, measure, *mesh[:3], refine, degree) - mesh[3]) for refine in (1, 2))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def gaps(comm, file, options, curved, degree):
    """How far the free nodes are from the named surface, and how far the divergence theorem is from holding."""
    from parfem.fem.batch import facet_batches

    forest = randomly_refined(forest_of(comm, file, options, curved), 2)
    space = parfem.Space(forest, degree)
    on = space.largest_of_labels(forest.sets.labels_in([curved[0]["on"]], [forest.dim - 1]), False)[: space.free.size]
    radii = np.linalg.norm(space.coordinates[: space.free.size][on], axis=1)
    volume = sum(batch.weights.sum() for batch in parfem.cell_batches(space, 6))
    outflow = sum(b.integrate(b.x * b.normals).sum() for b in facet_batches(space, 6, *forest.facets_in(["boundary"])))
    return reductions.largest(comm, abs(radii - 1)), reductions.total(comm, outflow / forest.dim - volume)


@pytest.mark.sampled
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mesh", [QUARTER, SNAPPED])
def test_snapping_leaves_no_gap_at_hanging_nodes(mpi, mesh, degree):
    distance, leak = mpi(3, gaps, *mesh[:3], degree)
    assert distance < 1e-12 and abs(leak) < 1e-10
