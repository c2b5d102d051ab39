"""Figures of surface waves at many periods: their fit, their depth kernels, and the mean model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tomoframe.model_files.builder import coverage_of, edges_of


def periods_figure(bands: Sequence[Mapping[str, Any]]) -> Figure | None:
    """Draw the rms residual by period, for each set and branch named as in "love 40 s"."""
    table = pd.DataFrame(bands, columns=["set", "name", "rms_before", "rms_after"])
    table[["family", "period"]] = table["name"].astype(str).str.extract(r"(.+) ([\d.e+-]+) s$")
    table = table.dropna().astype({"period": float})
    if table.empty:
        return None
    figure = Figure(figsize=(9, 3.6), dpi=130, layout="constrained")
    axes = figure.add_subplot(xlabel="Period (s)", ylabel="Rms residual (s)", xscale="log")
    for number, ((name, family), own) in enumerate(table.groupby(["set", "family"], sort=False)):
        label = f"{name}: " * (table["set"].nunique() > 1) + str(family)
        colour = colormaps["tab10"](number % 10)
        axes.plot(own["period"], own["rms_before"], ":", color=colour)
        axes.plot(own["period"], own["rms_after"], ".-", color=colour, label=label.lstrip("_"))
    axes.plot([], [], ":", color="0.4", label="before")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda period, _: f"{period:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    for text in figure.legend(loc="outside right upper", frameon=False, fontsize=9).get_texts():
        text.set_parse_math(False)
    return figure


def depth_figure(kernels: Mapping[str, Any], model: xr.Dataset) -> Figure:
    """Draw depth kernels, each scaled to its peak, beside the mean and spread of `vs` in the model."""
    figure = Figure(figsize=(9, 4.2), dpi=130, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    deepest = 0.0
    for number, (name, own) in enumerate(kernels.items()):
        depths, density = np.array(own["depths"]), np.array(own["values"]) / np.diff(own["depths"])
        colour = colormaps["viridis"](0.9 * number / max(len(kernels) - 1, 1))
        peak = density[np.abs(density).argmax()] or 1.0
        left.plot(density / peak, (depths[1:] + depths[:-1]) / 2, color=colour, label=name)
        deepest = max(deepest, depths[-1])
    left.set(xlabel="Sensitivity to shear velocity, scaled", ylabel="Depth (km)")
    left.legend(frameon=False, fontsize=8, loc="lower right")
    if "vs" in model:
        vs, edges = (
            model["vs"].where(coverage_of(model, "vs") > 0),
            edges_of(model, model["vs"].dims[0]),
        )
        latitude = vs[vs.dims[1]]
        weighted = vs.weighted(latitude.copy(data=np.cos(np.radians(latitude.to_numpy()))))
        mean, spread = (
            x.to_numpy() for x in (weighted.mean(vs.dims[1:]), weighted.std(vs.dims[1:]))
        )
        shown, steps = edges[:-1].repeat(2) < deepest, edges.repeat(2)[1:-1]
        low, middle, high = (v.repeat(2)[shown] for v in (mean - spread, mean, mean + spread))
        right.fill_betweenx(steps[shown], low, high, color="#2166ac", alpha=0.25, linewidth=0)
        right.plot(middle, steps[shown], color="#2166ac")
        right.set_xlabel("Shear velocity (km/s): mean and spread")
        deepest = min(deepest, edges[-1])
    left.set_ylim(deepest, 0)
    for axes in (left, right):
        axes.grid(alpha=0.3)
    return figure
