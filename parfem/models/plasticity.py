"""Von Mises plasticity at small strains, by radial return (Simo and Hughes, Computational Inelasticity, chapter 3)."""

from typing import ClassVar, NamedTuple

import numpy as np

from parfem.models import hardening
from parfem.models.elasticity import shear_modulus
from parfem.models.inelastic import (
    History,
    InelasticSolid,
    bulk_modulus,
    deviator,
    isotropic,
    isotropic_tangent,
    length,
)
from parfem.models.properties import Material, Property

VON_MISES = np.sqrt(1.5)  # times the length of a stress deviator
_TINY = 1e-300


class _Flow(NamedTuple):
    """One step's."""

    normal: np.ndarray
    trial: np.ndarray  # the von Mises stress about the back stress, had the step been elastic
    strain: np.ndarray  # equivalent and plastic
    gain: np.ndarray  # of the flow stress
    slope: np.ndarray  # of the hardening, at the step's end
    work: np.ndarray


class Plasticity(InelasticSolid):
    """The yield surface is sqrt(3/2) |s - a| = Y + (1 - kinematic) g, where g is the flow stress's gain so far.

    The back stress a takes the rest of each gain, along the flow (Prager's rule).
    """

    properties = (
        *InelasticSolid.properties,
        Property("yield_stress"),
        Property("hardening", lambda slope: slope >= 0, "zero or positive", 0.0, may_be_table=True),
        Property("kinematic", lambda part: (part >= 0) & (part <= 1), "from 0 to 1", 0.0),
    )
    scalars = ("plastic_strain", "plastic_work")
    tensors: ClassVar[tuple[str, ...]] = ("plastic_tensor", "back_stress")

    def respond(self, strain: np.ndarray, history: History, material: Material) -> tuple[np.ndarray, History]:
        flow = self._flow(strain, history, material)
        plastic = history["plastic_tensor"] + (VON_MISES * flow.strain)[..., None] * flow.normal
        shift = material["kinematic"] * flow.gain / VON_MISES
        return self.elastic_stress(strain - plastic, material), {
            "plastic_strain": history["plastic_strain"] + flow.strain,
            "plastic_work": history["plastic_work"] + flow.work,
            "plastic_tensor": plastic,
            "back_stress": history["back_stress"] + shift[..., None] * flow.normal,
        }

    def consistent_tangent(self, strain: np.ndarray, history: History, material: Material) -> np.ndarray:
        """K 1 x 1 + 2 mu ((1 - r) Dev - (3 mu / (3 mu + h) - r) n x n), where the return takes the fraction r."""
        flow, mu = self._flow(strain, history, material), shear_modulus(material)
        returned = 3 * mu * flow.strain / (flow.trial + _TINY)
        along = np.where(flow.strain > 0, 3 * mu / (3 * mu + flow.slope) - returned, 0)
        return _tangent(bulk_modulus(material), 2 * mu * (1 - returned), 2 * mu * along, flow.normal)

    def _radius(self, history: History, material: Material) -> np.ndarray:
        gain = hardening.gain(material, history["plastic_strain"])
        return material["yield_stress"] + (1 - material["kinematic"]) * gain

    def _flow(self, strain: np.ndarray, history: History, material: Material) -> _Flow:
        """Plastic strain uses up the trial's excess at the rate 3 mu + h, along each piece of the curve in turn."""
        mu, radius = shear_modulus(material), self._radius(history, material)
        relative = 2 * mu[..., None] * deviator(strain - history["plastic_tensor"]) - history["back_stress"]
        trial = VON_MISES * length(relative)
        normal, excess = relative * (VON_MISES / (trial + _TINY))[..., None], np.maximum(trial - radius, 0)
        resistance = radius + VON_MISES * np.einsum("cqi,cqi->cq", normal, history["back_stress"])
        flowed, gain, last_slope, work = np.zeros((4, *mu.shape))
        for start, end, slope in hardening.pieces(material):
            room = end - np.clip(history["plastic_strain"], start, end)
            used = np.minimum(np.maximum(excess - 3 * mu * flowed - gain, 0) / (3 * mu + slope), room)
            last_slope = np.where(used > 1e-12 * flowed, slope, last_slope)
            work += used * (resistance + gain + slope * used / 2)
            flowed, gain = flowed + used, gain + slope * used
        return _Flow(normal, trial, flowed, gain, last_slope, work)

    def admissible(self, stress: np.ndarray, history: History, material: Material) -> np.ndarray:
        return _within(stress, deviator(stress) - history["back_stress"], self._radius(history, material))

    def inelastic_results(self, stress: np.ndarray, history: History, material: Material) -> dict[str, np.ndarray]:
        # Smoothing overshoots at the plastic front.
        history = history | {name: np.maximum(history[name], 0) for name in Plasticity.scalars}
        return super().inelastic_results(stress, history, material)


class Hencky(Plasticity):
    """One return from the virgin state, without hardening. It has the limit load of the flow rule, and needs no path.

    Its strength is the yield stress, or the last that the hardening reaches if it is `hardened`.
    """

    tensors = ()
    # Neither changes a limit load, and both make the linear solves far easier.
    _ALONG_THE_FLOW = 0.05  # the tangent keeps this fraction of the secant
    _POISSON = 0.0

    def __init__(self, dim: int, plane: str, hardened: bool) -> None:
        super().__init__(dim, plane)
        self.hardened = hardened

    def strength(self, material: Material) -> np.ndarray:
        return hardening.ultimate_stress(material) if self.hardened else material["yield_stress"]

    def secant(self, distortion: np.ndarray, material: Material) -> np.ndarray:
        """The stress deviator over the strain deviator."""
        elastic = material["E"] / (1 + self._POISSON)
        return 1 / np.maximum(1 / elastic, VON_MISES * length(distortion) / self.strength(material))

    def respond(self, strain: np.ndarray, history: History, material: Material) -> tuple[np.ndarray, History]:
        secant = self.secant(distortion := deviator(strain), material)
        flowed = np.maximum(1 - secant * (1 + self._POISSON) / material["E"], 0) * length(distortion) / VON_MISES
        stress = isotropic(strain, material["E"] / (3 - 6 * self._POISSON), secant)
        return stress, {"plastic_strain": flowed, "plastic_work": flowed * VON_MISES * secant * length(distortion)}

    def consistent_tangent(self, strain: np.ndarray, history: History, material: Material) -> np.ndarray:
        secant = self.secant(distortion := deviator(strain), material)
        along = np.where(secant * (1 + self._POISSON) < (1 - 1e-9) * material["E"], 1 - self._ALONG_THE_FLOW, 0)
        normal = distortion / (length(distortion)[..., None] + _TINY)
        return _tangent(material["E"] / (3 - 6 * self._POISSON), secant, along * secant, normal)

    def admissible(self, stress: np.ndarray, history: History, material: Material) -> np.ndarray:
        return _within(stress, deviator(stress), self.strength(material))


def _tangent(bulk: np.ndarray, secant: np.ndarray, along: np.ndarray, normal: np.ndarray) -> np.ndarray:
    tangent = isotropic_tangent(normal.shape[-1], bulk, secant)
    tangent -= (along[..., None] * normal)[..., :, None] * normal[..., None, :]
    return tangent


def _within(stress: np.ndarray, relative: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The nearest `stress` whose deviator about the back stress, `relative`, is within the yield surface."""
    return stress - relative * (1 - radius / np.maximum(VON_MISES * length(relative), radius))[..., None]
