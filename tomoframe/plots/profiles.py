"""Figures against depth: a 1-D model, and statistics by harmonic degree."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_LABELS = {"rms": "Rms", "power": "Power", "correlation": "Correlation"}


def _label(values: xr.DataArray) -> str:
    units = values.attrs["units"].replace("(%)^2", "%²")
    return _LABELS[str(values.name)] + ("" if units == "1" else f" ({units})")


def statistic_figure(overall: xr.DataArray, by_degree: xr.DataArray | None, dpi: int) -> Figure:
    """Draw a value by depth beside its parts by degree. Degree 0, the mean, is left out."""
    figure = Figure(figsize=(9, 4.2), dpi=dpi, layout="constrained")
    signed = overall.name == "correlation"
    if "depth" not in overall.dims:
        if by_degree is None:
            figure.text(0.5, 0.5, f"{_label(overall)}: {float(overall):.3g}", ha="center", size=20)
            return figure
        axes = figure.add_subplot(xlabel="Degree", ylabel=_label(by_degree))
        axes.plot(by_degree["degree"][1:], by_degree[1:], "o-")
        axes.set(
            yscale="linear" if signed else "log", title=f"{_label(overall)}: {float(overall):.3g}"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return figure

    left, *right = figure.subplots(
        1,
        1 if by_degree is None else 2,
        sharey=True,
        squeeze=False,
        width_ratios=None if by_degree is None else [1, 2],
    )[0]
    left.plot(overall, overall["depth"], ".-")
    left.set(xlabel=_label(overall), ylabel="Depth (km)")
    left.set_xlim(min(float(overall.fillna(0).min()), 0), 1 if signed else None)
    left.grid(alpha=0.3)
    if by_degree is not None:
        shown = by_degree.isel(degree=slice(1, None))
        top = float(np.nanmax(shown)) or 1.0
        norm, colours = (
            (Normalize(-1, 1), "PuOr") if signed else (LogNorm(top / 1000, top, clip=True), "magma")
        )
        mesh = right[0].pcolormesh(
            shown["degree"], shown["depth"], shown, norm=norm, cmap=colours, rasterized=True
        )
        right[0].set_xlabel("Degree")
        right[0].xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.colorbar(mesh, ax=right[0], label=_label(by_degree))
    left.invert_yaxis()
    return figure


def earth_figure(rows: list[list[float]], deepest: float) -> Figure:
    """Draw the velocities of a 1-D model, given as rows of depth, vp and vs, down to some depth."""
    depth, vp, vs = np.transpose(rows)[:3]
    shown = slice(int(np.searchsorted(depth, deepest, side="right")) + 1)
    figure = Figure(figsize=(5, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="Velocity (km/s)", ylabel="Depth (km)", ylim=(deepest, 0))
    axes.plot(vp[shown], depth[shown], label="P")
    axes.plot(vs[shown], depth[shown], label="S")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
