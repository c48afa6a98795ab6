"""Gravity and spin, as the force on a unit of mass."""

import numpy as np

from parfem.case.sections import Physics, Spin
from parfem.formulas import Expression, Parameters, parse, parse_vector
from parfem.parallel.errors import InputError


def accelerations(physics: Physics, dim: int, parameters: Parameters) -> list[list[Expression]]:
    """A vector for each of the two that is given."""
    found = []
    if physics.gravity is not None:
        found.append(parse_vector(physics.gravity, dim, "physics.gravity", parameters))
        if physics.is_axisymmetric and found[0][0].constant != 0:
            raise InputError('physics.gravity: with plane = "axisymmetric" it must act along the axis, which is y')
    if physics.spin is not None:
        found.append(_centrifugal(physics.spin, dim, physics.is_axisymmetric, parameters))
    return found


def _centrifugal(spin: Spin, dim: int, is_axisymmetric: bool, parameters: Parameters) -> list[Expression]:
    """rate^2 times the offset from the axis."""
    if parse(spin.rate, "physics.spin.rate", parameters).varies_in_space:
        raise InputError("physics.spin.rate: the whole part turns at one rate, so it must not depend on x, y or z")
    if spin.axis is None and dim == 3:
        raise InputError("physics.spin.axis: add the direction that the part turns about, such as [0, 0, 1]")
    axis = _padded(spin.axis or ([0, 1, 0] if is_axisymmetric else [0, 0, 1]), dim, "axis")
    through = _padded(spin.through or [0, 0, 0], dim, "through")
    if not axis.any():
        raise InputError("physics.spin.axis: it must not be zero")
    if is_axisymmetric and (axis[[0, 2]].any() or through[[0, 2]].any()):
        raise InputError('physics.spin: with plane = "axisymmetric" the part turns about y; remove axis and through')
    if dim == 2 and axis[2] and axis[:2].any():
        raise InputError("physics.spin.axis: a 2D part turns about z or about a line in its plane; choose one of those")
    across = np.eye(3) - np.outer(axis, axis) / (axis @ axis)
    shifted = [f"({name} - ({float(start)!r}))" for name, start in zip("xyz", through)]
    offsets = [" + ".join(f"({float(a)!r})*{b}" for a, b in zip(row[:dim], shifted)) for row in across[:dim]]
    return [parse(f"({spin.rate})^2*({offset})", "physics.spin", parameters) for offset in offsets]


def _padded(values: list[float], dim: int, key: str) -> np.ndarray:
    if len(values) not in (dim, 3):
        raise InputError(f"physics.spin.{key}: it needs 3 numbers, not {len(values)}; a decimal comma must be a point")
    return np.pad(np.array(values, float), (0, 3 - len(values)))
