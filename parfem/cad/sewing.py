"""Sewing a file's loose faces into solids, at growing tolerances. Runs in a child process."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from parfem.cad.flaws import Entity, Flaw, Flawed, outline_of
from parfem.cad.joining import bodies
from parfem.cad.pieces import boxes
from parfem.mesh.roots.root_mesh import MeshWarning
from parfem.parallel.errors import InputError, shown_point

# Of the diagonal. A larger one can swallow small faces, so the least that closes the solids is taken.
_TOLERANCES = (1e-6, 1e-5, 1e-4, 1e-3)
_USUAL_GAP = 1e-4  # exporters leave as much, and mesh.geometry allows for it too
_WIDEST_GAP = 0.02  # free edges that are farther apart are the rim of a hole
_NO_SHELLS = "Shells are not supported: export it as a solid, or turn a plane part into the xy plane."


def sew(gmsh: Any, diagonal: float, load_again: Callable[[], object]) -> list[MeshWarning]:
    """IGES files, and some STEP files, hold the faces of a solid one by one."""
    model, free = gmsh.model, np.empty((0, 1, 3))
    for fraction in _TOLERANCES:
        if fraction > _TOLERANCES[0]:
            model.remove()
            model.add("sewn")
            load_again()
        with suppress(Exception):  # another tolerance may do
            model.occ.healShapes([], fraction * diagonal, False, False, False, True, True)
            model.occ.synchronize()
            if not (edges := _free_edges(model)):
                if model.getDimension() < 3:
                    _fill_shells(model)
                return [_wide_gaps(fraction * diagonal, free)] if fraction > _USUAL_GAP and len(free) else []
            free = outline_of(model, edges)
    if not len(free):
        raise InputError(f"it has surfaces only, and Gmsh failed to join them. {_NO_SHELLS}")
    place, width = _widest_gap(free)
    if width < _WIDEST_GAP * diagonal:
        what = f"a gap of {width:.2g} near {shown_point(place)} is too wide to be sewn. Close it in the CAD program."
    else:
        what = f"{len(free)} edge(s), such as the one at {shown_point(place)}, border only one face. {_NO_SHELLS}"
    raise Flawed.at(Flaw((), place, free), f"it has surfaces only, and they do not enclose a volume: {what}")


def _free_edges(model: Any) -> list[Entity]:
    """A seam is twice on its one face, and the pole of a sphere has no length."""
    uses = Counter(model.getBoundary(model.getEntities(2), combined=False, oriented=False))
    return [edge for edge, count in uses.items() if count == 1 and model.occ.getMass(*edge) > 0]


def _fill_shells(model: Any) -> None:
    """Gmsh makes one solid, and only if it finds no blemish. A shell within an odd number of others is a cavity."""
    occ, shells = model.occ, bodies(model, model.getEntities(2), 1)
    loops = [occ.addSurfaceLoop([tag for _, tag in shell]) for shell in shells]
    filled = [occ.addVolume([loop]) for loop in loops]
    occ.synchronize()
    points = [outline_of(model, shell)[0, 1] for shell in shells]
    around = [
        {other for other, tag in enumerate(filled) if other != number and _is_within(model, tag, filled[number], x)}
        for number, x in enumerate(points)
    ]
    for number, outer in enumerate(around):
        cavities = [loops[other] for other, others in enumerate(around) if others == outer | {number}]
        if len(outer) % 2 or cavities:
            occ.remove([(3, filled[number])])
        if cavities and not len(outer) % 2:
            occ.addVolume([loops[number], *cavities])
    occ.synchronize()
    # OpenCASCADE has put mended copies of some faces into the solids.
    occ.remove([face for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])])
    occ.synchronize()


def _is_within(model: Any, outer: int, inner: int, x: np.ndarray) -> bool:
    """`x` is on the `inner` solid's shell. The boxes tell solids that only touch there."""
    large, small = boxes(model, [(3, outer), (3, inner)])
    return bool((large[:3] < small[:3]).all() and (small[3:] < large[3:]).all() and model.isInside(3, outer, x))


def _wide_gaps(tolerance: float, free: np.ndarray) -> MeshWarning:
    return MeshWarning(
        "sewn-gaps",
        f"its faces leave gaps of up to {tolerance:.2g}, as near {shown_point(_widest_gap(free)[0])}, which have been "
        "sewn. Details of that size may be lost; export it as a solid to keep them",
    )


def _widest_gap(free: np.ndarray) -> tuple[np.ndarray, float]:
    """Of the middles of the edges `free (edges, points, 3)`, the farthest from any other edge, and that distance."""
    middles, starts, spans = free[:, free.shape[1] // 2], free[:, :-1], np.diff(free, axis=1)
    widths = np.empty(len(free))
    for number, middle in enumerate(middles):
        fractions = np.clip(((middle - starts) * spans).sum(axis=2) / ((spans**2).sum(axis=2) + 1e-300), 0, 1)
        distances = np.linalg.norm(starts + fractions[..., None] * spans - middle, axis=2).min(axis=1)
        widths[number] = np.delete(distances, number).min(initial=np.inf)
    return middles[widths.argmax()], float(widths.max())
