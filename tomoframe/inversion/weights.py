"""The ways of choosing a weight, by name."""

import sys
from collections.abc import Callable

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.inversion.criteria import discrepancy, generalised_cross_validation, l_curve
from tomoframe.inversion.cross_validation import cross_validate, one_standard_error
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.regularization import Weight
from tomoframe.inversion.system import System
from tomoframe.inversion.weight_sweep import TradeOff
from tomoframe.runtime.errors import InputError

RULES: dict[str, Callable[[Driver, System, Floats, Ints, np.random.Generator], TradeOff]] = {
    "auto": cross_validate,
    "one-se": one_standard_error,
    "lcurve": l_curve,
    "gcv": generalised_cross_validation,
    "discrepancy": discrepancy,
}


def checked_weight(weight: object) -> Weight:
    """Return a number as a float, and a rule's name as the only one to try."""
    if isinstance(weight, str) and weight in RULES:
        return (weight,)
    if (
        isinstance(weight, int | float | np.integer | np.floating)
        and not isinstance(weight, bool)
        and 0 <= weight <= sys.float_info.max
    ):
        return float(weight)
    choices = ", ".join(f'"{name}"' for name in RULES)
    raise InputError(f"The weight is {weight!r}; give a number from 0 up, or one of {choices}.")
