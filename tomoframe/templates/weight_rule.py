"""Chooses the weight at which the misfit times the size of the model is least."""

import numpy as np
from attrs import frozen, validators

import tomoframe as tf


@frozen(kw_only=True)
class Example:
    """The first minimum of ‖r‖ ‖D x‖ below a flat model's weight (Regińska 1996)."""

    decades: int = tf.option(
        4, "How far the weight may lie from the balance.", validator=validators.ge(1)
    )

    def choose_weight(self, sweep: tf.WeightSweep, rng: np.random.Generator) -> tf.TradeOff:
        # The sweep's rungs suit any units. Each solve starts from its neighbour, so go downwards.
        weights = [sweep.weight(rung) for rung in range(2 * self.decades, -2 * self.decades, -1)]
        scores = {weight: float(np.prod(sweep.norms(weight))) for weight in weights}
        triples = zip(weights, weights[1:], weights[2:], strict=False)
        dips = [
            here for above, here, below in triples if scores[above] > scores[here] < scores[below]
        ]
        if not dips:
            raise tf.InputError(
                "The product of the norms has no minimum. Give the weight as a number."
            )
        meaning = "The chosen weight is at a minimum of the misfit times the size of the model."
        return sweep.trade_off(dips[0], scores, "‖r‖ ‖D x‖", meaning)
