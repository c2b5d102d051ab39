"""The unit of a column of errors, and their conversion to the units of Data.values."""

from collections.abc import Callable, Mapping

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data.columns import (
    ERRORS,
    INTENSITY,
    SIGMA,
    SIGMA_AS_VALUE,
    TIME,
    UNITS,
    VELOCITY,
    Unit,
)
from tomoframe.runtime.errors import InputError


def unit_of_errors(error: str, value: str | None) -> Unit | None:
    """Return the unit of an error column: its own, or else that of the value column.

    None stands for the units of Data.values, whatever they are.
    """
    if error == SIGMA_AS_VALUE:
        return UNITS.get(value or SIGMA)
    return UNITS[error]


def name_for_errors(value: str | None) -> str:
    """Return the name, with its unit if there is one, for errors whose header states none."""
    unit = unit_of_errors(SIGMA_AS_VALUE, value) or UNITS[SIGMA]
    return next((name for name in ERRORS if UNITS.get(name) == unit), SIGMA_AS_VALUE)


def require_clear_unit(error: str, value: str | None, source: str) -> None:
    """Fractions of a second suit only times: beside a velocity, ms may well stand for m/s."""
    times = {name for name, unit in UNITS.items() if unit.quantity == TIME}
    if value and value not in times and error in times - {SIGMA}:
        raise InputError(
            f"{source}: the unit of {error} is not clear beside {value}. Name the column "
            f"{SIGMA_AS_VALUE} if it has the unit of {value}, or give {SIGMA} in s."
        )


def converted_errors(
    columns: Mapping[str, Floats],
    error: str,
    value: str | None,
    paths: Callable[[], tuple[Floats, Floats]],
) -> Floats:
    """Return an error column in the units of Data.values, to first order.

    A time t = L / v has the error t² δv / L, and ln(I₀ / I) has the error δI / I. `paths` gives
    L in km and t in s. A path of no length gets NaN.
    """
    unit, errors = unit_of_errors(error, value), columns[error]
    if unit is None or unit == UNITS[SIGMA]:
        return errors
    if unit.quantity == INTENSITY:
        return errors / columns[str(value)]
    if unit.quantity == VELOCITY:
        length, time = paths()
        return unit.size * errors * time**2 / np.where(length > 0, length, np.nan)
    return unit.size * errors
