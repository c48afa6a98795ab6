"""Writes a 1 x 2 x 3 box with Gmsh, in each cell type and format, to the folder given. Run as a script."""

import sys
from pathlib import Path

import gmsh


def mesh_box(hexahedra, order, incomplete):
    gmsh.clear()
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], 1, "solid")
    gmsh.model.addPhysicalGroup(2, [6], 2, "top")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 3)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    if hexahedra:
        gmsh.model.mesh.setTransfiniteAutomatic()
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)


def mesh_mixed_box(order, incomplete):
    """A layer of hexahedra beside wedges, under tetrahedra that meet the hexahedra through pyramids."""
    gmsh.clear()
    geo = gmsh.model.geo
    geo.extrude([(0, geo.addPoint(0, 0, 0))], 1, 0, 0, [2])
    quads = geo.extrude([(1, 1)], 0, 1, 0, [2], recombine=True)
    triangles = geo.extrude(quads[:1], 0, 1, 0, [2])
    layer = geo.extrude([quads[1], triangles[1]], 0, 0, 1, [1], recombine=True)
    geo.extrude([layer[0], layer[6]], 0, 0, 2)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], 1, "solid")
    gmsh.model.addPhysicalGroup(2, [quads[1][1], triangles[1][1]], 2, "bottom")
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)


def write(path, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))


folder = Path(sys.argv[1])
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
for name, recipe in {"tetra10": (0, 2, 0), "hexahedron20": (1, 2, 1), "hexahedron27": (1, 2, 0)}.items():
    mesh_box(*recipe)
    for suffix in ("msh", "inp", "med", "bdf", "vtk", "mesh", "unv"):
        write(folder / f"{name}.{suffix}", BdfFieldFormat=1 + recipe[0])
for name, recipe in {"mixed1": (1, 0), "mixed2": (2, 1), "mixed2full": (2, 0)}.items():
    mesh_mixed_box(*recipe)
    for suffix in ("msh", "vtk") if name == "mixed2full" else ("msh", "vtk", "inp", "med", "bdf", "unv"):
        write(folder / f"{name}.{suffix}", BdfFieldFormat=2)
mesh_box(0, 1, 0)
write(folder / "box.step")
write(folder / "box.brep")
for version, binary in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]:
    write(folder / f"version_{version}_{binary}.msh", MshFileVersion=version, Binary=binary)
for version in (2.2, 4.0, 4.1):
    write(folder / f"parametric_{version}.msh", MshFileVersion=version, Binary=0, SaveParametric=1)
gmsh.model.mesh.partition(3)
for binary in (0, 1):
    write(folder / f"partitioned_{binary}.msh", SaveParametric=0, Binary=binary)

gmsh.clear()
gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
gmsh.model.occ.addBox(1, 0, 0, 1, 1, 1)
gmsh.model.occ.synchronize()
write(folder / "touching.step")
