"""The spike test."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe_resolution.grids import Grids
from tomoframe_resolution.places import (
    HELP,
    Where,
    by_place,
    locate,
    numbered,
    places_for,
    readings,
    spikes,
)
from tomoframe_resolution.synthetic import Synthetic, compared, pair_of_maps

_MEANING = (
    "What comes back from a spike is a column of the resolution matrix: it shows where an anomaly "
    "there would be smeared to. It does not show what the model's value there is an average of, "
    "which is the row. Input and output have their own colour scales."
)


@frozen(kw_only=True)
class Spike(Synthetic):
    """Inverts the delays of the narrowest anomaly that the basis can hold."""

    at: Where | None = tf.option(None, f"{HELP} By default, the best sensed place at mid depth.")
    amplitude: float = tf.option(
        1.0, "The peak: in the field's units, or in % of a whole field's mean."
    )
    together: bool = tf.option(False, "Whether all spikes go into one model, and not one each.")

    def bind(self, unknowns: Sequence[tf.Unknowns]) -> Self:
        if self.at is not None:
            locate(Grids(unknowns), self.field, self.at)
        return self

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids = Grids(inverse.unknowns)
        places = places_for(grids, inverse, self.field, self.at)
        given = self.scaled(grids, inverse, spikes(grids, places))
        given = given.sum(axis=1, keepdims=True) if self.together else given
        found, meaning = self.recovered(grids, inverse, given, rng), self.meaning(inverse, _MEANING)
        if self.together:
            return compared(grids, meaning, "spike", [""], given, found, places[0].focus)

        maps, lengths, leakages = [], [], []
        for stem, place, x, y in zip(
            numbered("spike", len(places)), places, given.T, found.T, strict=True
        ):
            before, after = grids.values(np.column_stack([x, y])).T
            maps += pair_of_maps(grids, stem, before, after, shows="spike", focus=place.focus)
            lengths.append(place.resolving_length(after))
            energy = (grids.measure * after**2)[place.cells].reshape(place.grid.shape)
            own = energy[np.unravel_index(place.cell, energy.shape)[0]]
            leakages.append(1 - own.sum() / (energy.sum() or np.nan))
        f = readings(grids, places)
        peaks = np.sum(f * found, axis=0) / np.sum(f * given, axis=0)
        arrays = {
            "input": by_place(places, given.T, "Input"),
            "recovered": by_place(places, found.T, "Recovered"),
            "amplitude_recovered": by_place(places, peaks, "Share of the peak recovered"),
            "resolving_length": by_place(places, lengths, "Resolving length"),
        }
        if len(places[0].at) == 3:
            arrays["leakage"] = by_place(places, leakages, "Leakage into other layers")
        return tf.Estimate(meaning=meaning, maps=maps, arrays=arrays)
