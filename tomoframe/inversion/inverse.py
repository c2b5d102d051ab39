"""The finished inversion, as estimators see it."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.bases import grid_of
from tomoframe.errors import PluginError
from tomoframe.inversion.inverting import Inversion
from tomoframe.linalg import Operator
from tomoframe.protocols.estimator import Estimate, Inverse, ResolutionEstimator, Unknowns
from tomoframe.registry.factory import title


@frozen(kw_only=True, eq=False)
class FrozenInverse:
    """Implements `tomoframe.Inverse`."""

    unknowns: Sequence[Unknowns]
    x: Floats
    sigma: Floats
    _A: Operator
    _inversion: Inversion

    def predict(self, x: Floats) -> Floats:
        return self._A.forward(_as_block(x)).reshape(-1, *x.shape[1:])

    def solve(self, data: Floats) -> Floats:
        system, weight = self._inversion.system.centred_on_zero, self._inversion.solution.weight
        reached = self._inversion.driver.run(system, _as_block(data), weight)
        return reached.x[: len(self.x)].reshape(-1, *data.shape[1:])


def _as_block(vectors: Floats) -> Floats:
    return np.ascontiguousarray(vectors.reshape(len(vectors), -1), dtype=float)


def run_estimator(
    estimator: ResolutionEstimator, inverse: Inverse, rng: np.random.Generator
) -> Estimate:
    estimate = estimator.estimate(inverse, rng)
    shapes = {block.field.name: grid_of(block.basis).shape for block in inverse.unknowns}
    for drawn in estimate.maps:
        if np.shape(drawn.values) != shapes.get(drawn.field) or np.isnan(drawn.values).all():
            raise PluginError(
                f"The {title('estimator', estimator)} returned a map {drawn.name!r} that is all NaN "
                f"or fits no grid: it has shape {np.shape(drawn.values)}, and the grids are {shapes}."
            )
    return estimate
