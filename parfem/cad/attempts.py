"""Meshing a geometry file: attempts that grow finer where Gmsh crashes, a solid is not whole or a node off its face."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import compress
from pathlib import Path

import numpy as np

from parfem.cad.candidate import Candidate, candidate_of
from parfem.cad.fits import Closing
from parfem.cad.flaws import ALL_SOLIDS, CURE, Entity, Flaw, Flawed
from parfem.cad.generating import OPTIMISING
from parfem.cad.loading import refuse_if_unreadable
from parfem.cad.mesher import Meshed
from parfem.cad.requests import FIRST_ATTEMPT_SECONDS, meshing_request
from parfem.cad.sizes import Sizing
from parfem.mesh.roots.root_mesh import MeshWarning, RootMesh, solid_title
from parfem.parallel.errors import InputError
from parfem.readers.faults import machine_memory
from parfem.readers.isolation import ChildFailed, call_in_child

# Further attempts together get this long, or this many times as long as the first took.
_RETRY_SECONDS, _RETRY_FACTOR = 80.0, 4
_MOST_ATTEMPTS, _MOST_MESHES = 6, 3
_FINER_AT_A_DENT = 2.5
_CELLS_TO_A_DENT = 3000  # among more, adapting removes a dent sooner than meshing again
_GOOD_VOLUME, _USABLE_VOLUME = 2e-3, 0.05  # relative errors of a solid
_QUIET_SECONDS, _SECONDS_BETWEEN_NOTICES = 3, 10

_log = logging.getLogger("parfem")


def mesh_geometry(path: Path, size: float | None, order: int | None, merge: bool, closing: Closing) -> RootMesh:
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"size = {size} is not a length. Give the largest edge length of a cell, above zero.")
    if order not in (None, 1, 2):
        raise InputError(f"order = {order} is not supported. Use 1 or 2.")
    clock, candidates, crashes = _Clock(path), list[Candidate](), list[ChildFailed]()
    sizing: Sizing | None = Sizing(size)
    while sizing is not None and clock.allows_another():
        try:
            meshed = _mesh_in_child(path, closing, sizing, order, clock)
        except ChildFailed as crash:
            refuse_if_unreadable(crash)
            crashes.append(crash)
            sizing = _after_crash(sizing, crash.stage)
        except Flawed:
            if not candidates:
                raise
            break
        else:
            candidates.append(candidate_of(meshed, order, merge))
            sizing = _improved(meshed, candidates)
    if not candidates:
        raise _refusal_after(path, closing, crashes)
    least = min(candidate.volume_error for candidate in candidates)
    whole = [candidate for candidate in candidates if candidate.volume_error <= max(_GOOD_VOLUME, 1.2 * least)]
    best = min(whole, key=lambda candidate: candidate.dent_measure)
    return replace(best.mesh, warnings=[*_losses(path, closing, best, meshed), *meshed.warnings, *best.mesh.warnings])


def _mesh_in_child(path: Path, closing: Closing, sizing: Sizing, order: int | None, clock: "_Clock") -> Meshed:
    return call_in_child(*meshing_request(path, closing, sizing, order, clock.start()), clock.tick, _load_what_follows)


def _load_what_follows() -> None:
    """Curving the mesh needs these, and this process would only wait."""
    for name in ("scipy.spatial", "scipy.sparse.csgraph", "gmsh"):
        with suppress(ImportError, OSError):  # the child says what is missing
            import_module(name)


def _after_crash(sizing: Sizing, stage: object) -> Sizing:
    """The `stage` is the entity that Gmsh had in hand, if it had one."""
    if stage == OPTIMISING:
        return replace(sizing, optimise=False)
    return sizing.retrying([stage if isinstance(stage, tuple) else ALL_SOLIDS])


def _refusal_after(path: Path, closing: Closing, crashes: list[ChildFailed]) -> InputError:
    attempts = f", in {len(crashes)} attempts" * (len(crashes) > 1)
    for crash in reversed(crashes):
        if isinstance(crash.stage, tuple):
            where, flaw = _located(path, closing, crash.stage)
            return Flawed.at(flaw, f"Gmsh {crash} while meshing {where}{attempts}. {CURE}")
    return InputError(
        f"Gmsh {crashes[0]}{attempts}. Check it in Gmsh, or mesh it in another program and give that file."
    )


def _located(path: Path, closing: Closing, entity: Entity) -> tuple[str, Flaw]:
    return call_in_child("cad.mesher.located", (path, closing, entity), FIRST_ATTEMPT_SECONDS, machine_memory() // 2)


def _improved(meshed: Meshed, candidates: list[Candidate]) -> Sizing | None:
    """The sizes to try next, if others promise a better mesh than the last."""
    if (sizing := meshed.sizing) is None:
        return None
    latest = candidates[-1]
    errors = np.array(
        [[solid.error for solid in candidate.mesh.solids] for candidate in candidates if candidate.mesh.solids]
    )
    if latest.mesh.solids:
        # An error that smaller cells do not change is the CAD kernel's own, or comes from a script's least size.
        short = (errors[-1] > _GOOD_VOLUME) & ~np.isclose(errors[-1], errors[:-1], rtol=0.1, atol=0).any(axis=0)
        if short.any():
            return sizing.retrying(compress(meshed.solids, short))
    dents, cad = latest.dents, latest.mesh.cad
    is_worth_a_mesh = _CELLS_TO_A_DENT * len(dents) > sum(len(block.nodes) for block in latest.mesh.blocks)
    if cad is None or not is_worth_a_mesh or len(candidates) >= _MOST_MESHES:
        return None
    spots = np.full((len(dents), 4), cad.height)
    spots[:, : latest.mesh.dim], spots[:, 3] = dents[:, :-2] / cad.scale, dents[:, -1] / cad.scale / _FINER_AT_A_DENT
    return sizing.with_spots(spots)


def _losses(path: Path, closing: Closing, best: Candidate, meshed: Meshed) -> Iterator[MeshWarning]:
    if (solid := best.worst_solid) is not None and solid.error > _GOOD_VOLUME:
        measures = f"measures {solid.measure:.6g}, and its CAD model {solid.cad_measure:.6g}"
        if solid.error > _USABLE_VOLUME:
            where, flaw = _located(path, closing, list(meshed.solids)[best.mesh.solids.index(solid)])
            raise Flawed.at(flaw, f"the mesh of {where} {measures}, even with smaller cells. {CURE}")
        title = solid_title(solid.name, solid.parts)
        yield MeshWarning(
            "solid-volume", f"the mesh of {title} {measures}. Check it with parfem inspect, or give a smaller size"
        )
    if meshed.cad is not None and best.mesh.cad is None:
        yield MeshWarning("off-cad", "its mesh does not lie on its CAD faces, so new nodes will not follow them")


class _Clock:
    """Shares out the time among the attempts, and tells the user what takes it."""

    def __init__(self, path: Path) -> None:
        self.path, self.attempt = path, 0
        self.began = self.attempt_began = time.monotonic()
        self.deadline, self.next_notice = math.inf, self.began + _QUIET_SECONDS

    def allows_another(self) -> bool:
        now = time.monotonic()
        if self.attempt == 1:
            spent = now - self.began
            self.deadline = now + min(max(_RETRY_SECONDS, _RETRY_FACTOR * spent), FIRST_ATTEMPT_SECONDS - spent)
        return self.attempt < _MOST_ATTEMPTS and now + (now - self.attempt_began) < self.deadline

    def start(self) -> float:
        """Begin an attempt, and return the seconds that it may take."""
        self.attempt, self.attempt_began = self.attempt + 1, time.monotonic()
        return min(FIRST_ATTEMPT_SECONDS, max(self.deadline - self.attempt_began, 0.01))

    def tick(self) -> None:
        if (now := time.monotonic()) >= self.next_notice:
            again = f", attempt {self.attempt} with smaller cells" if self.attempt > 1 else ""
            _log.info("Meshing %s%s: %.0f s so far.", self.path.name, again, now - self.began)
            self.next_notice = now + _SECONDS_BETWEEN_NOTICES
