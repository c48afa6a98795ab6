"""Writes stiffness.npy: Young's modulus of rubber with stiff spheres scattered in it, on 24 x 24 x 24 voxels."""

from pathlib import Path

import numpy as np

RUBBER, PARTICLE, RADIUS, SIDE = 3, 60, 0.11, 24

voxels = (np.stack(np.indices([SIDE] * 3), axis=-1) + 0.5) / SIDE
centres = np.random.default_rng(1).random((40, 3))
distances = np.linalg.norm(voxels[..., None, :] - centres, axis=-1).min(axis=-1)
np.save(Path(__file__).with_name("stiffness.npy"), np.where(distances < RADIUS, PARTICLE, RUBBER).astype(np.uint8))
