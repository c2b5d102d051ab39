"""Which rows a rank assembles, and in what order and groups."""

from collections.abc import Iterator

import numpy as np

from tomoframe.arrays import Bools, Ints
from tomoframe.data import Data
from tomoframe.data.likeness import order_by_likeness
from tomoframe.runtime.communicator import Communicator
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
    if name := next((name for name in ("evlon", "lon1") if name in data.columns), None):
        place[data.events] = data[name] % 360
    order = np.argsort(place, kind="stable")
    stretch = np.empty_like(counts)
    stretch[order] = (
        (np.cumsum(counts[order]) - counts[order] / 2) * _STRETCHES * ranks.size // len(data)
    )
    own: Bools = (stretch % ranks.size == ranks.rank)[data.events]
    return own


def groups_of(data: Data, own: Bools, done: Bools, size: int) -> Iterator[tuple[int, Ints]]:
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
