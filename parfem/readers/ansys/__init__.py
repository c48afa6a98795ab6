"""ANSYS Mechanical APDL archives."""
