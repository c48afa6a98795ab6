"""A material of your own: a unidirectional composite with a hole, against Lekhnitskii's stress concentration"""

from pathlib import Path

import numpy as np

import parfem


class Orthotropic(parfem.Solid):
    """Plane stress, with fibres along x. The properties become keys of [[material]]."""

    properties = (
        parfem.Property("E1"),
        parfem.Property("E2"),
        parfem.Property("G12"),
        parfem.Property("nu12", lambda nu: abs(nu) < 1, "between -1 and 1"),
    )

    def flux(self, gradient, material):
        """The stress for displacement gradients; both are (cells, points, 2, 2)."""
        e1, e2, nu = material["E1"], material["E2"], material["nu12"]
        along, across, scale = gradient[..., 0, 0], gradient[..., 1, 1], 1 - nu**2 * e2 / e1
        stress = np.empty_like(gradient)
        stress[..., 0, 0] = (e1 * along + nu * e2 * across) / scale
        stress[..., 1, 1] = e2 * (nu * along + across) / scale
        stress[..., 0, 1] = stress[..., 1, 0] = material["G12"] * (gradient[..., 0, 1] + gradient[..., 1, 0])
        return stress


result = parfem.run(Path(__file__).with_name("laminate.toml"), model=Orthotropic)
if result.solution.space.comm.rank == 0:
    for cycle in result.summary["cycles"]:
        print(f"{cycle['dofs']} unknowns: stress concentration {cycle['probes']['edge'] / 1e6:.3f}")
