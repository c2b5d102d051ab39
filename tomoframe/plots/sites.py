"""Where a survey's sources and receivers are, and their marks on a figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import Factory, frozen
from matplotlib.axes import Axes

from tomoframe.arrays import Floats

_MOST_ROWS = 200_000
_MOST_PLANES = 6
_MOST_IN_A_BOX = 1500  # more would hide the model, as the ends of a CT scan's rays do


@frozen(eq=False)
class Sites:
    """Distinct places. On a planet they are rows of latitude, longitude and depth in km.

    In a box they are rows of x, y and perhaps z. `planes` has x1, y1, x2 and y2 of each pair of
    boreholes, if all rays run between a few.
    """

    sources: Floats = Factory(lambda: np.empty((0, 3)))
    receivers: Floats = Factory(lambda: np.empty((0, 3)))
    planes: Floats = Factory(lambda: np.empty((0, 4)))


NOWHERE = Sites()


def sites_of(
    rows: pd.DataFrame, summary: Mapping[str, Any], events: pd.DataFrame | None, on_a_planet: bool
) -> Sites:
    """Return the sites of those sets of a result that lie on a planet, or of those in a box."""
    rows, found = rows.iloc[:: len(rows) // _MOST_ROWS + 1], []
    for one in summary.get("sets", ()):
        places = one.get("places", {})
        if all(places.get(end) for end in ("source", "receiver")) and one["rows"]:
            own = rows[rows["set"] == one["name"]] if len(summary["sets"]) > 1 else rows
            if one.get("is_on_a_planet", True) == on_a_planet and set(places["source"]) <= set(own):
                found.append((own, places, one.get("heights", [])))
    if not found:
        return NOWHERE
    if not on_a_planet:
        return _in_a_box(*found[0][:2])
    sources, receivers = [], []
    for own, places, heights in found:
        source, receiver = (_numbers(own[places[end]]) for end in ("source", "receiver"))
        depth = np.nan_to_num(_numbers(own[heights[:1]]).sum(axis=1) / -1000)
        receivers.append(np.column_stack([receiver[:, :2], depth]))
        if source.shape[1] == 3:
            sources.append(source)
        else:  # a surface wave's source is marked as a station, which it often is
            receivers.append(np.column_stack([source, 0 * depth]))
    if events is not None and "new_lat" in events:
        sources = [events[["new_lat", "new_lon", "new_dep_km"]].to_numpy(float)]
    return Sites(_distinct(np.vstack([NOWHERE.sources, *sources])), _distinct(np.vstack(receivers)))


def _numbers(columns: pd.DataFrame) -> Floats:
    return np.asarray(columns.apply(pd.to_numeric, errors="coerce"), dtype=float)


def _distinct(rows: Floats) -> Floats:
    return pd.DataFrame(rows).drop_duplicates().to_numpy()


def _in_a_box(rows: pd.DataFrame, places: Mapping[str, list[str]]) -> Sites:
    source, receiver = (_numbers(rows[places[end]]) for end in ("source", "receiver"))
    sources, receivers = _distinct(source), _distinct(receiver)
    if len(sources) + len(receivers) > _MOST_IN_A_BOX:
        return NOWHERE
    pairs = _distinct(np.hstack([source[:, :2], receiver[:, :2]]))
    if source.shape[1] < 3 or len(pairs) > 2 * _MOST_PLANES:
        return Sites(sources, receivers)
    planes = {tuple(np.ravel(sorted(map(tuple, pair.reshape(2, 2))))) for pair in pairs}
    return Sites(sources, receivers, np.array([p for p in sorted(planes) if p[:2] != p[2:]]))


def mark(axes: Axes, sources: Floats, receivers: Floats, inches: float = 6.0) -> None:
    """Draw sources as dots and receivers as triangles, given rows of x and y. Many are drawn small."""
    for places, marker, most, edge in ((sources, "o", 12, 0.0), (receivers, "v", 26, 0.4)):
        size = (
            float(np.clip(300 * inches / (len(places) + 1), 1.0 + 4 * (edge > 0), most))
            * inches
            / 6
        )
        limits = axes.get_xlim(), axes.get_ylim()
        axes.scatter(
            places[:, 0],
            places[:, 1],
            s=size,
            marker=marker,
            facecolors="white" if edge else "black",
            edgecolors="black",
            linewidths=edge,
            alpha=1.0 if edge else 0.6,
            zorder=4,
            clip_on=False,
        )
        axes.set(xlim=limits[0], ylim=limits[1])
