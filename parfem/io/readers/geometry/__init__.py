"""Geometry files (.geo, STEP, BREP, IGES). Gmsh opens and meshes them in a child process, which may crash."""
