"""Figures of rays, kernels and the matrix."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from tomoframe.arrays import Sparse
from tomoframe.plots.canvas import world_axes


def paths_figure(paths: pd.DataFrame, radius: float) -> Figure:
    """Draw rays from above, and for body waves also from the side."""
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    rays = [ray for _, ray in paths.groupby(["row", "ray"])]
    style = {"linewidths": 0.6, "alpha": max(min(1.0, 30 / len(rays)), 0.1), "colors": "#b2182b"}
    if "x" in paths:
        axes = figure.add_subplot(xlabel="x", ylabel="y", aspect="equal")
        axes.add_collection(LineCollection([ray[["x", "y"]].to_numpy() for ray in rays], **style))  # type: ignore[arg-type]
        axes.autoscale()
        return figure
    deep = bool(paths["depth_km"].max() > 0)
    axes, trace = world_axes(figure.add_subplot(1, 1 + deep, 1), paths)
    lines = [
        piece
        for ray in rays
        for piece in trace(ray["latitude"].to_numpy(), ray["longitude"].to_numpy())
    ]
    axes.add_collection(LineCollection(lines, **style), autolim=False)  # type: ignore[arg-type]
    if deep:
        side = figure.add_subplot(1, 2, 2, aspect="equal", xlabel="km", ylabel="km")
        curves = [
            (radius - ray["depth_km"]) * np.exp(1j * np.radians(ray["distance_deg"]))
            for ray in rays
        ]
        curves = [np.column_stack([np.imag(curve), np.real(curve)]) for curve in curves]
        side.add_collection(LineCollection(curves, **style))  # type: ignore[arg-type]
        rim = np.linspace(0, np.radians(paths["distance_deg"].max()), 200)
        side.plot(radius * np.sin(rim), radius * np.cos(rim), color="black", linewidth=0.8)
    return figure


def points_figure(points: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes, trace = world_axes(figure.add_subplot(), points)
    x, y = np.vstack(trace(points["latitude"].to_numpy(), points["longitude"].to_numpy())).T
    axes.scatter(
        x, y, s=max(20 / (1 + len(x) / 300), 0.5), color="#b2182b", linewidths=0, rasterized=True
    )
    axes.set_title(f"Pierce points at {points['depth_km'].iloc[0]:g} km")
    return figure


def kernel_figure(section: xr.DataArray) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.add_subplot()
    distance, other = np.meshgrid(section["distance"], section[section.dims[0]])
    if "depth" in section.dims:
        angle, radius = np.radians(distance - distance.mean()), section.attrs["radius_km"] - other
        x, y = radius * np.sin(angle), radius * np.cos(angle)
        axes.plot(x[0], y[0], color="black", linewidth=0.8)
        axes.set(aspect="equal", xlabel="km", ylabel="km from the centre")
    else:
        x, y = distance, other
        axes.set(xlabel="Distance (degrees)", ylabel="Offset (km)")
    sizes = np.abs(section.to_numpy())
    limit = np.percentile(sizes[sizes > 1e-4 * sizes.max()], 90)
    mesh = axes.pcolormesh(
        x, y, section, shading="gouraud", cmap="RdBu", vmin=-limit, vmax=limit, rasterized=True
    )
    figure.colorbar(
        mesh, ax=axes, label=f"Kernel ({section.attrs['units']})", extend="both", shrink=0.8
    )
    return figure


def matrix_figure(matrix: Sparse) -> Figure:
    """Draw the share of nonzero entries in each block of the matrix."""
    bins = [min(size, 600) for size in matrix.shape]
    counts = np.zeros(bins)
    for block, first in enumerate(starts := np.arange(bins[0]) * matrix.shape[0] // bins[0]):
        stop = starts[block + 1] if block + 1 < bins[0] else matrix.shape[0]
        columns = matrix.indices[matrix.indptr[first] : matrix.indptr[stop]].astype(np.int64)
        counts[block] = np.bincount(columns * bins[1] // matrix.shape[1], minlength=bins[1]) / (
            stop - first
        )
    figure = Figure(figsize=(7, 6), layout="constrained")
    axes = figure.add_subplot(xlabel="Unknown", ylabel="Row", title=f"{matrix.nnz:,} entries")
    shares = np.ma.masked_equal(counts * bins[1] / matrix.shape[1], 0)
    image = axes.imshow(
        shares,
        extent=(0, matrix.shape[1], matrix.shape[0], 0),
        aspect="auto",
        norm=LogNorm(),
        interpolation="none",
    )
    figure.colorbar(image, ax=axes, label="Share of entries that are not zero")
    return figure
