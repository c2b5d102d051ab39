"""Join and thin out tables a column at a time, so that a very long one is never whole in memory."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from tomoframe.arrays import Ints
from tomoframe.runtime import spill


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return frames one under another, with the columns of all."""
    if len(frames) == 1:
        return frames[0]
    names = dict.fromkeys(name for frame in frames for name in frame)
    return pd.DataFrame({name: _spilled(_column(frames, name)) for name in names}, copy=False)


def _column(frames: Sequence[pd.DataFrame], name: Any) -> "pd.Series[Any]":
    if not all(name in frame for frame in frames):
        return pd.concat([frame.filter([name]) for frame in frames], ignore_index=True).iloc[:, 0]
    parts: list[pd.Series[Any]] = [frame[name] for frame in frames]
    if all(part.dtype == "category" for part in parts):
        with suppress(TypeError):  # their categories differ in type
            return pd.Series(union_categoricals(parts))
    return pd.concat(parts, ignore_index=True)


def taken(frame: pd.DataFrame, rows: Ints, coded: Collection[str]) -> pd.DataFrame:
    """Return some rows. The `coded` columns, parsed as categories for speed, come back as text."""
    is_whole = spill.is_long(len(rows)) and len(rows) == len(frame) and (rows[1:] > rows[:-1]).all()
    columns = {}
    for name, column in frame.items():
        column = column if is_whole else column.iloc[rows].reset_index(drop=True)
        is_label = name in coded and column.dtype == "category"
        columns[name] = _spilled(column.astype(column.cat.categories.dtype) if is_label else column)
    return pd.DataFrame(columns, copy=False)


def split_by_value_column(frame: pd.DataFrame, names: Sequence[str]) -> list[pd.DataFrame]:
    """Part joined tables again wherever they give their values in different columns."""
    values = [name for name in names if name in frame]
    if len(values) < 2 or frame.empty:
        return [frame]
    used = frame[values].notna().to_numpy().argmax(axis=1)
    edges = [0, *(np.flatnonzero(np.diff(used)) + 1), len(frame)]
    return [frame.iloc[a:b].drop(columns=values[: used[a]]) for a, b in pairwise(edges)]


def _spilled(column: "pd.Series[Any]") -> "pd.Series[Any]":
    if not spill.is_long(len(column)):
        return column
    if isinstance(column.dtype, np.dtype):
        return pd.Series(spill.spilled(column.to_numpy()), dtype=column.dtype, copy=False)
    if getattr(column.dtype, "storage", None) != "pyarrow":
        return column
    import pyarrow as pa

    text = pa.chunked_array(pa.array(column)).combine_chunks()
    buffers = [
        b and pa.py_buffer(spill.spilled(np.frombuffer(b, np.uint8))) for b in text.buffers()
    ]
    filed = pa.Array.from_buffers(text.type, len(text), buffers, offset=text.offset)
    return pd.Series(filed, dtype=column.dtype, copy=False)
