"""How the flow stress rises with the equivalent plastic strain: along straight pieces."""

from collections.abc import Iterator

import numpy as np

from parfem.models.materials import Materials
from parfem.models.properties import Material
from parfem.parallel.errors import InputError

_ENDLESS = 1e30


def pieces(material: Material) -> Iterator[tuple[np.ndarray | float, np.ndarray | float, np.ndarray]]:
    """The plastic strains at which each piece starts and ends, and its slope. A table is level after its last row."""
    start: np.ndarray | float = 0.0
    stress = material["yield_stress"]
    for row in np.moveaxis(material["hardening_table"], 2, 0) if "hardening_table" in material else ():
        end, is_piece = row[..., 0], row[..., 0] > start
        yield start, end, np.where(is_piece, row[..., 1] - stress, 0) / np.where(is_piece, end - start, 1)
        start, stress = end, np.where(is_piece, row[..., 1], stress)
    yield start, _ENDLESS, material["hardening"]


def gain(material: Material, plastic_strain: np.ndarray) -> np.ndarray:
    """The flow stress less the yield stress."""
    return np.sum([slope * (np.clip(plastic_strain, start, end) - start) for start, end, slope in pieces(material)], 0)


def ultimate_stress(material: Material) -> np.ndarray:
    """The flow stress after any strain, which is vast if the hardening is linear."""
    return material["yield_stress"] + gain(material, np.full_like(material["yield_stress"], _ENDLESS))


def hardens(materials: Materials) -> bool:
    return any(region["hardening"].constant != 0 or region["hardening"].rows for region in materials.regions)


def require_rising_curves(materials: Materials) -> None:
    for region in materials.regions:
        if not (curve := region["hardening"]).rows:
            continue
        (strains, stresses), start = np.transpose(curve.rows), region["yield_stress"].constant
        if strains[0] < 0 or (np.diff(strains) <= 0).any():
            raise InputError(f"{curve.key}: its plastic strains must rise from 0 or more; put the pairs in order")
        if start is None:
            raise InputError(f"{curve.key}: a curve needs a yield_stress that is one number; give each region its own")
        if strains[0] == 0 and not np.isclose(stresses[0], start, rtol=1e-6):
            raise InputError(
                f"{curve.key}: it starts at {stresses[0]:g}, and yield_stress is {start:g}; make them equal. "
                "Its pairs are [plastic strain, stress], without the elastic strain"
            )
        if (np.diff([min(start, stresses[0]) if strains[0] == 0 else start, *stresses]) < 0).any():
            raise InputError(
                f"{curve.key}: its stress falls, and softening has no answer that a finer mesh would keep; give the "
                "true stress, and end the curve at its highest"
            )
