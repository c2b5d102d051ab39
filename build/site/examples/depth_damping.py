"""A regularizer: damping that grows or fades with depth."""

import numpy as np
from attrs import frozen, validators
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import tomoframe as tf
from tomoframe.bases import grid_of, on_grid
from tomoframe.geometry import Shell


@frozen(kw_only=True)
class DepthDamping:
    """‖D x‖² = ∫ w f², where w changes exponentially from 1 at the top to `ratio` at the bottom."""

    ratio: float = tf.option(4.0, "Of the damping, bottom to top.", validator=validators.gt(0))

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        domain, grid = basis.domain, grid_of(basis)
        if not isinstance(domain, Shell):
            raise tf.InputError("Damping by depth needs a model of a shell, as for body waves.")
        depth = domain.radius - np.linalg.norm(grid.points, axis=-1)
        w = self.ratio ** ((depth - domain.top) / (domain.bottom - domain.top))
        roots = sparse.diags_array(np.sqrt(w * grid.measure))
        return tf.Penalty(aslinearoperator(roots) @ on_grid(basis))
