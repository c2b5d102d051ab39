"""Colour scales. Red is slow, blue is fast, and grey is unsampled."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator

from tomoframe.arrays import Floats

# The end of a colour scale, or both its ends.
Limit: TypeAlias = float | tuple[float, float] | None
UNSAMPLED = "0.72"
_PEAKED = ("spike", "kernel")


def _round_up(value: float) -> float:
    if not value > 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next(m for m in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if m * decade >= value * 0.999)


def colour_scale(variable: xr.DataArray, values: Floats, limit: Limit = None) -> ScalarMappable:
    """Return the scale for these values of a variable; NaN marks those that are masked."""
    if isinstance(limit, tuple):
        scale = colour_scale(variable, values)
        scale.set_clim(*limit)
        return scale
    shown = values[np.isfinite(values)]
    shown = shown if len(shown) else np.ones(1)
    shows = variable.attrs["shows"]
    # A compact input is zero nearly everywhere, which must not set its scale.
    sizes = np.abs(shown)[np.abs(shown) >= 1e-6 * np.abs(shown).max()]
    largest = limit or _round_up(float(np.percentile(sizes, 100 if shows in _PEAKED else 98)))
    if shows in ("model", *_PEAKED):
        name, norm = "RdBu", Normalize(-largest, largest)
    elif shows in ("total", "whole"):
        low, high = np.percentile(shown, [1, 99])
        name, norm = "RdBu" if shows == "total" else "magma", Normalize(low, limit or high)
    elif shows == "length":
        name, norm = "magma", LogNorm(shown.min(), max(float(shown.max()), 2 * shown.min()))
    elif shows == "coverage":
        least = max(float(shown.min()), 1)
        name, norm = "viridis", LogNorm(least, max(float(shown.max()), 10 * least))
    else:
        name, norm = "magma_r" if shows == "error" else "viridis", Normalize(0, largest)
    return ScalarMappable(norm, colormaps[name].with_extremes(bad=UNSAMPLED))


def panel_scale(
    model: xr.Dataset,
    values: Mapping[str, Floats],
    name: str,
    layer: int | None,
    limit: Limit,
) -> ScalarMappable:
    """Return the scale of one of the variables in a figure.

    A model alone has one for each layer. Models side by side share the first one's, in all layers.
    """
    shows, first = model[name].attrs["shows"], next(iter(values))
    if len(values) > 1 and shows == model[first].attrs["shows"] == "model":
        return colour_scale(model[name], values[first], limit)
    whole = layer is None or shows in (*_PEAKED, "ratio", "length")
    return colour_scale(model[name], values[name] if whole else values[name][layer], limit)


def colour_label(variable: xr.DataArray) -> str:
    units = variable.attrs["units"]
    return str(variable.attrs["long_name"]) + ("" if units == "1" else f" ({units})")


def label_plainly(bar: Colorbar) -> None:
    """Label a colour bar with plain numbers.

    On a short logarithmic scale, matplotlib's own labels run into one another.
    """
    low, high = bar.mappable.get_clim()
    if isinstance(bar.norm, LogNorm) and high < 100 * low:
        steps = (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 5, 7)
        ticks = [t for t in LogLocator(subs=steps).tick_values(low, high) if low <= t <= high]
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()


def overflow(scale: ScalarMappable, values: Floats) -> str:
    """Return which ends of the colour bar get an arrow, for values beyond them."""
    low, high = scale.get_clim()
    return ("neither", "min", "max", "both")[
        int((values < low).any()) + 2 * int((values > high).any())
    ]
