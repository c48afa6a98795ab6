"""VTK's formats, and those that also keep their sets as arrays of tags."""
