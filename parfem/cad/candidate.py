"""From one attempt's straight mesh to a curved one with its CAD model, and how good that is."""

from dataclasses import dataclass, field, replace

import numpy as np

from parfem.cad.curving import curve
from parfem.cad.mesher import Meshed
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, MeshedSolid, MeshWarning, RootMesh
from parfem.readers.conversion import to_root_mesh
from parfem.readers.raw_mesh import RawMesh, family_of


@dataclass(frozen=True)
class Candidate:
    """`dents` are as in `Curved`. The `mesh` has no CAD model if it does not lie on one."""

    mesh: RootMesh
    dents: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def worst_solid(self) -> MeshedSolid | None:
        return max(self.mesh.solids, key=lambda solid: solid.error, default=None)

    @property
    def volume_error(self) -> float:
        return max((solid.error for solid in self.mesh.solids), default=0.0)

    @property
    def dent_measure(self) -> float:
        return float(self.dents[:, -2] @ self.dents[:, -1])


def candidate_of(meshed: Meshed, order: int | None, merge: bool = False) -> Candidate:
    mesh, cad = to_root_mesh(meshed.raw, merge=merge), meshed.cad
    own = {each.name: each for each in mesh.sets if each.name.startswith("(CAD ")}
    # Lines and faces that bound no cell are a script's aids to drawing, and no beams or shells.
    warnings = [_with_cure_in_scripts(each) for each in mesh.warnings if each.code != "ignored-elements"]
    mesh = replace(mesh, sets=[each for each in mesh.sets if each.name not in own], warnings=warnings)
    if cad is None:
        return Candidate(mesh)
    curved = curve(mesh, cad, {name: _nodes_of_group(meshed.raw, name) for name in own})
    if curved is None:
        return Candidate(_corners_only(mesh))
    solids, solid_of = [], np.zeros(len(curved.measures), np.int32)
    for number, each in enumerate(meshed.solids.values()):
        solid_of[cells := own.pop(each.set_name).members] = number
        solids.append(
            MeshedSolid(each.name, each.parts, each.measure, float(curved.measures[cells].sum()), each.shared_by)
        )
    mesh = curved.mesh if (order or meshed.order or 1 + cad.curved) > 1 else _corners_only(mesh)
    mesh = replace(mesh, cad=cad, cad_sets=list(own.values()), solids=solids, solid_of=solid_of, misfits=meshed.misfits)
    return Candidate(mesh, curved.dents)


def _with_cure_in_scripts(warning: MeshWarning) -> MeshWarning:
    """Only a script's solids can be left apart."""
    cure = ", with BooleanFragments or Coherence before any Transfinite or Mesh command"
    return replace(warning, message=warning.message + cure) if warning.code == "touching-bodies" else warning


def _nodes_of_group(raw: RawMesh, name: str) -> np.ndarray:
    elements = np.concatenate(raw.element_groups[name])
    return np.concatenate([raw.blocks[index].nodes[rows].ravel() for index, rows in raw.by_block(elements)])


def _corners_only(mesh: RootMesh) -> RootMesh:
    blocks = [CellBlock(family_of(b.cell_type), b.nodes[:, : CELL_TYPES[b.cell_type][1]]) for b in mesh.blocks]
    return replace(mesh, blocks=blocks)
