"""Colour scales. Red is slow and blue is fast; cells fade to grey where few rows sense them."""

import math
from typing import TypeAlias

import numpy as np
import xarray as xr
from attrs import frozen
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from tomoframe.arrays import Floats
from tomoframe.model_files.builder import coverage_of, is_global, is_on_a_planet, masked
from tomoframe.plots.sites import NOWHERE, Sites
from tomoframe.plots.ticks import label_logarithms
from tomoframe.runtime.errors import InputError

# The end of a colour scale, or both its ends.
Limit: TypeAlias = float | tuple[float, float] | None
_GREY, _PALE_BLUE = np.full(3, 0.82), np.array([0.7, 0.82, 0.94])
_PEAKED = ("spike", "kernel")
_LEAST_CHANGE = 0.0025  # of a velocity; no scale is narrower, so that a flat model looks flat
_WELL_SAMPLED = 10  # rows


@frozen(eq=False)
class Style:
    """How figures are drawn: their colour scale if one was asked for, and the sites that they mark."""

    limit: Limit = None
    dpi: int = 130
    colours: str | Colormap | None = None
    sites: Sites = NOWHERE


PLAIN = Style()


def _round_up(value: float) -> float:
    if not value > 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next(m for m in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if m * decade >= value * 0.999)


def colour_scale(
    variable: xr.DataArray, values: Floats, style: Style = PLAIN, held: float = 99.6
) -> ScalarMappable:
    """Return a scale that holds so many per cent of these values; NaN marks the masked ones."""
    shown = values[np.isfinite(values)]
    shown = shown if len(shown) else np.ones(1)
    shows, limit = variable.attrs["shows"], None if isinstance(style.limit, tuple) else style.limit
    # A compact input is zero nearly everywhere, which must not set its scale.
    sizes = np.abs(shown)[np.abs(shown) >= 1e-6 * np.abs(shown).max()]
    size = float(np.percentile(sizes, 100 if shows in _PEAKED else held))
    if shows == "model" and variable.attrs["units"] == "%":
        size = max(size, 100 * _LEAST_CHANGE)
    largest = limit or _round_up(size)
    if shows in ("model", *_PEAKED):
        name, norm = "RdBu", Normalize(-largest, largest)
    elif shows in ("total", "whole"):
        low, high = np.percentile(shown, [1, 99])
        middle = (low + high) / 2
        half = max((high - low) / 2, 2 * _LEAST_CHANGE * abs(middle))
        if limit and limit <= middle - half:
            raise InputError(
                f"{variable.name} runs from {low:.4g} to {high:.4g}, and one limit is the top of its "
                "scale. Give a higher one, or from Python both ends."
            )
        name = "RdYlBu" if shows == "total" else "gray"
        norm = Normalize(middle - half, limit or middle + half)
    elif shows == "length":
        name, norm = "magma", LogNorm(shown.min(), max(float(shown.max()), 2 * shown.min()))
    elif shows == "coverage":
        least = max(float(shown.min()), 1)
        name, norm = "viridis", LogNorm(least, max(float(shown.max()), 10 * least))
    else:
        name, norm = "magma_r" if shows == "error" else "viridis", Normalize(0, largest)
    scale = ScalarMappable(norm, colormaps.get_cmap(style.colours or name))
    if isinstance(style.limit, tuple):
        scale.set_clim(*style.limit)
    return scale


def window_of(model: xr.Dataset, name: str) -> tuple[float, float] | None:
    """Return limits round the bulk of an image, if its own scale would hide the detail there.

    Soft tissue beside bone and air is the usual case.
    """
    values = masked(model, name)
    if model[name].attrs["shows"] != "whole" or not np.isfinite(values).any():
        return None
    low, high = np.nanpercentile(values, [1, 99])
    if not len(solid := values[values > low + (high - low) / 10]):
        return None
    first, middle, third = np.percentile(solid, [25, 50, 75])
    half = max(3 * (third - first), (high - low) / 200)
    return (middle - half, middle + half) if half < (high - low) / 10 else None


