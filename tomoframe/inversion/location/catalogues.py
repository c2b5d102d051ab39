"""Event and station terms in a run: what goes in, the tables that come out, and moving the events."""

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.data import Data
from tomoframe.forward.jacobian import Sensitivity
from tomoframe.geometry import EARTH_RADIUS, to_cartesian, to_geographic
from tomoframe.inversion.linear import Inversion
from tomoframe.inversion.location.statics import Locating, Location
from tomoframe.recipe.forward_problem import Prepared, prepare
from tomoframe.runtime.errors import InputError, warn

_SHIFTS = ("dnorth_km", "deast_km", "ddepth_km", "dtime_s")
_LINEAR_RANGE = 100.0  # km
_LONGEST_MOVE = 30.0  # km in one iteration; a poorly fixed event could otherwise leave the model


@frozen(eq=False)
class Located:
    """The tables of a result, and by row the delay from each kind of term and the shifts."""

    events: pd.DataFrame | None
    stations: pd.DataFrame | None
    delays: dict[str, Floats]
    shifts: Floats


def _labels(data: Data, name: str, places: tuple[str, ...]) -> pd.DataFrame:
    """Return each row's label and place. A row without a label is called after its place."""
    frame = pd.DataFrame({key: data[key] for key in places})
    codes, distinct = pd.MultiIndex.from_frame(frame).factorize()
    made = np.array([_name_of(*place) for place in distinct], dtype=object)[codes]
    given = data[name] if name in data.columns else np.full(len(data), "", dtype=object)
    frame.insert(0, name, np.where(given == "", made, given))
    return frame


def _name_of(latitude: float, longitude: float, *depth: float) -> str:
    """A leading minus would be taken for a formula by a spreadsheet.

    >>> _name_of(-55.3, -128.92, 14.7)
    '55.3S 128.92W 14.7km'
    """
    angles = (latitude, "NS"), (longitude, "EW")
    words = [f"{abs(angle):.10g}{sides[int(angle < 0)]}" for angle, sides in angles]
    return " ".join([*words, *(f"{km:.10g}km" for km in depth)])


def locating(settings: Location, data: Data, matrix: Sensitivity) -> Locating | None:
    if not settings.is_on:
        return None
    if np.isnan(matrix.source_derivatives).any():
        raise InputError("[location] needs body waves, and a kernel that gives source derivatives.")
    station = pd.factorize(_labels(data, "station", ("stlat", "stlon"))["station"])[0]
    event = pd.factorize(data.events)[0]
    if settings.method != "none":
        _warn_of_namesakes("event", event, to_cartesian(data["evlat"], data["evlon"], EARTH_RADIUS))
    if settings.stations:
        _warn_of_namesakes(
            "station", station, to_cartesian(data["stlat"], data["stlon"], EARTH_RADIUS)
        )
    return Locating(settings, matrix.source_derivatives, event, station)


def _warn_of_namesakes(name: str, numbers: Ints, places: Floats) -> None:
    apart = np.linalg.norm(places - places[_firsts(numbers)][numbers], axis=1) > _LINEAR_RANGE
    if apart.any():
        warn(
            f"{len(np.unique(numbers[apart])):,} labels in the column {name} are each used at places "
            f"over {_LINEAR_RANGE:g} km apart, and share one term. Make the labels unique."
        )


def _firsts(numbers: Ints) -> Ints:
    return np.unique(numbers, return_index=True)[1]


def located(problem: Locating, inversion: Inversion, data: Data, unexplained: Floats) -> Located:
    """`unexplained` is what the model alone leaves of the delays. Errors are given the model."""
    settings, scale, terms = problem.settings, inversion.system.row_scale, inversion.station_terms
    moves_events, delays = settings.method != "none", {}
    if settings.stations:
        # A constant trades with the origin times, which take it unless they have a prior.
        terms = terms - terms.mean() * (moves_events and settings.time_s is None)
        delays["station_s"] = problem.station_columns() @ terms
    events, shifts = problem.terms(scale), np.zeros((problem.event.max() + 1, 4))
    if moves_events:
        shifts = events.shifts(unexplained - delays.get("station_s", 0))
        delays["event_s"] = events.delays(shifts)
    misfit = np.sum((scale * (unexplained - sum(delays.values()))) ** 2)
    spread = 1.0 if data.has_sigma else np.sqrt(misfit / max(inversion.system.freedom, 1))

    event_table = station_table = None
    if moves_events:
        errors = spread * np.sqrt(np.diagonal(events.covariance, axis1=1, axis2=2))
        ranks = events.ranks
        # Differential times know nothing of the origin time, and are none the worse for it.
        felt = np.transpose(
            [np.bincount(problem.event, np.abs(column)) > 0 for column in problem.H.T]
        )
        deficient = ranks < felt.sum(axis=1)
        errors[(deficient[:, None] | ~felt) & (not events.has_prior)] = np.nan
        listed = _labels(data, "event", ("evlat", "evlon", "evdep_km")).iloc[_firsts(problem.event)]
        columns = dict(
            zip(
                [*_SHIFTS, *(f"{name}_std" for name in _SHIFTS)],
                [*shifts.T, *errors.T],
                strict=True,
            )
        )
        event_table = listed[["event"]].assign(
            **columns, rows=np.bincount(problem.event), rank=ranks
        )
        event_table = event_table.join(listed.drop(columns="event")).reset_index(drop=True)
        _warn_of_weak(event_table, deficient, events.has_prior)
    if settings.stations:
        weights = np.bincount(problem.station, (scale * problem.H[:, 3]) ** 2)
        listed = _labels(data, "station", ("stlat", "stlon")).iloc[_firsts(problem.station)]
        errors = spread / np.sqrt(weights + settings.station_s**-2)
        station_table = listed[["station"]].assign(
            term_s=terms, term_s_std=errors, rows=np.bincount(problem.station)
        )
        station_table = station_table.join(listed.drop(columns="station")).reset_index(drop=True)
    return Located(event_table, station_table, delays, shifts[problem.event])


