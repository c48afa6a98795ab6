"""The multiscale hybrid-mixed method of Pereira and Valentin.

A *cell* is a leaf of the coarse forest, and is divided into *sub-cells*. A *face* is a facet of the coarse mesh, and
carries a traction that is a polynomial on each of its *sub-faces*. The faces together are the *skeleton*.
"""