def input_of(model: xr.Dataset, name: str) -> str:
    """Return the variable that sets another's scale: for a recovered pattern, the one put in."""
    own = model[name].attrs
    if "estimator" not in own or own["shows"] != "model":
        return name
    alike = {key: own[key] for key in ("estimator", "group", "field", "shows")}
    return str(next(iter(model.filter_by_attrs(**alike))))


def has_one_scale(model: xr.Dataset, name: str) -> bool:
    """Return whether all layers share a scale. Whole velocities do not, nor does a global model."""
    own = model[name].attrs
    if model[name].ndim < 3 or not is_on_a_planet(model, name) or "estimator" in own:
        return True
    return own["shows"] == "coverage" or (own["shows"] != "total" and not is_global(model, name))


def scale_of(model: xr.Dataset, name: str, layer: int | None, style: Style) -> ScalarMappable:
    """Return the scale of a variable in one layer, or with None in all."""
    values = masked(model, input_of(model, name))
    is_whole = layer is None or has_one_scale(model, name)
    return colour_scale(model[name], values if is_whole else values[layer], style)


def opacity_of(model: xr.Dataset, name: str) -> Floats:
    """Return how strongly each cell is drawn, from 0 where no row comes near to 1."""
    counts = np.nan_to_num(coverage_of(model, name).to_numpy().astype(float))
    if model[name].attrs["shows"] == "coverage" or not counts.any():
        return np.asarray(1.0 * (counts > 0))
    enough = min(_WELL_SAMPLED, float(np.median(counts[counts > 0])) / 2)
    own = np.sqrt(np.minimum(counts / enough, 1))
    if is_global(model, name):
        return np.asarray(own)
    # A cell between rays is known nearly as well as they are.
    lateral = 2 if is_on_a_planet(model, name) else own.ndim
    nearby = gaussian_filter(own, [0] * (own.ndim - lateral) + [1] * lateral, truncate=2)
    return np.asarray(np.clip((nearby - 0.15) / 0.6, own, 1))


def painted(scale: ScalarMappable, values: Floats, opacity: Floats) -> Floats:
    """Return red, green and blue from 0 to 1. What has no value, such as the air, is white."""
    colours = scale.to_rgba(np.ma.masked_invalid(np.where(opacity > 0, values, np.nan)))[..., :3]
    # On a grey scale, a cell that faded to grey would seem to have a value.
    unsampled = _PALE_BLUE if scale.get_cmap().is_gray() else _GREY
    faded = unsampled + opacity[..., None] * (colours - unsampled)
    return np.asarray(np.where(np.isnan(values)[..., None], 1.0, faded))


def colour_label(variable: xr.DataArray) -> str:
    units = variable.attrs["units"]
    return str(variable.attrs["long_name"]) + ("" if units == "1" else f" ({units})")


def label_bar(bar: Colorbar, variable: xr.DataArray) -> None:
    """Name a colour bar, and give it plain numbers that do not run into one another."""
    if isinstance(bar.norm, LogNorm):
        label_logarithms(bar.long_axis)
    else:
        bar.locator = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10])
        # Typeset numbers are slow to draw, and only a power of ten needs them.
        is_plain = 1e-4 < np.abs(bar.mappable.get_clim()).max() < 1e5
        bar.ax.ticklabel_format(useOffset=False, useMathText=not is_plain)
    bar.set_label(colour_label(variable), size=9, labelpad=3, parse_math=False)
    bar.ax.tick_params(labelsize=8, pad=2)


def overflow(scale: ScalarMappable, values: Floats) -> str:
    """Return which ends of the colour bar get an arrow, for values beyond them."""
    low, high = scale.get_clim()
    return ("neither", "min", "max", "both")[
        int((values < low).any()) + 2 * int((values > high).any())
    ]
