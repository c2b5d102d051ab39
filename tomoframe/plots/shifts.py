"""The figure of how far the events have moved."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tomoframe.geometry import to_cartesian, to_geographic
from tomoframe.plots.canvas import world_axes


def shifts_figure(events: pd.DataFrame) -> Figure:
    """Draw arrows, to a scale of their own, beside histograms of the shifts in depth and time."""
    figure = Figure(figsize=(11, 4.6), dpi=130, layout="constrained")
    panels = figure.subplot_mosaic("md;mt", width_ratios=[2.4, 1])
    place = list(events).index("rank") + 1  # whose columns are named by the kind of table
    latitude, longitude = events.iloc[:, place : place + 2].to_numpy().T
    axes, trace = world_axes(
        panels["m"], pd.DataFrame({"latitude": latitude, "longitude": longitude})
    )
    up, east = to_cartesian(latitude, longitude), to_cartesian(0.0, longitude + 90)
    shift = (
        events[["dnorth_km"]].to_numpy() * np.cross(up, east)
        + events[["deast_km"]].to_numpy() * east
    )
    length = np.linalg.norm(shift, axis=1)
    # The direction on the map is that of a very short step.
    ahead = up + 1e-7 * shift / np.maximum(length, 1e-30)[:, None]
    start, end = (np.vstack(trace(*to_geographic(points)[:2])) for points in (up, ahead))
    typical = float(f"{np.median(length) or 1:.1g}")
    drawn = np.minimum(length, 4 * typical) / np.maximum(np.linalg.norm(end - start, axis=1), 1e-30)
    arrows = axes.quiver(
        *start.T,
        *((end - start).T * drawn),
        scale=60 * typical,
        scale_units="width",
        width=0.002,
        color="#b2182b",
    )
    axes.set_title("Shifts of the epicentres, cut off at four times the key", size=10)
    axes.quiverkey(arrows, 0.05, 0.97, typical, f"{typical:g} km", labelpos="E")
    for key, column, label in (
        ("d", "ddepth_km", "Deeper by (km)"),
        ("t", "dtime_s", "Later by (s)"),
    ):
        reach = float(np.percentile(np.abs(events[column]), 95)) * 1.5 or 1.0
        panels[key].hist(
            np.clip(events[column], -reach, reach), 41, range=(-reach, reach), color="#2166ac"
        )
        panels[key].set(xlabel=label, ylabel="Events")
    return figure
