"""Named sets, and the ways to select facets for new ones."""
