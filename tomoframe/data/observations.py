"""From one or more tables of one kind to Data."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.arrays import Floats, Ints
from tomoframe.data.columns import LABELS, Observed
from tomoframe.data.dataset import MAJOR, Data, Origin
from tomoframe.data.frames import stacked
from tomoframe.data.parsers.numerals import with_plain_numbers
from tomoframe.data.parsers.raw_tables import RawTable
from tomoframe.data.units import Arrays, in_declared_units
from tomoframe.data.validation import checked_columns, checked_numbers
from tomoframe.data.vocabulary import Vocabulary
from tomoframe.geometry.spherical import geocentric_latitude
from tomoframe.runtime.errors import InputError, PluginError
from tomoframe.runtime.heap import trim_heap
from tomoframe.runtime.spill import is_long, spilled


class Errors(NamedTuple):
    """The error of a table's rows if it gives none, and a factor on its errors, or on 1."""

    given: float | None = None
    scale: float | None = None


def data_of(
    tables: Sequence[RawTable],
    kind: Vocabulary,
    errors: Sequence[Errors],
    *,
    geocentric: bool = False,
    need_values: bool = True,
) -> Data:
    """Check and join tables that have the columns of a kind. Bad rows are only noted."""
    if is_long(sum(len(table.cells) for table in tables)):
        trim_heap()
    tables = [evolve(t, cells=with_plain_numbers(t.cells, kind, t.name, t.lines)) for t in tables]
    faults: dict[int, str] = {}
    parts, first = [], 0
    for table, (given, _) in zip(tables, errors, strict=True):
        columns, found = _columns_of(table, kind, given, geocentric, need_values)
        faults |= {first + row: reason for row, reason in found.items()}
        first += len(table.cells)
        parts.append(columns)
    sound = np.ones(first, dtype=bool)
    sound[list(faults)] = False
    columns = _join(parts, kind) if len(parts) > 1 else parts[0]
    if faults:
        columns = {name: spilled(column[sound]) for name, column in columns.items()}
    origin, positions = _origin(tables), spilled(np.flatnonzero(sound))
    observed = _observed(columns, kind)
    values, totals = _values_and_totals(observed, len(positions))
    sigma = _sigma(observed, errors, origin, positions, kind, need_values)
    data = Data(
        kind=kind.name,
        units=kind.columns[kind.chief_values[0]].units
        if observed.units is None
        else observed.units,
        columns={name: c for name, c in columns.items() if name not in kind.named("error")},
        values=spilled(values),
        totals=spilled(totals),
        sigma=spilled(np.ones(len(values)) if sigma is None else sigma),
        has_sigma=sigma is not None,
        geocentric=geocentric,
        events=spilled(_number_events(kind, columns)),
        positions=positions,
        origin=origin,
        faults=faults,
        vocabulary=kind,
    )
    return data.reject(_absurd(data, columns)) if need_values else data


def _columns_of(
    table: RawTable, kind: Vocabulary, given: float | None, geocentric: bool, need_values: bool
) -> tuple[Arrays, dict[int, str]]:
    columns, faults = checked_columns(table, kind, need_values)
    for name in columns.keys() & kind.named(None, "latitude") if geocentric else ():
        columns[name] = spilled(geocentric_latitude(columns[name]))
    columns, errors = in_declared_units(columns, kind, table.name), kind.named("error")
    low, high = kind.columns[errors[0]].limits
    if given is not None and not (isinstance(given, int | float) and low <= given <= high):
        raise InputError(
            f"data.sigma is {given!r}; give a number above 0 ({low:g} to {high:g}) without quotes, "
            'or in a recipe "auto" or "stated".'
        )
    if given is not None and not columns.keys() & errors:
        columns[errors[0]] = np.full(len(table.cells), given, dtype=float)
    return columns, faults


