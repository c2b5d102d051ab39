"""Charts of the fit, the convergence and the choice of weight."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from tomoframe.arrays import Floats
from tomoframe.model_files.builder import edges_of
from tomoframe.plots.colours import colour_label
from tomoframe.plots.ticks import label_logarithms, number_text
from tomoframe.runtime.spill import release

_BLUE, _RED, _GREY = "#2166ac", "#b2182b", "0.6"
_PREFIXES = (("n", 1e-9), ("µ", 1e-6), ("m", 1e-3))
_APART = 3000.0  # times the next weight: one that only stands for a featureless model


def _pair() -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(9, 3.4), dpi=130)
    left, right = figure.subplots(1, 2)
    figure.subplots_adjust(left=0.1, right=0.97, bottom=0.16, top=0.94, wspace=0.36)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    return figure, left, right


def fit_figures(residuals: pd.DataFrame, summary: Mapping[str, Any]) -> dict[str, Figure]:
    """Return the figure of the fit for each kind of data, by its name."""
    units = {one["kind"]: one["units"] for one in summary.get("sets", ())}
    if len(units) < 2:
        return {summary["data_kind"]: _fit_figure(residuals, summary["data_units"])}
    kinds = residuals["set"].map({one["name"]: one["kind"] for one in summary["sets"]})
    return {kind: _fit_figure(residuals[kinds == kind], unit) for kind, unit in units.items()}


def _fit_figure(residuals: pd.DataFrame, units: str) -> Figure:
    predicted, after = residuals["predicted_s"].to_numpy(), residuals["residual_s"].to_numpy()
    is_whole = not residuals["reference_s"].any() if "reference_s" in residuals else False
    release()
    before, what = predicted + after, (" time" if is_whole else " delay") * (units == "s")
    reach = _reach(before)
    smaller = ((name, size) for name, size in _PREFIXES if units == "s" and reach < 200 * size)
    prefix, size = next(smaller, ("", 1.0))
    count, units = 121 if len(before) > 5000 else 41, f" ({prefix}{units})" * bool(units)
    spread = _reach(after) if is_whole else reach
    figure, left, right = _pair()
    bins = np.linspace(-spread, spread, count)
    if not is_whole:  # whole values are no residuals of anything
        left.stairs(
            np.histogram(before, bins)[0], bins / size, fill=True, color=_GREY, label="Before"
        )
    left.stairs(np.histogram(after, bins)[0], bins / size, color=_BLUE, lw=1.5, label="After")
    left.set(xlabel=f"Residual{units}", ylabel="Rows")
    left.legend(frameon=False, loc="upper right")
    least = max(float(before.min()) - reach / 20, -reach) if is_whole else -reach
    bins = np.linspace(min(least, 0.9 * reach), reach, count)
    counts = np.histogram2d(predicted, before, (bins, bins))[0]
    norm, bins = LogNorm(1, max(counts.max(), 10)), bins / size
    mesh = right.pcolormesh(bins, bins, np.ma.masked_equal(counts, 0), norm=norm, rasterized=True)
    right.axline((bins[0], bins[0]), slope=1, color="black", linewidth=0.6)
    right.set(xlabel=f"Observed{what}{units}", ylabel=f"Predicted{what}{units}", aspect="equal")
    for axes in (left, right):
        axes.locator_params(nbins=4)
    label_logarithms(figure.colorbar(mesh, ax=right, label="Rows").long_axis)
    return figure


def _reach(values: Floats) -> float:
    return float(np.percentile(np.abs(values), 99.8)) * 1.1 or 1.0


def convergence_figure(history: Mapping[str, list[float]]) -> Figure:
    figure, left, right = _pair()
    curves = (left, "residual_norm", "‖r‖, data and penalty"), (right, "gradient_norm", "‖Gᵀr‖")
    for axes, key, label in curves:
        values = np.array(history[key], dtype=float)
        at = np.flatnonzero(np.isfinite(values))
        axes.plot(
            at, values[at] / (values[0] or 1), color=_BLUE, marker="." if len(at) < 30 else ""
        )
        axes.set(xlabel="Iteration", ylabel=f"{label}, relative")
    if history["gradient_norm"][0] > 0:
        right.set_yscale("log", nonpositive="mask")
        label_logarithms(right.yaxis)
    return figure


def weights_figure(weights: Sequence[float | None]) -> Figure:
    """Draw the weight that a solver chose at each iteration."""
    figure = Figure(figsize=(9, 2.8), dpi=130, layout="constrained")
    axes = figure.add_subplot(xlabel="Iteration", ylabel="Weight")
    axes.semilogy(np.array(weights, dtype=float), ".-", color=_BLUE)
    label_logarithms(axes.yaxis)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def trade_off_figure(curve: Mapping[str, Any]) -> Figure:
    figure, left, right = _pair()
    weights, score, misfit, penalty = (
        np.array(curve[key]) for key in ("weights", "score", "misfit", "penalty")
    )
    chosen, note = curve["chosen"], ""
    if len(weights) > 2 and weights[-1] > _APART * weights[-2] and chosen <= weights[-2]:
        note = f"Featureless: {score[-1]:.3g}"
        weights, score, misfit, penalty = weights[:-1], score[:-1], misfit[:-1], penalty[:-1]
    left.semilogx(weights, score, "o-", color=_BLUE, markersize=4)
    left.axvline(chosen, color=_RED)
    if curve["level"] is not None:
        left.axhline(curve["level"], color=_GREY, linestyle="--", linewidth=1)
    left.set(xlabel=f"Weight (chosen: {number_text(chosen)}, in red)", ylabel=curve["score_name"])
    left.text(1, 1, note, transform=left.transAxes, ha="right", va="bottom", size=9)
    label_logarithms(left.xaxis)
    right.plot(misfit, penalty, "o-", color=_BLUE, markersize=4)
    at = [np.interp(np.log(chosen), np.log(weights), values) for values in (misfit, penalty)]
    right.plot(*at, "o", color=_RED)
    right.set(xlabel="Rms misfit of the rows fitted", ylabel="‖D x‖")
    if min(*penalty, *misfit) > 0:
        right.set(xscale="log", yscale="log")
        label_logarithms(right.xaxis, 4)
        label_logarithms(right.yaxis)
    return figure


def spectrum_figure(spectrum: Mapping[str, list[float | None]]) -> Figure:
    """Draw the singular values with their filter factors, and the Picard plot."""
    s, coefficients, filters = (
        np.array(spectrum[key], dtype=float)
        for key in ("singular_values", "coefficients", "filter_factors")
    )
    index = np.arange(1, len(s) + 1)
    figure, left, right = _pair()
    left.semilogy(index, s, ".", color=_BLUE, markersize=3, label="Singular value s")
    left.semilogy(
        index, s * np.where(filters > 0, filters, np.nan), color=_RED, label="× filter factor"
    )
    for values, colour, label in (
        (coefficients, _GREY, "|u·d|"),
        (coefficients / s, _BLUE, "|u·d| / s"),
    ):
        right.semilogy(
            index,
            np.where(values > 0, values, np.nan),
            ".",
            color=colour,
            markersize=2,
            label=label,
        )
    for axes in (left, right):
        axes.set_xlabel("Index")
        axes.legend(frameon=False, fontsize=9, markerscale=3)
    return figure


def profile_figure(model: xr.Dataset, variables: Sequence[str]) -> Figure:
    """Draw variables of a model that has one axis."""
    figure = Figure(figsize=(9, 3.4), dpi=130, layout="constrained")
    axes = figure.add_subplot()
    for name in variables:
        (dimension,) = model[name].dims
        edges = edges_of(model, dimension)
        axes.stairs(model[name].to_numpy(), edges, baseline=None, label=colour_label(model[name]))
        axes.set_xlabel(model[dimension].attrs.get("long_name", str(dimension).capitalize()))
    axes.legend(frameon=False)
    return figure
