"""Models, boundary conditions and the methods that solve them."""
