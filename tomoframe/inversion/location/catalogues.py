"""Tell events and stations apart, and list what was found for each."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.data import Data
from tomoframe.data.columns import LABELS
from tomoframe.forward.sources import displaced
from tomoframe.geometry import EARTH_RADIUS, to_cartesian
from tomoframe.geometry.spherical import geocentric_latitude, geographic_latitude
from tomoframe.inversion.location.statics import Location, Shifts, Statics
from tomoframe.runtime.errors import InputError, warn

_SHIFTS = ("dnorth_km", "deast_km", "ddepth_km", "dtime_s")
_LINEAR_RANGE = 100.0  # km


def statics_of(settings: Location, data: Data, derivatives: Floats) -> Statics:
    """Return the terms of these rows, given their derivatives by the sources' shifts."""
    if not (settings.moves_events and settings.hypocentres):
        derivatives = np.outer(np.nan_to_num(derivatives[:, 3], nan=1.0), [0, 0, 0, 1])
    if np.isnan(derivatives).any():
        raise InputError("[location] needs body waves, and a kernel that gives source derivatives.")
    event: Ints = pd.factorize(data.events)[0]
    station = station_numbers(data, settings.by_wave)
    if data.relative:
        event = _split(event, _phases(data))
    if settings.moves_events:
        _warn_of_namesakes(data, "source", event)
    if settings.stations:
        _warn_of_namesakes(data, "receiver", station)
    depths = data.place("source")[2][_firsts(event)]
    return Statics(settings, derivatives, event, station, depths, derivatives[:, 3].copy())


def station_numbers(data: Data, by_wave: bool) -> Ints:
    """Return a number for each row's station, or for its station and wave."""
    station: Ints = pd.factorize(_listed(data, "receiver").iloc[:, 0])[0]
    return _split(station, _waves(data)) if by_wave and len(data) else station


def _split(numbers: Ints, labels: "pd.Series[str]") -> Ints:
    """Return new numbers, which are shared only by rows that share a label too."""
    codes = pd.factorize(labels)[0]
    split: Ints = pd.factorize(numbers * (codes.max() + 1) + codes)[0]
    return split


def _phases(data: Data) -> "pd.Series[str]":
    return pd.Series(data[data.named(None, "phase")[0]], dtype="category")


def _waves(data: Data) -> "pd.Series[str]":
    """Return whether each row reaches its station as a P wave or as an S wave."""
    return _phases(data).map(lambda name: "S" if re.search("S[^PS]*$|^s$", name) else "P")


def _listed(data: Data, role: str) -> pd.DataFrame:
    """Return each row's label and place. A row without a label is called after its place."""
    name, places = LABELS[role], data.named(role, "latitude", "longitude", "depth")
    frame = pd.DataFrame({key: data[key] for key in places})
    frame[places[0]] = _as_read(data[places[0]], data)
    codes, distinct = pd.MultiIndex.from_frame(frame).factorize()
    made = np.array([_name_of(*place) for place in distinct], dtype=object)[codes]
    given = data[name] if name in data.columns else np.full(len(data), "", dtype=object)
    frame.insert(0, name, np.where(given == "", made, given))
    return frame


def _as_read(latitude: Floats, data: Data) -> Floats:
    return geographic_latitude(latitude).round(10) if data.geocentric else latitude


def _name_of(latitude: float, longitude: float, *depth: float) -> str:
    """Return a place as a name, with no minus, which a spreadsheet would take for a formula.

    >>> _name_of(-55.3, -128.92, 14.7)
    '55.3S 128.92W 14.7km'
    """
    angles = (latitude, "NS"), (longitude, "EW")
    words = [f"{abs(angle):.10g}{sides[int(angle < 0)]}" for angle, sides in angles]
    return " ".join([*words, *(f"{km:.10g}km" for km in depth)])


def _warn_of_namesakes(data: Data, role: str, numbers: Ints) -> None:
    latitude, longitude, *_ = data.place(role)
    places = to_cartesian(latitude, longitude, EARTH_RADIUS)
    apart = np.linalg.norm(places - places[_firsts(numbers)][numbers], axis=1) > _LINEAR_RANGE
    if apart.any():
        warn(
            f"{len(np.unique(numbers[apart])):,} labels in the column {LABELS[role]} are each used "
            f"at places over {_LINEAR_RANGE:g} km apart, and share one term. Make the labels unique."
        )


def _firsts(numbers: Ints) -> Ints:
    return np.unique(numbers, return_index=True)[1]


def _catalogue(
    data: Data, role: str, numbers: Ints, found: dict[str, Floats | Ints]
) -> pd.DataFrame:
    listed = _listed(data.take(_firsts(numbers)), role)
    return pd.concat([listed.iloc[:, :1].assign(**found), listed.iloc[:, 1:]], axis=1)


