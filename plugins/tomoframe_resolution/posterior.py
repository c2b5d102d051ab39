"""The full uncertainty, with the regularizer taken as a prior."""

from typing import Any

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe_resolution.findings import source_of_sigma
from tomoframe_resolution.grids import Grids, by_unknown, row_sums
from tomoframe_resolution.limits import few_enough_draws

_DRAWN = 3


@frozen(kw_only=True)
class Posterior:
    """Draws models from the Gaussian with the covariance (Aᵀσ⁻²A + weight DᵀD)⁻¹."""

    realisations: int = tf.option(
        100, "How many models.", validator=[validators.ge(2), few_enough_draws]
    )
    kept: int = tf.option(
        100, "The most of them that are kept, as `samples`.", validator=validators.ge(0)
    )

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids, count = Grids(inverse.unknowns), self.realisations
        grids.require_room(min(self.kept, count) // 4, "samples kept")
        in_cells, of_unknowns = np.zeros(len(grids.measure)), np.zeros(grids.n_unknowns)
        kept = []
        for batch in grids.batches(count, len(inverse.data)):
            models = inverse.sample(rng, len(batch))
            kept.append(models[:, : max(self.kept - batch.start, 0)].T.copy())
            change = models - inverse.x[:, None]  # the mean is known, so none is estimated
            values = grids.values(change)
            in_cells += row_sums(values, values) / count
            of_unknowns += row_sums(change, change) / count
        samples = np.vstack(kept)

        def typical(block: tf.Unknowns, cells: slice) -> Any:
            return (
                block.field.scale * np.average(in_cells[cells], weights=grids.measure[cells]) ** 0.5
            )

        maps = grids.maps("posterior_std", np.sqrt(in_cells), "Posterior std", shows="error")
        for number, x in enumerate(samples[:_DRAWN], start=1):
            drawn = grids.values(x[:, None])[:, 0]
            name, long_name = f"posterior_sample_{number}", f"Posterior sample {number}"
            maps += grids.maps(name, drawn, long_name, group="samples")
        meaning = (
            f"The standard deviation of {count:,} models drawn from the posterior. It counts both "
            "the noise and what the data leave unresolved, so it is large where there are no data. "
            "It holds only as far as the regularizer at its weight describes the true model, as a "
            "Gaussian prior; that of `smoothing` grows as the cells shrink. "
            f"{source_of_sigma(inverse)} Each value is itself uncertain by {(2 * count) ** -0.5:.0%}."
        )
        arrays = {"coefficient_std": by_unknown(np.sqrt(of_unknowns), "Posterior std")}
        if len(samples):
            arrays["samples"] = by_unknown(samples, "Posterior samples", "sample")
        numbers = grids.by_field("rms_posterior_std", typical)
        return tf.Estimate(meaning=meaning, maps=maps, numbers=numbers, arrays=arrays)