def _join(parts: list[Arrays], kind: Vocabulary) -> Arrays:
    """Return the columns of all. Where one table lacks a column, its rows get NaN or empty text."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        blank = np.array([np.nan]) if name in kind.numeric else np.array([""], dtype=object)
        pieces = [part[name] if name in part else blank.repeat(len(part[MAJOR])) for part in parts]
        joined[name] = spilled(np.concatenate(pieces))
    return joined


def _observed(columns: Arrays, kind: Vocabulary) -> Observed:
    """Return what the kind makes of the columns; by default, the values and errors as they stand."""
    values = [kind.columns[name] for name in kind.chief_values if name in columns]
    if values and len(columns[MAJOR]) and (own := getattr(kind.table, "observed", None)):
        with np.errstate(all="ignore"):
            observed = own(columns)
        if not isinstance(observed, Observed):
            raise PluginError(
                f"The table of {kind.name} must return a tf.Observed from `observed`."
            )
        return observed

    def any_of(names: Sequence[str]) -> Floats | None:
        found = [columns[name] for name in names if name in columns]
        return reduce(np.fmax, found) if found else None

    return Observed(
        whole=any_of([column.name for column in values if not column.is_delay]),
        delays=any_of([column.name for column in values if column.is_delay]),
        sigma=any_of(kind.named("error")),
        units=values[0].units if values else None,
    )


def _values_and_totals(observed: Observed, count: int) -> tuple[Floats, Floats]:
    totals = np.full(count, np.nan) if observed.whole is None else observed.whole
    if (delays := observed.delays) is None:
        return totals.copy(), totals
    return np.where(np.isnan(delays), totals, delays), totals


def _sigma(
    observed: Observed,
    errors: Sequence[Errors],
    origin: Origin,
    positions: Ints,
    kind: Vocabulary,
    need_values: bool,
) -> Floats | None:
    """Return each row's error times its table's scale, or None if no table has any."""
    if observed.sigma is None and not any(scale for _, scale in errors):
        return None
    sigma = np.full(len(positions), np.nan) if observed.sigma is None else np.array(observed.sigma)
    edges = np.searchsorted(positions, np.searchsorted(origin.file_of_row, range(len(errors) + 1)))
    known = {}
    for number, (_, scale) in enumerate(errors):
        if len(own := sigma[edges[number] : edges[number + 1]]):
            known[bool(scale) or not np.isnan(own).all()] = origin.files[number]
            own[:] = np.nan_to_num(own, nan=1.0) * (scale or 1.0)
    if need_values and len(known) > 1:
        raise InputError(
            f"{known[True]} has {kind.named('error')[0]} and {known[False]} has not. Add the column, "
            "or set data.sigma."
        )
    return sigma if True in known else None


def _absurd(data: Data, columns: Arrays) -> dict[int, str]:
    """Return the rows whose datum or error was within limits as given, but is not as converted."""
    chief, *others = data.vocabulary.named("error")
    faults = {}
    if stated := [name for name in others if name in columns]:
        column = evolve(data.vocabulary.columns[chief], name=f"{stated[0]}, as {chief},")
        faults = checked_numbers(column, pd.Series(data.sigma))[1]
    unknown = np.flatnonzero(~np.isfinite(data.values)).tolist()
    return dict.fromkeys(unknown, "its columns give no finite value") | faults


def _number_events(kind: Vocabulary, columns: Arrays) -> Ints:
    """Return each row's event, by its name or else its source. With neither, each row is its own."""
    label, count = LABELS["source"], len(columns[MAJOR])
    keys = {name: columns[name] for name in kind.named("source") if name in columns}
    if not keys:
        return np.arange(count)
    if label in keys:
        named = keys.pop(label) != ""
        keys = {name: np.where(named, 0.0, key) for name, key in keys.items() if not named.all()}
        keys[label] = columns[label]
    # Only the first of a run of rows with one source is looked up.
    starts = np.ones(count, dtype=bool)
    starts[1:] = np.any([key[1:] != key[:-1] for key in keys.values()], axis=0)
    at = np.flatnonzero(starts)
    firsts = pd.DataFrame({name: key[at] for name, key in keys.items()}, copy=False)
    numbers = firsts.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    return np.repeat(numbers, np.diff(at, append=count))


def _origin(tables: Sequence[RawTable]) -> Origin:
    lines = [table.lines for table in tables]
    return Origin(
        cells=stacked([table.cells for table in tables]),
        files=tuple(table.name for table in tables),
        file_of_row=spilled(
            np.repeat(np.arange(len(tables)), [len(table.cells) for table in tables])
        ),
        lines=spilled(np.concatenate(lines) if len(lines) > 1 else lines[0]),
        checksums=tuple(table.checksum for table in tables),
    )
