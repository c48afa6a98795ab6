"""A diffusion problem on simplices, reduced to what equilibration needs. L stands for barycentric coordinates."""

import numpy as np

from parfem.estimators.bounds.fluxes import facet_corners
from parfem.fem.batch import cell_batches, stiffness_order
from parfem.fem.field import Field
from parfem.mesh.sides import facet_views
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective

_DATA_ORDER = {2: 8, 3: 6}


class CellData:
    """The leaves' geometry, conductivity and source. Building this and `inflow` are collective."""

    def __init__(self, solution: Solution) -> None:
        self.solution, space, problem = solution, solution.space, solution.problem
        (self.shape,), count, dim = space.forest.shapes, len(space.forest), space.dim
        self.corners, self.gradients = np.empty((2, count, dim + 1, dim))  # x_j and grad L_j
        self.volumes, self.diameters, self.conductivity, self.variance, self.source_rest = np.empty((5, count))
        self.source = np.empty((count, dim + 1, dim + 1))  # the integrals of f L_a L_b
        for_material = cell_batches(space, stiffness_order(space, problem.materials.variable))
        for_source = cell_batches(space, _DATA_ORDER[dim] if problem.source_varies else 2)
        with collective(space.comm):
            for batch in for_material:
                cells, volumes = batch.cells, batch.weights.sum(axis=1)
                self.corners[cells], self.gradients[cells] = batch.geometry, batch.basis_gradients[:, 0]
                self.volumes[cells], self.diameters[cells] = volumes, batch.diameters
                k = solution.modulus(batch)
                self.conductivity[cells] = mean = batch.integrate(k) / volumes
                self.variance[cells] = batch.integrate((k - mean[:, None]) ** 2 / k)
            for batch in for_source:
                source, hats = problem.source_at(batch, solution.t), batch.rule.basis(1)[0][0]
                self.source[batch.cells] = np.tensordot(
                    batch.weights * source[..., 0], hats[:, :, None] * hats[:, None], 1
                )
                self.source_rest[batch.cells] = batch.integrate((source - batch.interpolate(batch.fit(source))) ** 2)

    def gradient(self, u: Field) -> np.ndarray:
        """`(leaves, dim)`."""
        values = u.cell_values[..., 0]
        return np.einsum("ca,cak->ck", values - values[:, :1], self.gradients)

    def work(self, u: Field) -> np.ndarray:
        """B_K(u, L_a) without its facets, `(leaves, corners)`."""
        return np.einsum("cak,ck->ca", self.gradients, self.gradient(u)) * (self.conductivity * self.volumes)[:, None]

    def inflow(self, u: Field) -> tuple[np.ndarray, np.ndarray]:
        """For the inward flux g: the integrals `(leaves, facets, dim, corners)` of g L_j L_b on the facets, with j a
        corner of the facet, and the sum `(leaves,)` over the facets of sqrt(|F| / |K|) ||g - its linear part||.
        """
        boundary, dim = self.solution.boundary, self.shape.dim
        products, rest = np.zeros((len(self.volumes), dim + 1, dim, dim + 1)), np.zeros(len(self.volumes))
        _, pieces, orientations, _ = facet_views(self.shape).shape
        with collective(boundary.space.comm):
            for batch in boundary.batches(boundary.terms, _DATA_ORDER[dim]):
                facets, inflow = batch.views // (pieces * orientations), boundary.applied(batch, u)
                hats = np.take_along_axis(batch.basis, facet_corners(self.shape)[0][facets, None], axis=2)
                moments = (batch.weights[..., None] * inflow * hats).swapaxes(1, 2) @ batch.basis
                products[batch.cells, facets], areas = moments, batch.weights.sum(axis=1)
                linear = hats @ linear_part(moments.sum(axis=2))[..., None] / areas[:, None, None]
                squares = batch.integrate((inflow - linear) ** 2) * areas / self.volumes[batch.cells]
                np.add.at(rest, batch.cells, np.sqrt(squares))
        return products, rest


def linear_part(moments: np.ndarray) -> np.ndarray:
    """The corner values of the linear function on a simplex of measure 1 with these `moments (..., corners)`."""
    corners = moments.shape[-1]
    return corners * ((corners + 1) * moments - moments.sum(axis=-1, keepdims=True))
