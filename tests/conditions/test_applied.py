import numpy as np
import pytest

import parfem
from parfem.mesh.sets.facet_sets import with_facet_set
from tests.support.cases import cycles_of, unit_box

HEAT = {"mesh": unit_box("quadrilateral"), "physics": {"model": "diffusion"}, "material": [{"conductivity": 1}]}


@pytest.mark.parametrize("order", [1, -1])
def test_where_supports_meet_the_later_one_holds(mpi, order):
    supports = [{"on": "xmin", "value": 1}, {"on": "ymin", "value": 2}][::order]
    (cycle,) = mpi(3, cycles_of, HEAT | {"boundary": supports, "probe": [{"name": "corner", "at": [0, 0]}]})
    assert cycle["probes"]["corner"] == pytest.approx(supports[-1]["value"])


def heat_from_an_inner_line(comm):
    forest = parfem.box(comm, [0, 0], [1, 1], [2, 2], "quadrilateral")
    cells, facets = forest.facets_labelled(np.ones(len(forest.sets.members), bool))
    middle = (forest.leaves.geometry[cells[:, None], forest.tables.entity_corners[0, facets], 0] == 0.5).all(axis=1)
    case = HEAT | {"boundary": [{"on": "xmin", "value": 0}, {"on": "line", "flux": 3}]}
    study = parfem.Study(
        parfem.Case.from_dict(case), comm, forest=with_facet_set(forest, ["line"], cells[middle], facets[middle])
    )
    return study.solve(study.forest).reactions["xmin"]


def test_a_load_on_inner_facets_acts_once(mpi):
    assert mpi(3, heat_from_an_inner_line) == pytest.approx([-3])
