import numpy as np
import pytest

import parfem
from parfem.mesh.sets.facet_sets import with_facet_set
from tests.support.cases import irregular_forest, unit_box

CASE = {
    "mesh": unit_box("triangle"),
    "physics": {"model": "elasticity", "method": "mhm"},
    "material": [{"E": 1, "nu": 0.3}],
    "boundary": [{"on": "xmin", "displacement": [0, 0]}],
}
ROLLERS = [{"on": ["xmin", "xmax"], "ux": 0}, {"on": ["ymin", "ymax"], "uy": 0}]


def check(comm, changes, overrides):
    parfem.Study(parfem.Case.from_dict(CASE | changes, overrides=overrides), comm)


@pytest.mark.parametrize(
    ("changes", "overrides", "message"),
    [
        ({}, ["mhm.levels=1"], "mhm.levels: .* the least valid level is 2"),
        ({}, ["mhm.levels=0", "physics.degree=2"], "mhm.levels: .* the least valid level is 1"),
        ({}, ["mhm.levels=3", "mhm.subfaces=2"], "mhm.levels: .* the least valid level is 4"),
        ({}, ["mhm.trace_degree=0"], "mhm.trace_degree: 0 .* choose 1 or 2"),
        ({}, ["mhm.trace_degree=3"], "mhm.trace_degree: 3 .* choose 1 or 2"),
        ({}, ["mhm.levels=25"], "mhm.levels: 25 levels on 8 cells need over"),
        ({}, ["mhm.subfaces=1000000"], "mhm.levels: .* lower mhm.levels, mhm.subfaces"),
        ({}, ["mhm.alpha=0.1", "physics.degree=2"], "mhm.alpha: .* remove it"),
        ({}, ["adapt.estimator=zz"], "adapt.estimator: .* choose from mhm"),
        ({"boundary": ROLLERS[:1]}, [], "can move along y"),
        ({"boundary": ROLLERS, "material": [{"E": 1, "nu": 0.5}]}, [], "held all round .* use nu = 0.49999"),
    ],
)
def test_ill_posed_choices_are_refused_before_any_solve(mpi, changes, overrides, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, check, changes, overrides)


def solve_on_irregular_mesh(comm, boundary):
    """The mesh has the point "origin", and "middle", the facets between its left and right halves."""
    forest = irregular_forest(comm, "quadrilateral")
    (shape,) = forest.shapes
    ends = forest.leaves.geometry[:, [shape.entities[facet] for facet in shape.facets], 0]
    cells, facets = np.nonzero((abs(ends - 0.5) < 0.2).all(axis=2))
    forest = with_facet_set(forest, ["middle"], cells, shape.facets[facets])
    case = parfem.Case.from_dict(CASE | {"boundary": boundary})
    return parfem.Study(case, comm, forest=forest).solve(forest).reactions


@pytest.mark.parametrize(("name", "place"), [("origin", "points or edges"), ("middle", "facets inside the mesh")])
def test_supports_off_the_boundary_facets_are_refused(mpi, name, place):
    with pytest.raises(parfem.InputError, match=rf"boundary\[1\]: .* {place}; prescribe them on facets"):
        mpi(3, solve_on_irregular_mesh, [{"on": "xmin", "ux": 0}, {"on": name, "uy": 0}])


def test_a_load_on_inner_facets_is_accepted_and_acts_once(mpi):
    reactions = mpi(3, solve_on_irregular_mesh, [*CASE["boundary"], {"on": "middle", "force": [2, 1]}])
    assert reactions["xmin"] == pytest.approx([-2, -1])


def solve(comm, changes):
    parfem.run(parfem.Case.from_dict(CASE | changes), comm=comm)


def test_a_bad_value_in_one_sub_cell_stops_every_rank(mpi):
    with pytest.raises(parfem.InputError, match=r"material\[0\].E: -1 is not possible"):
        mpi(3, solve, {"material": [{"E": "where(x > 0.9 and y > 0.9, -1, 1)", "nu": 0.3}]})
