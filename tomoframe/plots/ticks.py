"""Ticks of logarithmic scales, as plain text.

matplotlib's own are typeset as mathematics, which takes a third of a report's time, and those
within one decade run into one another.
"""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number_text(value: float) -> str:
    """Return a number as it is printed.

    >>> [number_text(value) for value in (0.02, 1500, 1e7, 2.5e-9)]
    ['0.02', '1500', '10⁷', '2.5×10⁻⁹']
    """
    if 1e-3 <= value < 0.9999e4:
        return f"{value:.4g}" if value < 1e3 else f"{value:.0f}"
    digits, power = f"{value:.3e}".split("e")
    return f"{float(digits):g}×" * (float(digits) != 1) + "10" + str(int(power)).translate(_RAISED)


def label_logarithms(axis: Axis, most: int = 5) -> None:
    """Put up to so many round numbers on a logarithmic axis, whose limits are final."""
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        ticks = MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        steps = (1, 2, 5) if high < 40 * low else (1, 3) if high < 300 * low else (1,)
        ticks = LogLocator(subs=steps, numticks=999).tick_values(low, high)
    inside = np.array(
        [tick for tick in ticks if low <= tick * (1 + 1e-9) and tick <= high * (1 + 1e-9)]
    )
    shown = inside[:: -(-len(inside) // most) or 1]
    axis.set_minor_locator(NullLocator())
    axis.set_ticks(shown, [number_text(tick) for tick in shown])
