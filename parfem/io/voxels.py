"""Material properties from arrays of voxels."""

from collections.abc import Sequence
from pathlib import Path

from parfem.mesh.forest import Forest
from parfem.parallel.errors import InputError
from parfem.physics.expressions import Expression


def read_voxels(
    forest: Forest, path: Path, dataset: str | None, lower: Sequence[float], upper: Sequence[float], key: str
) -> Expression:
    raise InputError(f"{key}: voxel arrays are not supported; give a number or a formula")