def _warn_of_weak(events: pd.DataFrame, deficient: Bools, has_prior: bool) -> None:
    far = np.linalg.norm(events[list(_SHIFTS[:3])], axis=1) > _LINEAR_RANGE
    in_the_air = np.maximum(events["evdep_km"], 0) + events["ddepth_km"] < 0
    if wild := int(np.sum(far | in_the_air)):
        warn(
            f"{wild:,} of {len(events):,} events would move above the surface or by more than "
            f"{_LINEAR_RANGE:g} km, which only says that they are poorly fixed. Set location.depth_km "
            "and location.horizontal_km to hold them."
        )
    weak = int(np.sum(deficient | (events["rows"] <= events["rank"])))
    if weak and not has_prior:
        warn(
            f"{weak:,} of {len(events):,} events have too few or too alike rows both to be located and "
            "to inform the model; see `rows` and `rank` in events.csv. Priors on the shifts would help."
        )


def next_offsets(data: Data, offsets: Floats, shifts: Floats) -> Floats:
    """Return the km (north, east, down) from each row's listed source at which to trace next."""
    step = shifts[:, :3] - offsets
    step *= _LONGEST_MOVE / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), _LONGEST_MOVE)
    moved: Floats = offsets + step
    moved[:, 2] = np.maximum(moved[:, 2], -np.maximum(data["evdep_km"], 0))
    return moved


def traced_from(prepared: Prepared, offsets: Floats) -> tuple[Prepared, Floats]:
    """Return the problem linearised about moved sources, and the offsets of the rows that remain."""
    data, old = prepared.data, prepared.matrix
    totals = np.where(np.isnan(data.totals), data.values + old.reference, data.totals)
    data = evolve(data, totals=totals)
    moved = prepare(prepared.plan, _displaced(data, offsets), None, prepared.ranks, moved=True)
    keep, matrix = np.isin(data.positions, moved.data.positions), moved.matrix
    # The moves so far go back into the delays, so that the unknown is still the whole shift.
    moves = np.sum(matrix.source_derivatives[:, :3] * offsets[keep], axis=1)
    matrix.delays = matrix.delays + moves
    return evolve(moved, data=evolve(data.take(keep), faults=moved.data.faults)), offsets[keep]


def as_listed(listed: Prepared, last: Prepared, found: Located) -> tuple[Prepared, Located]:
    """Return the last problem with the delays of the first; the difference is due to the moves."""
    keep, matrix = np.isin(listed.data.positions, last.data.positions), last.matrix
    delays = listed.matrix.delays[keep]
    found = evolve(
        found, delays=found.delays | {"event_s": found.delays["event_s"] + delays - matrix.delays}
    )
    matrix.delays, matrix.reference = delays, listed.matrix.reference[keep]
    return evolve(
        last, corrections={name: values[keep] for name, values in listed.corrections.items()}
    ), found


def _displaced(data: Data, offsets: Floats) -> Data:
    up, east = to_cartesian(data["evlat"], data["evlon"]), to_cartesian(0.0, data["evlon"] + 90)
    depth = np.maximum(data["evdep_km"], 0)  # where the rays started
    radius = (EARTH_RADIUS - depth)[:, None]
    places = radius * up + offsets[:, :1] * np.cross(up, east) + offsets[:, 1:2] * east
    latitude, longitude, _ = to_geographic(places)
    moved = {"evlat": latitude, "evlon": longitude, "evdep_km": depth + offsets[:, 2]}
    return evolve(data, columns={**data.columns, **moved})
