"""Where the solids of a whole mesh meet, which joints they form there, and cutting the mesh along them."""
