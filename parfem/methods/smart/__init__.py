"""The smart element of Li, Liu and Gupta: degree 1 with the strain corrected by its own recovery."""
