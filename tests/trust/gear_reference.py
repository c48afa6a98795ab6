"""The peak of the public gear under its job, by CalculiX on meshes that are graded towards the loaded tooth's roots.

    python -m tests.trust.gear_reference SIZE_AT_THE_ROOTS...

It needs Debian's calculix-ccx. parfem has no part in it.
"""

import sys

import gmsh
import numpy as np

from benchmarks.peers.calculix_workloads import solved, straighten_invalid_cells
from tests.trust.test_real_parts import FOLDER, JOBS

JOB = JOBS["gear.step"]
ROOTS = [19.23, 3.63], [19.23, -3.63]


def facets_near(point):
    """The six-node triangles of the face that has the nearest node of its own."""
    mesh, faces = gmsh.model.mesh, gmsh.model.getEntities(2)
    distances = [np.linalg.norm(mesh.getNodes(*face)[1].reshape(-1, 3) - point, axis=1).min() for face in faces]
    return mesh.getElementsByType(9, faces[np.argmin(distances)][1])[1].reshape(-1, 6).astype(int)


def peak(size):
    gmsh.open(str(FOLDER / "gear.step"))
    mesh, distances = gmsh.model.mesh, [f"Sqrt((x - {x})^2 + (y - ({y}))^2)" for x, y in ROOTS]
    field = mesh.field.add("MathEval")
    mesh.field.setString(field, "F", f"Min({size} + 0.4 * Max(Min({', '.join(distances)}) - 0.5, 0), 3)")
    mesh.field.setAsBackgroundMesh(field)
    mesh.generate(3)
    mesh.setOrder(2)
    straighten_invalid_cells()
    tags, x, _ = mesh.getNodes()
    places = np.zeros((int(tags.max()) + 1, 3))
    places[tags] = x = x.reshape(-1, 3)
    loaded, held = facets_near(JOB["load"]), facets_near(JOB["support"])
    areas = np.linalg.norm(np.cross(*(places[loaded[:, k]] - places[loaded[:, 0]] for k in (1, 2))), axis=1)
    fractions = np.bincount(loaded[:, 3:].ravel(), np.repeat(areas / areas.sum() / 3, 3))
    forces = [f"{node},2,{JOB['value'][1] * fractions[node]:.8e}" for node in np.flatnonzero(fractions)]
    cells = mesh.getElementsByType(11)[1].reshape(-1, 10)[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    von_mises, _ = solved(tags, x, cells, {"BORE": np.isin(tags, held)}, ["*BOUNDARY", "BORE,1,3", "*CLOAD", *forces])
    return {"dofs": x.size, "area": areas.sum() / 2, "peak": von_mises.max(), "at": places[von_mises.argmax()]}


if __name__ == "__main__":
    gmsh.initialize(readConfigFiles=False)
    for name, value in {"General.Terminal": 0, "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.MeshSizeMin": 0.05}.items():
        gmsh.option.setNumber(name, value)
    for size in sys.argv[1:]:
        print(size, peak(float(size)), flush=True)
