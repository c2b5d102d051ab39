"""The most work that an estimator may be asked for."""

from typing import Any

import attrs

import tomoframe as tf

MOST_DRAWS = 100_000  # their random error is then 0.3 %, and more would only take longer
MOST_PLACES = 10_000
MOST_SIZES = 100


def require_at_most(count: int, limit: int, what: str) -> None:
    """Raise InputError if a count passes its limit."""
    if count > limit:
        raise tf.InputError(f"{what} is {count:,}, and the limit is {limit:,}. Use fewer.")


def few_enough_draws(owner: object, option: "attrs.Attribute[Any]", count: int) -> None:
    """Validate a number of realisations or probes."""
    require_at_most(count, MOST_DRAWS, option.name)
