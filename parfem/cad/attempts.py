"""Meshing a geometry file: attempts that grow finer until every solid is whole and every node on its face."""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from parfem.cad.candidate import Candidate, candidate_of
from parfem.cad.loading import refuse_if_unreadable
from parfem.cad.mesher import Meshed, MeshingFailed
from parfem.cad.sizes import Sizing
from parfem.mesh.roots.root_mesh import RootMesh, solid_title
from parfem.parallel.errors import InputError, warn
from parfem.readers.faults import machine_memory
from parfem.readers.isolation import ChildFailed, call_in_child

FIRST_ATTEMPT_SECONDS = 3600.0
# Further attempts together get this long, or this many times as long as the first took.
_RETRY_SECONDS, _RETRY_FACTOR = 80.0, 4
_MOST_ATTEMPTS, _MOST_MESHES = 6, 3
_FINER, _FINER_AT_A_DENT = 1.5, 2.5
_GOOD_VOLUME, _USABLE_VOLUME = 2e-3, 0.05  # relative errors of a solid
_QUIET_SECONDS, _SECONDS_BETWEEN_NOTICES = 3, 10
_CURE = "The geometry may well be sound: give a smaller size, or mesh it in another program and give that file."

_log = logging.getLogger("parfem")


def mesh_geometry(path: Path, size: float | None, order: int | None, merge: bool = False) -> RootMesh:
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"size = {size} is not a length. Give the largest edge length of a cell, above zero.")
    if order not in (None, 1, 2):
        raise InputError(f"order = {order} is not supported. Use 1 or 2.")
    clock, failure = _Clock(path), ""
    sizing: Sizing | None = Sizing(size)
    candidates: list[Candidate] = []
    while sizing is not None and clock.allows_another():
        try:
            meshed = _mesh_in_child(path, sizing, order, clock)
        except (MeshingFailed, ChildFailed) as error:
            refuse_if_unreadable(error)
            failure = str(error) if isinstance(error, MeshingFailed) else failure or f"Gmsh {error}"
            sizing = replace(sizing, fineness=sizing.fineness * _FINER, other_algorithm=clock.attempt % 3 == 2)
            sizing = replace(sizing, optimise=False) if isinstance(error, ChildFailed) else sizing
        else:
            candidates.append(candidate_of(meshed, order, merge))
            sizing = None if meshed.by_script else _improved(sizing, candidates)
    if not candidates:
        raise InputError(
            f"{failure}{f', in {clock.attempt} attempts with ever smaller cells' * (clock.attempt > 1)}. {_CURE}"
        )
    least = min(candidate.volume_error for candidate in candidates)
    whole = [candidate for candidate in candidates if candidate.volume_error <= max(_GOOD_VOLUME, 1.2 * least)]
    best = min(whole, key=lambda candidate: candidate.dent_measure)
    _report_losses(path, best, meshed)
    return best.mesh


def _mesh_in_child(path: Path, sizing: Sizing, order: int | None, clock: "_Clock") -> Meshed:
    arguments = path, sizing, order
    return call_in_child("cad.mesher.mesh_once", arguments, clock.start(), machine_memory() // 2, clock.tick)


def _improved(sizing: Sizing, candidates: list[Candidate]) -> Sizing | None:
    """The sizes to try next, if others promise a better mesh than the last."""
    latest, errors = candidates[-1], [candidate.volume_error for candidate in candidates]
    # An error that smaller cells do not change is the CAD kernel's own, or comes from a script's least size.
    if errors[-1] > _GOOD_VOLUME and not any(math.isclose(errors[-1], error, rel_tol=0.1) for error in errors[:-1]):
        return replace(sizing, fineness=sizing.fineness * _FINER)
    dents, cad = latest.dents, latest.mesh.cad
    if cad is None or not len(dents) or len(candidates) >= _MOST_MESHES:
        return None
    spots = np.full((len(dents), 4), cad.height)
    spots[:, : latest.mesh.dim], spots[:, 3] = dents[:, :-2] / cad.scale, dents[:, -1] / cad.scale / _FINER_AT_A_DENT
    return replace(sizing, spots=np.vstack([sizing.spots, spots]))


def _report_losses(path: Path, best: Candidate, meshed: Meshed) -> None:
    if (solid := best.worst_solid) is not None and solid.error > _GOOD_VOLUME:
        title = solid_title(solid.name, solid.parts)
        text = f"the mesh of {title} measures {solid.measure:.6g}, and its CAD model {solid.cad_measure:.6g}"
        if solid.error > _USABLE_VOLUME:
            raise InputError(f"{text}, even with smaller cells. {_CURE}")
        warn("solid-volume", f"{path}: {text}. Check it with parfem inspect, or give a smaller size")
    if meshed.loose_faces:
        warn("loose-faces", f"{path}: {meshed.loose_faces} of its surfaces bound no solid, and are left out")
    for name in meshed.options_run:
        warn("gmsh-options", f"{path}: as it merges a file, Gmsh has also run {name}; if that is not meant, remove it")
    if meshed.cad is not None and best.mesh.cad is None:
        warn("off-cad", f"{path}: its mesh does not lie on its CAD faces, so new nodes will not follow them")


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
