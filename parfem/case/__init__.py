"""The case file: its text, its keys, and the mesh and problem that it states."""
