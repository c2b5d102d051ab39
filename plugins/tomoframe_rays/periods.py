"""The period of each row, from its table or from an option."""

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Floats

PERIOD = "The dominant period in s, for rows that give no period_s."
REFINEMENT = "A factor on the number of quadrature nodes in each direction."


def periods_of(rows: tf.Data, default: float | None) -> Floats:
    given = rows["period_s"] if "period_s" in rows else np.full(len(rows), np.nan)
    return np.where(np.isnan(given), default or np.nan, given)


def require_periods(data: tf.Data, default: float | None, kernel: str) -> None:
    if np.isnan(periods_of(data, default)).all():
        raise tf.InputError(
            f"The kernel {kernel!r} needs a period. Set kernel.period in s, or add the column period_s."
        )
