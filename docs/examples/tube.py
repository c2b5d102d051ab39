"""A kernel: body waves that sense a Gaussian tube about the ray."""

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe_rays.body_waves import Ray

# Gauss–Hermite quadrature across the ray: 3 × 3 nodes, in standard deviations, and their shares.
_U, _V = (axis.reshape(-1, 1) for axis in np.meshgrid(*[np.sqrt(3) * np.arange(-1, 2)] * 2))
_SHARES = np.outer([1, 4, 1], [1, 4, 1]).ravel() / 36


@frozen(kw_only=True)
class Tube(Ray):
    """Spreads the ray's weights sideways. Its options, fields, times and rejections stay."""

    width: float = tf.option(100.0, "The standard deviation, in km.", validator=validators.gt(0))
    spacing: float = tf.option(100.0, "Of nodes along the ray, in km.", validator=validators.gt(0))
    batch_rows = 128

    def support(self, rows: tf.Data) -> tf.Support:
        ray = super().support(rows)
        return evolve(ray, parts=[self._widened(part) for part in ray.parts])

    def _widened(self, path: tf.Paths) -> tf.Points:
        line = path.to_points(self.spacing)
        counts = np.diff(line.offsets)
        row, node = np.repeat(np.arange(len(counts)), counts), np.arange(len(line.weight))
        # Neighbours come from the same row only, so that a row is the same in any batch.
        ahead = np.minimum(node + 1, line.offsets[row + 1] - 1)
        behind = np.maximum(node - 1, line.offsets[row])
        across = np.cross(path.origin, path.heading)[row]
        normal = np.cross(across, line.position[ahead] - line.position[behind])
        normal /= np.linalg.norm(normal, axis=1, keepdims=True).clip(1e-30)
        # The axes are node along the ray, node across it, and x, y, z.
        shift = self.width * (_U * across[:, None] + _V * normal[:, None])
        return tf.Points(
            field=line.field,
            offsets=line.offsets * len(_SHARES),
            position=(line.position[:, None] + shift).reshape(-1, 3),  # outside the mantle, lost
            weight=np.outer(line.weight, _SHARES).ravel(),
        )
