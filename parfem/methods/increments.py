"""Cutting a load step into the increments that it needs. Everything is collective.

A path starts before t = 0. From -2 to -1 an assembly's fits are made and its bolts are tightened. From -1 to 0 the
loads that do not vanish at t = 0 are put on.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.methods.contact.assembly import Assembly, OnePiece
from parfem.methods.contact.rigid import Loose
from parfem.methods.linearised import Linearised
from parfem.methods.state import State
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, NumericalError

# The last increment may be stretched to the step's end, but never back to a length that was rejected.
_CAUTION, _STRETCH = 0.85, 1.1
_SHORTEST = 2.0**-14  # of a step
_UNEVEN = 0.382  # a fraction of an increment at which no usual load crosses its chord


class Loading(NamedTuple):
    forces: np.ndarray
    prescribed: np.ndarray
    swelling: np.ndarray  # the thermal strain at a law's points, unless the forces have it
    gaps: np.ndarray
    shortenings: np.ndarray  # of the bolts


class Displaced(Protocol):
    @property
    def u(self) -> np.ndarray: ...


Stage = TypeVar("Stage", bound=Displaced)


class Path(ABC, Generic[Stage]):
    """`stage` is the last accepted one, under the `loading` of the load factor `t`."""

    stage: Stage

    def __init__(self, body: Linearised, assembly: OnePiece, start: State, accuracy: float) -> None:
        self._body, self.assembly, self.accuracy, self.increments = body, assembly, accuracy, 0
        self.t = reductions.largest(body.comm, start.cellwise["t"]) if "t" in start.cellwise else assembly.first_t
        self.loading, self.has_step_error = self._loading(self.t), False

    @abstractmethod
    def _loads(self, boundary: AppliedConditions) -> tuple[np.ndarray, np.ndarray]:
        """The forces and the swelling."""

    @abstractmethod
    def _increment(self, loading: Loading, t: float, motion: np.ndarray | None) -> Stage | None:
        """The equilibrium, from a foreseen `motion`, if there is one. None if Newton's method fails."""

    @abstractmethod
    def _tensions(self, stage: Stage, loading: Loading) -> np.ndarray:
        """In the bolts, while nothing else loads them."""

    def _improved(self, stage: Stage, loading: Loading, fraction: float) -> tuple[Stage, float]:
        """An increment that is this `fraction` of its step; and the error of its law, over what it may be."""
        return stage, 0.0

    def _accept(self, stage: Stage, loading: Loading, t: float) -> None:
        self.stage, self.loading, self.t = stage, loading, t
        self.assembly.accept(stage.u)

    def _require_carried(self, t: float, is_shortest: bool) -> None:
        """After Newton's method has found no equilibrium at t."""
        if is_shortest:
            raise NumericalError(f"no equilibrium is found beyond t = {max(self.t, 0):.6g}; take a finer first mesh")

    def go_to(self, t: float) -> None:
        if self.t < -1 and isinstance(self.assembly, Assembly) and self.assembly.slices:
            self._tighten(self.assembly)
        for end in (end for end in (-1.0, 0.0, t) if self.t < end <= t):
            self._follow(end)

    def _tighten(self, assembly: Assembly) -> None:
        trials: list[tuple[Stage, Loading]] = []

        def tensions() -> np.ndarray:
            assembly.begin((loading := self._loading(-1.0)).gaps)
            try:
                stage = self._increment(loading, -1.0, None)
            except Loose as loose:
                raise InputError(f"bolt: {loose} as the bolts are tightened; hold it, or add friction") from None
            trials[:] = [(stage, loading)] if stage else trials
            return self._tensions(stage, loading) if stage else np.full(len(loading.shortenings), np.nan)

        assembly.tighten(tensions)
        self._accept(*trials[0], -1.0)

    def _follow(self, end: float) -> None:
        whole = length = end - (first := self.t)
        rate, at_end = None, self._loading(end)
        while self.t < end:
            is_shortest = length <= _SHORTEST * whole
            t = end if self.t + _STRETCH * length >= end else self.t + length
            length, loading = t - self.t, at_end if t == end else self._loading(t)
            if (error := self._error_of_chord(loading, t, at_end)) <= 1 or is_shortest:
                if stage := self._attempt(loading, t, None if rate is None else length * rate, length / whole):
                    of_friction = self.assembly.error_of_increment(stage.u, self.t == first, (t - first) / whole)
                    stage, of_law = self._improved(stage, loading, length / whole)
                    if (error := max(error, of_law, of_friction / math.sqrt(self.accuracy))) <= 1 or is_shortest:
                        rate, self.increments = (stage.u - self.stage.u) / length, self.increments + 1
                        self.has_step_error |= of_friction > self.accuracy
                        self._accept(stage, loading, t)
                else:
                    error = math.inf
            length = max(length * float(np.clip(_CAUTION / math.sqrt(error + 1e-9), 0.25, 2)), _SHORTEST * whole)

    def _attempt(self, loading: Loading, t: float, motion: np.ndarray | None, fraction: float) -> Stage | None:
        self.assembly.begin(loading.gaps)
        try:
            stage = self._increment(loading, t, motion)
        except Loose as loose:
            if self.assembly.has_friction and fraction > self.accuracy / 2:
                return None
            raise InputError(self._explained(loose, t)) from None
        if stage is None:
            self._require_carried(t, fraction <= _SHORTEST)
        return stage

    def _explained(self, loose: Loose, t: float) -> str:
        when, cure = "under its loads", "add friction"
        if self.assembly.has_friction:
            when = f"near t = {t:.2g}" if t > 0 else f"under about {1 + t:.2g} times the loads" if t > -1 else "at once"
            cure = "raise the friction"
        key = "boundary" if all(each.is_counterface for each in self._body.boundary.contacts) else "joint"
        return f"{key}: {loose} {when}, as nothing but contact holds it; support it, or {cure}"

    def _is_unchanged(self, loading: Loading, before: Loading | None = None) -> bool:
        pairs = zip(loading, before or self.loading)
        return not any(reductions.count(self._body.comm, now != then) for now, then in pairs)

    def _loading(self, t: float) -> Loading:
        body = self._body
        boundary = body.boundary if t == body.boundary.t else body.problem.boundary(body.space, max(t, 0))
        forces, swelling = self._loads(boundary)
        on = min(max(1 + t, 0), 1)
        return Loading(
            on * forces, on * boundary.prescribed, on * swelling, *self.assembly.misfits(boundary.t, min(2 + t, 1))
        )

    def _error_of_chord(self, loading: Loading, t: float, at_end: Loading) -> float:
        """How far the loads stray from a straight line within an increment, over what they may."""
        if t <= 0:
            return 0.0
        errors, comm, within = [0.0], self._body.comm, self._loading(self.t + _UNEVEN * (t - self.t))
        for first, inner, last, final in zip(self.loading, within, loading, at_end):
            if (size := reductions.largest(comm, np.abs([first, inner, last, final]))) > 0:
                errors.append(reductions.largest(comm, abs(first + _UNEVEN * (last - first) - inner)) / size)
        return max(errors) / self.accuracy
