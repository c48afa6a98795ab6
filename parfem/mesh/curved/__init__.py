"""Curved boundaries: the true shape of a part, and moving nodes onto it without inverting a cell."""
