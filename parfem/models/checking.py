"""Refusing a user's model on which the solvers would give a wrong number."""

import numpy as np

from parfem.fem.batch import Batch, cell_batches
from parfem.fem.space import Space
from parfem.models.materials import Materials
from parfem.models.model import Model, tangent_stiffness
from parfem.parallel.errors import InputError, collective

_CELLS_OF_A_REGION = 8
_ROUNDING = 1e-7
# A law may be linear up to a yield strain, or look linear far beyond it, in any units.
_SIZES = (1e-9, 1e-6, 1e-3, -1.0, 1e3, 1e6)


def require_linear_and_symmetric(model: Model, materials: Materials, space: Space) -> None:
    """Try the model with its real materials, on some cells of each region. Collective."""
    regions = materials.region_of(space.forest)
    of_regions = [np.flatnonzero(regions == region) for region in np.unique(regions)]
    chosen = [cells[:: -(-len(cells) // _CELLS_OF_A_REGION)] for cells in of_regions]
    with collective(space.comm):
        for batch in cell_batches(space, 2 * space.degree, np.concatenate([np.empty(0, np.int64), *chosen])):
            if fault := _fault(model, materials, batch):
                raise InputError(f"model {type(model).__name__}: {fault}")


def _fault(model: Model, materials: Materials, batch: Batch) -> str | None:
    material, size = materials.at(batch, 1.0), (*batch.size, model.components, model.dim)
    a, b = np.random.default_rng(0).normal(size=(2, *size))

    def flux(gradient: np.ndarray) -> np.ndarray:
        return np.asarray(model.flux(gradient.copy(), material))

    if flux(a).shape != size:
        return f"its flux has the shape {flux(a).shape}; return one of the gradient's, {size}"
    if not np.isfinite(flux(a)).all():
        return "its flux is not finite; check its formula against the materials' values"
    if flux(0 * a).any():
        return "its flux is not zero at zero gradient; state the constant part as a load"
    if _differ(flux(a + b), flux(a) + flux(b)) or any(_differ(flux(factor * a) / factor, flux(a)) for factor in _SIZES):
        return "its flux is not linear in the gradient, so derive it from InelasticSolid if it is a solid's"
    tangent = Model.tangent(model, batch.size, material)
    if _differ(tangent, tangent.transpose(0, 1, 4, 5, 2, 3)):
        return "its flux is not symmetric: flux(a) : b must equal flux(b) : a; check its off-diagonal terms"
    if _differ(model.tangent(batch.size, material), tangent):
        return "its tangent is not the derivative of its flux; correct it, or remove it"
    if _differ(model.stiffness(batch, material), tangent_stiffness(batch, tangent)):
        return "its stiffness does not agree with its flux; correct it, or remove it"
    return None


def _differ(found: np.ndarray, expected: np.ndarray) -> bool:
    """In any cell, by more than rounding at that cell's scale."""
    if np.shape(found) != expected.shape:
        return True
    difference, scale = (abs(array).reshape(len(expected), -1).max(axis=1) for array in (found - expected, expected))
    return not (difference <= _ROUNDING * scale).all()
