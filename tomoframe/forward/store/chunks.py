"""Gather a matrix chunk by chunk: from its store if it has one, and otherwise by tracing."""

import math
import shutil
import uuid
import weakref
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
from attrs import frozen

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.data import Data
from tomoframe.forward.agreement import require_same_data, require_same_matrix
from tomoframe.forward.batches import Traced, trace
from tomoframe.forward.binding import Binding
from tomoframe.forward.shares import batches_of, share_of
from tomoframe.forward.store.disk import Chunk, Store, default_root, is_folder
from tomoframe.forward.store.fingerprints import SAMPLED_ROWS, fingerprint
from tomoframe.linalg.tiled import Slab
from tomoframe.linalg.tiles import Tiles, joined, tiles_of
from tomoframe.protocols.model import Unknowns
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import ALONE, Communicator
from tomoframe.runtime.errors import warn
from tomoframe.runtime.memory import in_units
from tomoframe.runtime.threads import map_in_threads

BATCHES_IN_A_CHUNK = 16


@frozen
class Storage:
    """The bytes that a rank's matrix may take in memory, and the folder of stores if one is named.

    A matrix that `is_temporary` goes to disk only if it must, and only for as long as it is in use.
    """

    memory: float = math.inf
    root: Path | None = None
    ranks: Communicator = ALONE
    is_temporary: bool = False


class Chunks:
    """The rows of one rank. They are written to disk if that is asked for, or if they will not fit."""

    def __init__(
        self, binding: Binding, cells: Sequence[Unknowns], data: Data, storage: Storage
    ) -> None:
        self._binding, self._cells, self._data, self._storage = binding, cells, data, storage
        if storage.ranks.size > 1:
            require_same_data(data, storage.ranks)
            require_same_matrix(cells[-1].columns.stop, self._sample, storage.ranks)
        self.own = share_of(data, storage.ranks)
        self._rows = int(self.own.sum())
        self._store: Store | None = None
        self._held: dict[tuple[int, int], Slab] = {}
        self._bytes = 0

    @property
    def slabs(self) -> list[Slab]:
        """Once all are gathered: in memory if they fit, and otherwise on disk."""
        slabs = [self._held[key] for key in sorted(self._held)]
        if self._store is None or self._bytes > self._storage.memory:
            return slabs
        return [Tiles._make(map(np.array, slab.opened())) for slab in slabs]

    def gather(self) -> Iterator[Traced]:
        """Take in the chunks, and yield what the kernel said of each."""
        done = np.zeros(len(self._data), dtype=bool)
        with progress.task("Tracing", self._rows) as advance:
            for traced in self._stored(done):
                advance(len(traced.rows))
                yield traced
            unwritten, count = [], int(done.sum())
            for chunk in self._traced(done):
                count += len(chunk.traced.rows)
                self._hold(chunk)
                self._bytes += _size_of(chunk)
                unwritten.append(chunk)
                if self._store is None and self._bytes * self._rows / count > self._storage.memory:
                    self._store = self._opened()
                while self._store and unwritten:
                    self._hold(self._store.put(unwritten.pop(0)))
                advance(len(chunk.traced.rows))
                yield chunk.traced
        self._warn_of_stores()

    def _warn_of_stores(self) -> None:
        """Say where the stores of all ranks are, and whether any was damaged."""
        own = self._store and (str(self._store.folder), self._bytes, self._store.damaged)
        if not (stores := list(filter(None, self._storage.ranks.gather(own)))):
            return
        folders, sizes, damaged = zip(*stores, strict=True)
        cure = ", and raise run.memory to do without" * (max(sizes) > self._storage.memory)
        place = (
            ", ".join(folders)
            if len(folders) < 4
            else f"{len(folders)} folders of {self._folder.parent}"
        )
        if sum(damaged):
            warn(
                f"{sum(damaged):,} chunks in {place} were damaged, and have been rebuilt.",
                notice=True,
            )
        if not (self._storage.root or self._storage.is_temporary):
            warn(
                f"The matrix takes {in_units(sum(sizes))}. It is kept in {place} for later runs; "
                f"delete that when you no longer need it{cure}.",
                notice=True,
            )

    def _hold(self, chunk: Chunk) -> None:
        self._held[chunk.place, int(chunk.traced.rows[0])] = chunk.slab

    def _stored(self, done: Bools) -> Iterator[Traced]:
        if self._storage.is_temporary:
            return
        if self._storage.root or (is_folder(default_root()) and is_folder(self._folder)):
            self._store = self._opened()
        for chunk in self._store.chunks() if self._store else ():
            if not done[chunk.traced.rows].any():
                done[chunk.traced.rows] = True
                self._hold(chunk)
                self._bytes += _size_of(chunk)
                yield chunk.traced

    def _traced(self, done: Bools) -> Iterator[Chunk]:
        batches = batches_of(self._binding.kernel, self._data, self.own, done, BATCHES_IN_A_CHUNK)

        def work(batch: tuple[int, Ints]) -> Chunk:
            traced, block = trace(self._binding.kernel, self._cells, self._data, batch[1])
            return Chunk(batch[0], traced, tiles_of(block, traced.rows))

        for place, group in groupby(map_in_threads(work, batches), lambda part: part.place):
            _, traced, tiles = zip(*group, strict=True)
            yield Chunk(place, Traced.joined(traced), joined(tiles))

    @cached_property
    def _folder(self) -> Path:
        if self._storage.is_temporary:
            return (self._storage.root or default_root()) / f"step-{uuid.uuid4().hex[:12]}"
        return (self._storage.root or default_root()) / fingerprint(
            self._binding, self._data, self.own
        )

    def _opened(self) -> Store:
        store = Store(self._folder, (len(self._data), self._cells[-1].columns.stop), self._sample)
        if self._storage.is_temporary:
            weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
        return store

    @cached_property
    def _sample(self) -> Floats:
        """A few rows times a fixed model. They show what options do not, such as a change of code."""
        count = min(SAMPLED_ROWS, len(self._data))
        rows = np.arange(count) * len(self._data) // count
        traced, block = trace(self._binding.kernel, self._cells, self._data, rows)
        model = 2 + np.sin(np.arange(block.shape[1]))
        return np.asarray(np.nan_to_num(np.concatenate([block @ model, traced.reference])))


def _size_of(chunk: Chunk) -> int:
    return chunk.slab.opened().nbytes
