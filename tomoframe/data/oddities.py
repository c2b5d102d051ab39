"""Rows that are kept, but may be mistakes."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tomoframe.data.dataset import Data
from tomoframe.runtime.errors import warn
from tomoframe.runtime.spill import release
from tomoframe.runtime.threads import map_in_threads

_DEEPEST_EARTHQUAKE = 800.0  # km
_MARKS_OF_NO_VALUE = (-999.0, -9999.0, -99999.0, -12345.0, 9999.0, 99999.0)
_LIKE_AN_ERROR = re.compile(r"^(err|sig(ma)?(?![a-z])|std|unc)|err(or)?$", re.IGNORECASE)
_ODD, _ROWS_AT_ONCE = np.uint64(0x9E3779B97F4A7C15), 2**16


def warn_of_oddities(data: Data) -> int:
    """Warn of rows that are kept but may be mistakes, and return how many are duplicates."""
    repeats = _count_duplicates([*data.columns.values(), *[data.sigma] * data.has_sigma])
    if repeats:
        warn(f"{repeats:,} rows are duplicates of an earlier row, and are kept.", notice=True)
    for name in data.named("source", "depth"):
        if deep := int(np.sum(data[name] > _DEEPEST_EARTHQUAKE)):
            warn(
                f"{deep:,} rows have {name} above {_DEEPEST_EARTHQUAKE:g}; is it in metres, not km?"
            )
    for name in data.named("value"):
        found = np.flatnonzero(np.abs(data[name]) >= 999)
        found = found[np.isin(data[name][found], _MARKS_OF_NO_VALUE)]
        if len(found):
            warn(
                f"{data.origin.locate(data.positions[found[0]])}: {name} is {data[name][found[0]]:g}, "
                f"which often stands for no value ({len(found):,} such rows). If so, remove them."
            )
    unread = [name for name in map(str, data.origin.cells) if _LIKE_AN_ERROR.search(name)]
    if unread and not data.has_sigma and unread[0] not in data.vocabulary.columns:
        warn(
            f"The column {unread[0]!r} is not read as the errors. If it holds them, in the unit of "
            "the value column, map it to sigma with data.columns."
        )
    return repeats


def _count_duplicates(columns: list[NDArray[Any]]) -> int:
    """Return how many rows repeat an earlier one.

    Only rows whose numbers have the same hash can be equal, and those are few.
    """
    numbers = [column for column in columns if column.dtype == np.float64]
    hashes = np.zeros(len(columns[0]), dtype=np.uint64)

    def fill(first: int) -> None:
        part = hashes[first : first + _ROWS_AT_ONCE]
        for column in numbers:
            part ^= column[first : first + _ROWS_AT_ONCE].view(np.uint64)
            part ^= part >> np.uint64(32)
            part *= _ODD

    for _ in map_in_threads(fill, range(0, len(hashes), _ROWS_AT_ONCE)):
        release()
    short = hashes.view(np.uint32)[int(np.little_endian) :: 2]  # which sort several times faster
    ranked = np.sort(short)
    repeated = ranked[1:][ranked[1:] == ranked[:-1]]
    shift = max(26 - len(repeated).bit_length(), 8)
    is_repeated = np.zeros(2 ** (32 - shift), dtype=bool)
    is_repeated[repeated >> shift] = True
    suspects = np.flatnonzero(is_repeated[short >> shift])
    keys = [hashes, *(column for column in columns if column.dtype != np.float64)]
    rows = pd.DataFrame(
        {i: pd.Series(key[suspects], dtype=key.dtype) for i, key in enumerate(keys)}
    )
    return int(rows.duplicated().sum())
