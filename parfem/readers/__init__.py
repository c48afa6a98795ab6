"""One reader for each format of mesh file, and the checks and splitting that all share. Not collective."""
