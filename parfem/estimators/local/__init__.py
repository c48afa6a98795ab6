"""Local problems for the error: on one cell, or on the cells around a vertex."""
