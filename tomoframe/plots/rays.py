"""Figures of a run with bent rays: those over the model, the times by distance, and the steps."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tomoframe.arrays import Floats
from tomoframe.geometry import angle_between
from tomoframe.plots.colours import Style
from tomoframe.plots.maps import map_figure

_BLUE, _RED = "#2166ac", "#b2182b"
_MOST_POINTS = 20_000


def _draw_rays(axes: Axes, rays: pd.DataFrame, x: Floats, y: Floats) -> None:
    starts = np.flatnonzero(rays[["row", "ray"]].diff().ne(0).any(axis=1))[1:]
    lines = np.split(np.column_stack([x, y]), starts)
    axes.add_collection(
        LineCollection(lines, colors="black", linewidths=0.35, alpha=0.3), autolim=not axes.images
    )


def rays_figure(model: xr.Dataset, variable: str, rays: pd.DataFrame, style: Style) -> Figure:
    """Draw rays in a plane over the model, and any others from above and from the south."""
    if "x" in rays and "z" not in rays:
        figure = map_figure(model, [variable], [None], style)
        _draw_rays(figure.axes[0], rays, rays["x"].to_numpy(), rays["y"].to_numpy())
        return figure
    figure = Figure(figsize=(10, 4), dpi=130, layout="constrained")
    names = ("x", "y", "z") if "x" in rays else ("longitude", "latitude", "depth_km")
    east, north, down = (rays[name].to_numpy() for name in names)
    if "x" not in rays:
        east = (east - east[0] + 180) % 360 - 180 + east[0]
    for axes, values, name in zip(figure.subplots(1, 2), (north, down), names[1:], strict=True):
        _draw_rays(axes, rays, east, values)
        axes.autoscale()
        axes.locator_params("x", nbins=5)  # longitudes are long labels
        label = "Depth (km)" if name == "depth_km" else name.capitalize()
        axes.set(xlabel=names[0].capitalize(), ylabel=label)
        axes.yaxis.set_inverted(name == "depth_km")
    return figure


def times_figure(
    rows: pd.DataFrame, places: Mapping[str, Sequence[str]], radius: float | None
) -> Figure:
    """Draw observed and predicted times: along the line for each shot, or else against distance."""
    rows = rows.iloc[:: len(rows) // _MOST_POINTS + 1]
    source, receiver = (rows[list(places[end])].to_numpy(float) for end in ("source", "receiver"))
    predicted = (rows["reference_s"] + rows["predicted_s"]).to_numpy()
    observed = predicted + rows["residual_s"].to_numpy()
    factor, unit = (1000, "ms") if np.median(observed) < 0.5 else (1, "s")
    figure = Figure(figsize=(10, 4.2), dpi=130, layout="constrained")
    axes = figure.add_subplot(ylabel=f"Time ({unit})")
    axes.spines[["top", "right"]].set_visible(False)
    if radius is None and source.shape[1] == 2 and np.ptp(receiver[:, 0]) > np.ptp(receiver[:, 1]):
        shots = np.unique(source, axis=0, return_inverse=True)[1].ravel()
        for shot in range(shots.max() + 1):
            own = np.flatnonzero(shots == shot)
            own, colour = own[np.argsort(receiver[own, 0])], colormaps["tab10"](shot % 10)
            axes.plot(receiver[own, 0], factor * observed[own], ".", color=colour, markersize=3.5)
            axes.plot(receiver[own, 0], factor * predicted[own], color=colour, linewidth=0.8)
        axes.plot([], [], ".", color="0.3", label="Observed")
        axes.plot([], [], color="0.3", linewidth=0.8, label="Predicted")
        axes.set_xlabel("Place of the receiver; each shot has its colour")
    else:
        distance = np.linalg.norm(receiver - source, axis=1) if radius is None else None
        if radius is not None:
            distance = radius * angle_between(*source.T[:2], *receiver.T[:2])
        assert distance is not None
        speed = float(f"{np.percentile(distance / np.maximum(predicted, 1e-30), 90):.2g}") or 1.0
        for times, shade, size, label in (
            (observed, "0.65", 3, "Observed"),
            (predicted, _BLUE, 1, "Predicted"),
        ):
            reduced = factor * (times - distance / speed)
            axes.plot(
                distance, reduced, ".", color=shade, markersize=size, label=label, rasterized=True
            )
        axes.set(
            xlabel="Distance" + " (km)" * bool(radius),
            ylabel=f"Time − distance / {speed:g} ({unit})",
        )
    figure.legend(loc="outside upper right", ncols=2, frameon=False, markerscale=2.5)
    return figure


def steps_figure(misfits: Sequence[float]) -> Figure:
    figure = Figure(figsize=(9, 2.6), dpi=130, layout="constrained")
    axes = figure.add_subplot(xlabel="Step", ylabel="Rms of residual/σ")
    axes.plot(range(1, len(misfits) + 1), misfits, "o-", color=_BLUE, markersize=4)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def hypocentres_figure(events: pd.DataFrame) -> Figure:
    """Draw the events as they were listed and as they were found, from above and from the south."""
    place = list(events).index("rank") + 1  # whose columns are named by the kind of table
    listed = events.iloc[:, place : place + 3].to_numpy(float)
    found = events[["new_lat", "new_lon", "new_dep_km"]].to_numpy(float)
    figure = Figure(figsize=(10, 4.2), dpi=130, layout="constrained")
    above, aside = figure.subplots(1, 2)
    size = float(np.clip(60 / np.sqrt(len(events)), 1.5, 6))
    for (latitude, longitude, depth), colour, label in (
        (listed.T, "0.65", "Listed"),
        (found.T, _RED, "Found"),
    ):
        east = (longitude - listed[0, 1] + 180) % 360 - 180 + listed[0, 1]
        above.plot(east, latitude, ".", color=colour, markersize=size, label=label)
        aside.plot(east, depth, ".", color=colour, markersize=size)
    above.set(xlabel="Longitude", ylabel="Latitude")
    above.set_aspect(1 / max(np.cos(np.radians(listed[:, 0].mean())), 0.1), adjustable="datalim")
    aside.set(xlabel="Longitude", ylabel="Depth (km)")
    aside.invert_yaxis()
    for axes in (above, aside):
        axes.locator_params("x", nbins=5)
    figure.legend(loc="outside upper right", ncols=2, frameon=False, markerscale=8 / size)
    return figure
