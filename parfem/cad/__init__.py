"""CAD models (.geo, STEP, BREP, IGES). Gmsh opens, joins and meshes them in a child process, which may crash."""
