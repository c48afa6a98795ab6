"""From a whole mesh, or a box, to the roots of a forest."""
