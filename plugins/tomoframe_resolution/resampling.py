"""Errors from the spread of many inversions."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe_resolution.findings import NOT_ALL, errors, source_of_sigma
from tomoframe_resolution.grids import Grids, row_sums
from tomoframe_resolution.limits import few_enough_draws

_FEWEST_EVENTS = 10


def _spread(
    grids: Grids, inverse: tf.Inverse, batches: Iterable[Floats], count: int
) -> dict[str, Any]:
    """Return the spread of resampled models.

    Sums are of departures from the real model, so that they do not cancel.
    """
    sums, squares = np.zeros((2, len(grids.measure) + grids.n_unknowns))
    for models in batches:
        change = models - inverse.x[:, None]
        change = np.vstack([grids.values(change), change])
        sums += change.sum(axis=1)
        squares += row_sums(change, change)
    variances = (squares - sums**2 / count) / (count - 1)
    return errors(grids, *np.split(variances, [len(grids.measure)]))


def _precision(count: int) -> str:
    return f"Each value is itself uncertain by {(2 * (count - 1)) ** -0.5:.0%}."


@frozen(kw_only=True)
class MonteCarlo:
    """Inverts the real data again and again, each time with Gaussian noise added."""

    realisations: int = tf.option(
        100, "How many times.", validator=[validators.ge(2), few_enough_draws]
    )

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids, rows = Grids(inverse.unknowns), len(inverse.data)
        models = (
            inverse.repeat(
                (inverse.data + inverse.sigma * rng.standard_normal((len(batch), rows))).T
            )
            for batch in grids.batches(self.realisations, rows)
        )
        meaning = (
            f"The standard deviation of {self.realisations:,} models, from the real data with noise "
            f"added. {source_of_sigma(inverse)} {_precision(self.realisations)} {NOT_ALL}"
        )
        return tf.Estimate(meaning=meaning, **_spread(grids, inverse, models, self.realisations))


@frozen(kw_only=True)
class Bootstrap:
    """Inverts data sets whose events are drawn from the real ones, with replacement."""

    realisations: int = tf.option(
        50,
        "How many sets; each is a solve of its own.",
        validator=[validators.ge(2), few_enough_draws],
    )
    by: Literal["event", "row"] = tf.option("event", "What is drawn. An event's rows share errors.")

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        by, group = self.by, inverse.events
        if by == "event" and group.max() + 1 < min(_FEWEST_EVENTS, len(group)):
            tf.warn(
                f"{group.max() + 1} events are too few to draw from, so the bootstrap draws rows.",
                notice=True,
            )
            by = "row"
        group = group if by == "event" else np.arange(len(group))
        count = int(group.max()) + 1

        def models() -> Iterator[Floats]:
            for _ in range(self.realisations):
                draws = np.bincount(rng.integers(count, size=count), minlength=count)
                yield inverse.repeat(inverse.data[:, None], draws[group].astype(float))

        meaning = (
            f"The standard deviation of {self.realisations:,} models, each from {count:,} {by}s drawn "
            f"with replacement. It needs no stated errors, and counts all that varies from {by} to "
            f"{by}, but no error that they share. {_precision(self.realisations)} {NOT_ALL}"
        )
        found = _spread(Grids(inverse.unknowns), inverse, models(), self.realisations)
        return tf.Estimate(meaning=meaning, **found)
