"""Weights as users give them, and the rules that choose one."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from attrs import evolve

from tomoframe.inversion.regularization import Weight
from tomoframe.inversion.weight_sweep import Sweep
from tomoframe.protocols.weight_rule import TradeOff, WeightRule
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import create, label_of, require_returned, resolve, title
from tomoframe.runtime.errors import InputError, PluginError, warn

DEFAULT_RULE = "auto"


def rules_named(*names: str) -> tuple[WeightRule, ...]:
    """Return these rules, or with no name the default one."""
    return tuple(create("weight-rule", name) for name in names or [DEFAULT_RULE])


def checked_weight(weight: Any) -> Weight:
    """Return a number as a float, and a rule as the only one to try.

    Of a list of numbers, the default rule picks one.
    """
    names = installed().names("weight-rule")
    if isinstance(weight, Mapping | WeightRule) or (isinstance(weight, str) and weight in names):
        return (resolve("weight-rule", weight),)
    is_list = isinstance(weight, list | tuple) or (isinstance(weight, np.ndarray) and weight.ndim)
    values: list[Any] = list(weight) if is_list else [weight]
    if not (values and all(map(_is_a_weight, values))):
        choices = ", ".join(f'"{name}"' for name in names)
        raise InputError(
            f"The weight is {weight!r}; give a number from 0 up, a list of numbers, or one of "
            f"{choices}."
        )
    if len(values) == 1:
        return float(values[0])
    return (create("weight-rule", DEFAULT_RULE, among=values),)


def _is_a_weight(value: object) -> bool:
    return bool(
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and 0 <= value <= sys.float_info.max
    )


def choice_of(rule: WeightRule, sweep: Sweep, rng: np.random.Generator) -> TradeOff:
    """Return what a rule chooses, under its name."""
    found = rule.choose_weight(sweep, rng)
    require_returned("weight-rule", rule, found, TradeOff)
    if not 0 < found.chosen < math.inf:
        raise PluginError(f"The {title('weight-rule', rule)} chose the weight {found.chosen}.")
    return evolve(found, method=label_of("weight-rule", rule))


def first_that_serves(
    chosen_by: Callable[[WeightRule], TradeOff], rules: Sequence[WeightRule]
) -> TradeOff:
    """Return the choice of the first rule that finds a weight."""
    for rule, following in pairwise(rules):
        try:
            return chosen_by(rule)
        except InputError as fault:
            cause, name = str(fault).partition(":")[0], label_of("weight-rule", following)
            warn(f'{cause.rstrip(".")}, so "{name}" chooses it.', notice=True)
    return chosen_by(rules[-1])
