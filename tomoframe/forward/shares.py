"""Which rows a rank assembles, and in what order and groups."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tomoframe.arrays import Bools, Ints
from tomoframe.data import Data
from tomoframe.data.likeness import order_by_likeness
from tomoframe.protocols.kernel import Kernel, batch_rows
from tomoframe.protocols.members import optional
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import PluginError
from tomoframe.runtime.spill import release

# Rows are ordered within sections of the table, so that memory does not grow with its length.
SECTION_ROWS = 2**19
_STRETCHES = 32  # of longitude for each rank, since some regions send longer rays than others


def share_of(data: Data, ranks: Communicator) -> Bools:
    """Return the rows of this rank: whole events, which lie near one another."""
    if ranks.size == 1:
        return np.ones(len(data), dtype=bool)
    counts = np.bincount(data.events)
    place = np.zeros(len(counts))
    for name in data.named("source", "longitude"):
        place[data.events] = data[name] % 360
    order = np.argsort(place, kind="stable")
    stretch = np.empty_like(counts)
    stretch[order] = (
        (np.cumsum(counts[order]) - counts[order] / 2) * _STRETCHES * ranks.size // len(data)
    )
    own: Bools = (stretch % ranks.size == ranks.rank)[data.events]
    return own


def batches_of(
    kernel: Kernel, data: Data, own: Bools, done: Bools, in_a_chunk: int = 1
) -> Iterator[tuple[int, Ints]]:
    """Yield batches of the own rows that are not done, each with the place of its chunk."""
    size, role = batch_rows(kernel), optional(kernel, "batch_by")
    if role:
        yield from _whole_places(data, own, done, size, role)
        return
    for place, rows in _groups_of(data, own, done, size * in_a_chunk):
        yield from ((place, rows[first : first + size]) for first in range(0, len(rows), size))


def _whole_places(
    data: Data, own: Bools, done: Bools, size: int, role: str
) -> Iterator[tuple[int, Ints]]:
    """Yield the rows of as many whole sources, or receivers, as fit in a batch; at least of one."""
    if role not in ("source", "receiver") or not (place := data.place(role)):
        raise PluginError(f'batch_by is {role!r}; it must be "source" or "receiver", with a place.')
    rows = np.flatnonzero(own)
    numbers = pd.MultiIndex.from_arrays([axis[rows] for axis in place]).factorize()[0]
    rows, ends = rows[np.argsort(numbers, kind="stable")], np.cumsum(np.bincount(numbers))
    first = 0
    while first < len(rows):
        fitting, following = np.searchsorted(ends, [first + size, first], side="right")
        stop = int(ends[max(fitting - 1, following)])
        if len(batch := rows[first:stop][~done[rows[first:stop]]]):
            yield first, batch
        first = stop


def _groups_of(data: Data, own: Bools, done: Bools, size: int) -> Iterator[tuple[int, Ints]]:
    """Yield groups of like rows that are not done, each with its place in the order of all."""
    rows = np.flatnonzero(own).astype(np.int32 if len(data) < 2**31 else np.int64)
    first = 0
    for section in np.array_split(rows, -(-len(rows) // SECTION_ROWS) or 1):
        if not done[section].all():
            order = section[order_by_likeness(data.take(section))]
            for start in range(0, len(order), size):
                group = order[start : start + size]
                if len(group := group[~done[group]]):
                    yield first + start, group
            release()
        first += len(section)
