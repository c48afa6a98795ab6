"""Having Gmsh make straight cells, and mending the places where it fails. Runs in a child process."""

import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from parfem.cad.diagnosis import Fault, fault_of_faces, fault_of_solids, spots_at_needles
from parfem.cad.flaws import ALL_SOLIDS, CURE, Entity, Flawed, flaw_in
from parfem.cad.opening import DEFAULTS, Opened, set_options
from parfem.cad.room import require_room
from parfem.cad.sizes import USUAL, SizeAt, Sizes, Sizing
from parfem.parallel.errors import shown_point
from parfem.readers import isolation

_MESH_ADAPT, _DELAUNAY, _FRONTAL, _TETRAHEDRON = 1, 5, 6, 4  # Gmsh's numbers
_STOP_WITHOUT_RAISING = 1  # an exception would leave Gmsh locked
_WITH_INFORMATION = 5
_MOST_TRIES = 8
# Mending that makes this many times the first facets, and this many more, is chasing what truly crosses.
_MOST_GROWTH, _MOST_NEW_FACETS = 2, 40_000
_FINEST_FRACTION = 1e-6  # of the diagonal: so is mending that asks for smaller cells
_MOST_TO_OPTIMISE = 40_000
# One curve, face or solid may take this long, and more for each cell that is due: over ten times what Gmsh needs.
_PATIENCE_SECONDS, _SECONDS_A_CELL = 15.0, 1e-3
_SIZES_ASKED_A_CELL = 4  # at least, so the sizes asked for so far tell how large the mesh is
OPTIMISING = "optimising"


def generate(opened: Opened, solids: list[Entity], sizing: Sizing, has_cad: bool) -> Sizing:
    """Fill the `solids` with cells. Returns the sizing that did it, with what had to be mended."""
    gmsh, dim, option = opened.gmsh, opened.dim, opened.gmsh.option.getNumber
    if sizing.size is not None:
        set_options(
            gmsh, {"Mesh.MeshSizeMax": sizing.size, "Mesh.MeshSizeMin": min(option("Mesh.MeshSizeMin"), sizing.size)}
        )
    if option("Mesh.Algorithm") == DEFAULTS["Mesh.Algorithm"] and dim == 3:
        set_options(gmsh, {"Mesh.Algorithm": _FRONTAL})
    set_options(gmsh, {"Mesh.ElementOrder": 1})
    require_room(opened, sizing.size, has_cad)
    mesher = _Mesher(opened, solids)
    if not has_cad:
        if fault := mesher.run(dim) or fault_of_solids(gmsh.model, solids):
            raise refusal(opened, fault, mesher.error)
        return sizing
    sizes = Sizes(opened, mesher.anew)
    mesher.cells_due = sizes.cells_due
    _vary_algorithms(opened, sizing)
    sizing = replace(sizing, detail=sizing.detail or sizes.affordable_detail(sizing))
    is_first = not len(sizing.spots)
    try:
        sizing = _mended(mesher, sizes, sizing)
    except Flawed:
        # Before a part is refused for a lean mesh, it gets one try at a rich one.
        if not sizing.is_lean or mesher.whole(sizes.rule(sizing := replace(sizing, detail=USUAL)), faces_first=False):
            raise
    if is_first and not sizes.script_grades and len(needles := spots_at_needles(gmsh.model, sizes.smallest)):
        try:
            sizing = _mended(mesher, sizes, sizing.with_spots(needles))
        except Flawed:  # needles are better than no mesh
            sizing = _mended(mesher, sizes, sizing)
    # Netgen's optimiser removes most slivers, which scatter the stress. It is slow on large meshes, and it can crash.
    kinds, cells, _ = gmsh.model.mesh.getElements(dim)
    if list(kinds) == [_TETRAHEDRON] and len(cells[0]) < _MOST_TO_OPTIMISE and sizing.optimise:
        with isolation.stage(OPTIMISING, _PATIENCE_SECONDS + _SECONDS_A_CELL * len(cells[0])):
            gmsh.model.mesh.optimize("Netgen")
    return sizing


def _mended(mesher: "_Mesher", sizes: Sizes, sizing: Sizing) -> Sizing:
    """Each try changes only the faces or solids that failed, or the spots at which they did."""
    most_facets, blamed = math.inf, set[Entity]()
    for tries in itertools.count(1):
        _vary_algorithms(mesher.opened, sizing)
        # Facets that cross can crash the filling, so where they are likely they are looked for first.
        is_risky = sizing.is_lean or len(sizing.retries) + len(sizing.spots) > 0
        fault = mesher.whole(sizes.rule(sizing), faces_first=is_risky and tries < _MOST_TRIES)
        if fault is None:
            break
        is_hopeless = mesher.facets > most_facets or (fault.spots[:, 3] < _FINEST_FRACTION * sizes.length).any()
        if tries == _MOST_TRIES or is_hopeless:
            raise refusal(mesher.opened, fault, mesher.error, tries)
        most_facets = min(most_facets, _MOST_GROWTH * mesher.facets + _MOST_NEW_FACETS)
        # Smaller cells at the spots usually do. Where they have not, the face's mesh as a whole is astray.
        again = [each for each in fault.entities if (each in blamed and not fault.is_local) or not len(fault.spots)]
        sizing, blamed = sizing.with_spots(fault.spots).retrying(again), {*fault.entities} - {*again}
    return sizing


