"""Join and thin out tables a column at a time, so that a very long one is never whole in memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tomoframe import spill
from tomoframe.arrays import Ints


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    if sum(map(len, frames)) <= spill.LONGEST_HELD:
        return pd.concat(frames, ignore_index=True)
    names = dict.fromkeys(name for frame in frames for name in frame)
    columns = {
        name: _spilled(
            pd.concat([frame.filter([name]) for frame in frames], ignore_index=True)[name]
        )
        for name in names
    }
    return pd.DataFrame(columns, copy=False)


def taken(frame: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    if len(rows) == len(frame) and (rows[1:] > rows[:-1]).all():
        return frame.copy(deep=len(rows) <= spill.LONGEST_HELD)
    columns = {name: _spilled(c.iloc[rows].reset_index(drop=True)) for name, c in frame.items()}
    return pd.DataFrame(columns, copy=False)


def _spilled(column: "pd.Series[Any]") -> "pd.Series[Any]":
    if len(column) <= spill.LONGEST_HELD:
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
