"""Bolts, which are tightened by taking a slice out of their shanks. Everything is collective unless it says otherwise.

The slice is the stress-free gradient of v = -a w, where a is the axis and w steps from 0 to 1 across the shank. As v is
a finite element function, the stresses are exactly those of a cut whose faces overlap, and the mesh needs no cut.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parfem.fem.batch import Batch, cell_batches, facet_batches, stiffness_order
from parfem.fem.field import Field
from parfem.fem.locating import is_in_body, locate
from parfem.fem.space import Space
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.problem import Bolt, Problem
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, NumericalError, collective, shown_point
from parfem.parallel.scatter import add_rows

_MOST_TURNS = 25
_SLACK = 0.02  # of the stiffness that was foreseen


@dataclass(frozen=True)
class Shank:
    """That of a `bolt`, in the cells with one `label`. The `compliance` guesses the bolt's and its grip's."""

    bolt: Bolt
    label: int
    axis: np.ndarray
    area: float
    compliance: float

    @classmethod
    def of(cls, bolt: Bolt, problem: Problem, space: Space) -> Shank:
        forest, comm, dim = space.forest, space.comm, space.dim
        if len(bolt.at) != dim or len(bolt.axis or bolt.at) != dim or (bolt.axis and not any(bolt.axis)):
            raise InputError(f"{bolt.key}: at and axis need {dim} numbers each, and the axis must not be zero")
        if not is_in_body(space, bolt.at):
            raise InputError(
                f"{bolt.key}.at: {shown_point(bolt.at)} is outside the mesh; give a point inside the shank"
            )
        found = locate(space, bolt.at)
        label = int(reductions.largest(comm, forest.cell_labels[[batch.cells[0] for batch in found]]))
        cells, facets = forest.facets_in([EXTERIOR, *(joint.facets for joint in forest.joints)])
        own = forest.cell_labels[cells] == label
        skin = list(facet_batches(space, 2, cells[own], facets[own]))

        def over_skin(function: Callable[[Batch], np.ndarray]) -> np.ndarray:
            return comm.allreduce(sum((np.tensordot(b.weights, function(b), 2) for b in skin), np.float64(0)))

        def section(axis: np.ndarray) -> float:
            return float(abs(over_skin(lambda batch: batch.normals @ axis * ((batch.x - bolt.at) @ axis > 0))))

        def square_to(near: Callable[[Batch], np.ndarray]) -> np.ndarray:
            spread = over_skin(lambda b: np.einsum("c,cqi,cqj->cqij", near(b), b.normals, b.normals))
            return np.linalg.eigh(spread + np.zeros((dim, dim)))[1].T

        if bolt.axis or forest.is_revolved:
            axis = np.array(bolt.axis or [0, 1]) / np.linalg.norm(bolt.axis or 1)
        else:
            # A shank is thinnest across its axis, which is square to the facets that this section crosses.
            rough = min(square_to(lambda batch: np.ones(len(batch))), key=section)

            def crossed(batch: Batch) -> np.ndarray:
                return np.ptp(np.sign((batch.x - bolt.at) @ rough), axis=1) + 1e-6

            axis = max(square_to(crossed), key=lambda each: abs(each @ rough))
        along = forest.leaves.geometry[forest.cell_labels == label] @ axis
        length, area = reductions.largest(comm, along) - reductions.smallest(comm, along), section(axis)
        with collective(comm):
            moduli = [problem.model.modulus(batch.size, problem.materials.at(batch, 0.0)).max() for batch in found]
        if not area > 0:
            raise InputError(
                f"{bolt.key}.at: {shown_point(bolt.at)} is at the end of its solid; give a point in the shank"
            )
        return cls(bolt, label, axis, area, length / (area * reductions.largest(comm, np.array(moduli))))


class Slice:
    """A shank's on one mesh: flags of its `cells`, and the `pattern` v at all nodes."""

    def __init__(self, shank: Shank, space: Space) -> None:
        forest, bolt, vertices = space.forest, shank.bolt, space.forest.vertices
        width = shank.area ** (1 / (space.dim - 1 + forest.is_revolved))
        heights = (space.coordinates[: space.free.size] - bolt.at) @ shank.axis
        steps = space.expand(np.clip(0.5 + 4 * heights / width, 0, 1))
        is_crossed = np.ptp(steps[space.cell_nodes], axis=1) > 1e-9
        within, self.cells = is_crossed & (forest.cell_labels == shank.label), np.zeros(len(forest), bool)
        self.cells[[batch.cells[0] for batch in locate(space, bolt.at)]] = True
        while reductions.count(space.comm, (grown := vertices.with_neighbours(self.cells) & within) != self.cells):
            self.cells = grown
        in_slice = np.zeros(space.size, bool)
        in_slice[space.cell_nodes[self.cells]] = True
        beside = space.cell_nodes[is_crossed & ~self.cells]
        common = np.where(space.sharing.reduce(in_slice, np.logical_or)[beside], steps[beside], np.nan)
        spans = np.fmax.reduce(common, axis=1, initial=-np.inf) - np.fmin.reduce(common, axis=1, initial=np.inf)
        if reductions.count(space.comm, spans > 1e-9):
            raise InputError(
                f"{bolt.key}: its shank is bonded to another solid beside {shown_point(bolt.at)}, and cannot shorten; "
                "add a [[joint]] that puts them in contact, or give a point where the shank is free"
            )
        self.space, self.pattern = space, Field(space, -np.outer(steps, shank.axis))

    def batches(self, problem: Problem) -> Iterator[tuple[Batch, np.ndarray]]:
        """With the gradient of v, as the law sees it. Not collective."""
        order = stiffness_order(self.space, problem.materials.variable)
        for batch in cell_batches(self.space, order, np.flatnonzero(self.cells)):
            yield batch, problem.kinematics.strain_of(self.pattern, batch)

    def force(self, problem: Problem, stress: Callable[[Batch], np.ndarray]) -> float:
        """The tension in the shank."""
        with collective(self.space.comm):
            works = [batch.integrate(stress(batch) * gradient).sum() for batch, gradient in self.batches(problem)]
        return -reductions.total(self.space.comm, np.array(works))

    def elastic_load(self, problem: Problem, t: float) -> np.ndarray:
        """The forces on the free nodes that a unit of shortening is worth."""
        loads = np.zeros((self.space.size, self.space.dim))
        with collective(self.space.comm):
            for batch, gradient in self.batches(problem):
                work = problem.kinematics.work_on_basis(
                    problem.model.flux(gradient, problem.materials.at(batch, t)), batch
                )
                add_rows(loads, batch.nodes, np.einsum("cq,cqai->cai", batch.weights, work))
        return self.space.accumulate(loads)