def event_table(
    statics: Statics, shifts: Shifts, data: Data, row_scale: Floats, spread: float, radius: float
) -> pd.DataFrame:
    """Return events.csv. The errors take the model as known, and are multiplied by `spread`."""
    terms, rows = statics.event_terms(row_scale), np.bincount(statics.event)
    errors = spread * np.sqrt(np.diagonal(terms.covariance, axis1=1, axis2=2))
    # Differential times know nothing of the origin time, and are none the worse for it.
    felt = np.transpose([np.bincount(statics.event, np.abs(column)) > 0 for column in statics.H.T])
    ranks = terms.ranks
    deficient = ranks < felt.sum(axis=1)
    errors[(deficient[:, None] | ~felt) & (not terms.has_prior)] = np.nan
    _warn_of_wild(shifts.events, statics.depths)
    if statics.settings.hypocentres and not terms.has_prior:
        _warn_of_weak(deficient | (rows <= ranks))
    names = *_SHIFTS, *(f"{name}_std" for name in _SHIFTS), "rows", "rank"
    columns = *shifts.events.T, *errors.T, rows, ranks
    table = _catalogue(data, "source", statics.event, dict(zip(names, columns, strict=True)))
    if statics.settings.hypocentres:
        moved = displaced(data.take(_firsts(statics.event)), shifts.events[:, :3], radius)
        latitude, longitude, depth = moved.place("source")
        listed = table[data.named("source", "longitude")[0]]
        longitude = listed + (longitude - listed + 180) % 360 - 180
        table = table.assign(new_lat=_as_read(latitude, data), new_lon=longitude, new_dep_km=depth)
    if data.relative:
        table["phase"] = _phases(data).to_numpy()[_firsts(statics.event)]
    return table


def station_table(
    statics: Statics, shifts: Shifts, data: Data, row_scale: Floats, spread: float
) -> pd.DataFrame:
    """Return stations.csv. The errors take all else as known, and are multiplied by `spread`."""
    weights = np.bincount(statics.station, (row_scale * statics.at_station) ** 2)
    errors = spread / np.sqrt(weights + statics.settings.station_s**-2)
    found = {"term_s": shifts.stations, "term_s_std": errors, "rows": np.bincount(statics.station)}
    table = _catalogue(data, "receiver", statics.station, found)
    if statics.settings.by_wave:
        table["wave"] = _waves(data).to_numpy()[_firsts(statics.station)]
    return table


def listed_terms(
    data: Data, events: pd.DataFrame | None, stations: pd.DataFrame | None
) -> tuple[Data, Floats, Floats]:
    """Return the shifts and station term that two catalogues have for each row, or else zeros.

    The rows come back with their events where the catalogue lists them, as the shifts start there.
    """

    def looked_up(table: pd.DataFrame | None, role: str, names: Sequence[str]) -> Floats:
        if table is None:
            return np.full((len(data), len(names)), np.nan)
        keys = {LABELS[role]: _listed(data, role).iloc[:, 0].astype(str)}
        keys |= {"phase": _phases(data).astype(str)} if "phase" in table else {}
        keys |= {"wave": _waves(data).astype(str)} if "wave" in table else {}
        known = table.astype(dict.fromkeys(keys, str)).drop_duplicates(list(keys))
        return pd.DataFrame(keys).merge(known, how="left")[list(names)].to_numpy(float)

    names = data.named("source", "latitude", "longitude", "depth")
    shifts, place = np.split(looked_up(events, "source", [*_SHIFTS, *names]), [4], axis=1)
    place[:, 0] = geocentric_latitude(place[:, 0]) if data.geocentric else place[:, 0]
    moves = np.nan_to_num(shifts[:, :3]).any(axis=1)
    columns = {
        name: np.where(moves, at, data[name]) for name, at in zip(names, place.T, strict=True)
    }
    terms = looked_up(stations, "receiver", ["term_s"])[:, 0]
    moved = evolve(data, columns={**data.columns, **columns})
    return moved, np.nan_to_num(shifts), np.nan_to_num(terms)


def _warn_of_wild(shifts: Floats, depths: Floats) -> None:
    far = np.linalg.norm(shifts[:, :3], axis=1) > _LINEAR_RANGE
    in_the_air = np.maximum(depths, 0) + shifts[:, 2] < -1e-9
    if wild := int(np.sum(far | in_the_air)):
        warn(
            f"{wild:,} of {len(shifts):,} events would move above the surface or by more than "
            f"{_LINEAR_RANGE:g} km, which only says that they are poorly fixed. Set "
            "location.depth_km and location.horizontal_km to hold them."
        )


def _warn_of_weak(is_weak: Bools) -> None:
    if is_weak.any():
        warn(
            f"{is_weak.sum():,} of {len(is_weak):,} events have too few or too alike rows both to be "
            "located and to inform the model; see `rows` and `rank` in events.csv. Priors on the "
            "shifts would help."
        )
