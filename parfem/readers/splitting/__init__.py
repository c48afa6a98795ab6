"""Cutting the cells that the forest has no shape for into simplices."""