@dataclass(frozen=True)
class Shortened(Field):
    """A displacement whose gradient is without that of the `slices`, times their `amounts`. Not collective."""

    slices: Sequence[Slice]
    amounts: np.ndarray

    def of_cells(self, batch: Batch) -> np.ndarray:
        nodal = super().of_cells(batch)
        for each, amount in zip(self.slices, self.amounts):
            if (rows := each.cells[batch.cells]).any():
                nodal[rows] -= amount * each.pattern.of_cells(batch)[rows]
        return nodal


def tightened(
    shanks: Sequence[Shank], tensions_at: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, accuracy: float
) -> np.ndarray:
    """The shortenings that give the preloads, and their compliances, `(2, bolts)` as is the `guess`.

    By Broyden's method. They are the last that `tensions_at` is asked about.
    """
    preloads, amounts, compliance = np.array([shank.bolt.preload for shank in shanks]), guess[0], np.diag(guess[1])
    scales, tensions = np.where(preloads > 0, preloads, preloads.max()), tensions_at(amounts)
    for _ in range(_MOST_TURNS):
        if (abs(tensions - preloads) <= accuracy * scales).all():
            return np.array([amounts, np.where(np.diag(compliance) > 0, np.diag(compliance), guess[1])])
        turn = compliance @ (preloads - tensions)
        amounts, before, tensions = amounts + turn, tensions, tensions_at(amounts + turn)
        foreseen = compliance @ (tensions - before)
        if turn @ foreseen > _SLACK * turn @ turn:
            compliance = compliance + np.outer(turn - foreseen, turn @ compliance) / (turn @ foreseen)
        else:  # a gap is still closing, or the shank yields
            compliance = 2 * compliance
    worst = shanks[number := int((abs(tensions - preloads) / scales).argmax())].bolt
    raise NumericalError(
        f"{worst.key}: tightening it reaches only {abs(tensions[number]):.3g} of its preload; see that its head and "
        "nut bear on something, and that nothing yields through under that load"
    )