def _vary_algorithms(opened: Opened, sizing: Sizing) -> None:
    """A face of a solid that has failed takes Gmsh's algorithms by turns."""
    for (dim, tag), count in sizing.retries.items():
        if dim == 2 < opened.dim:
            opened.gmsh.model.mesh.setAlgorithm(2, tag, (_FRONTAL, _MESH_ADAPT, _DELAUNAY)[count % 3])


def refusal(opened: Opened, fault: Fault, error: str = "", tries: int = 1) -> Flawed:
    flaw = flaw_in(opened.gmsh.model, fault.entities, fault.spots[0, :3] if len(fault.spots) else None)
    text = f"{fault.what.format(opened.listed(fault.entities))} near {shown_point(flaw.place[: opened.dim])}"
    return Flawed.at(flaw, text + f" ({error})" * bool(error) + f", in {tries} attempts" * (tries > 1) + f". {CURE}")


class _Mesher:
    """Runs Gmsh, and keeps the parent told of the entity in hand, so that a crash or a hang can be laid at its door."""

    def __init__(self, opened: Opened, solids: list[Entity]) -> None:
        self.gmsh, self.model, self.dim, self.solids = opened.gmsh, opened.gmsh.model, opened.dim, solids
        self.opened, self.error, self.cells_due = opened, "", math.inf
        self._in_hand: Entity | None = None
        self._stage, self._log = ExitStack(), ""
        self._asked = [0] * 4  # sizes, by dimension

    @property
    def facets(self) -> int:
        return sum(map(len, self.model.mesh.getElements(2)[1]))

    def whole(self, size_at: SizeAt, faces_first: bool) -> Fault | None:
        if faces_first and self.dim == 3:
            self.anew(2, size_at)
            if fault := fault_of_faces(self.model, self.solids, self._log):
                return fault
            failure = self.run(3)
        else:
            failure = self.anew(self.dim, size_at)
        if of_solids := fault_of_solids(self.model, self.solids) or failure:
            return fault_of_faces(self.model, self.solids, self._log) or of_solids
        return None

    def anew(self, dim: int, size_at: SizeAt) -> Fault | None:
        def watched(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
            self._asked[dim] += 1
            # While it meshes a face, Gmsh also asks for sizes on its rim.
            if (dim, tag) != self._in_hand and dim >= max(self._in_hand[0] if self._in_hand else 1, 1):
                self._take_up((dim, tag))
            return size_at(dim, tag, x, y, z, size)

        self.model.mesh.clear()
        self.model.mesh.setSizeCallback(watched)
        self._asked = [0] * 4
        return self.run(dim)

    def run(self, dim: int) -> Fault | None:
        """Go on from the present mesh. An error that leaves no other trace is a fault of all solids."""
        with self._stage, _logged(self.gmsh) as log:
            self._in_hand = None
            if dim == 3 and self.facets:
                self._take_up(ALL_SOLIDS)
            self.model.mesh.generate(dim)
        errors = [" ".join(line.split()[1:]).rstrip(".") for line in log if line.startswith("Error")]
        self._log, self.error = "\n".join(log), errors[0] if errors else ""
        return Fault("Gmsh cannot mesh {}", self.solids) if errors else None

    def _take_up(self, entity: Entity) -> None:
        self._in_hand = entity
        self._stage.close()
        seconds = _PATIENCE_SECONDS + _SECONDS_A_CELL * (
            self.cells_due + sum(self._asked[: max(entity[0], 2)]) / _SIZES_ASKED_A_CELL
        )
        self._stage.enter_context(isolation.stage(entity, seconds if seconds < math.inf else 0))


@contextmanager
def _logged(gmsh: Any) -> Iterator[list[str]]:
    """The list has Gmsh's messages once the block is over. Its errors raise nothing."""
    log: list[str] = []
    usual = gmsh.option.getNumber("General.AbortOnError")
    set_options(gmsh, {"General.AbortOnError": _STOP_WITHOUT_RAISING, "General.Verbosity": _WITH_INFORMATION})
    gmsh.logger.start()
    try:
        yield log
    except Exception as error:
        log.append(f"Error: {error}")
    finally:
        log[:0] = gmsh.logger.get()
        gmsh.logger.stop()
        set_options(gmsh, {"General.AbortOnError": usual})
