"""What the sparse formats share: one fused loop each, run on ranges of rows in threads."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.linalg.operators import Operator
from tomoframe.linalg.simd import WIDTH, aligned_empty
from tomoframe.runtime.threads import run_together, thread_count

# With less work than this, waking a thread takes longer than the work.
_WORK_PER_THREAD = 100_000
_FEW = 2  # right-hand sides, which go faster one by one than in a wide vector


def index_type(columns: int) -> type[np.unsignedinteger[Any]]:
    """Return the narrowest type for column numbers.

    It is unsigned, which spares numba a test for a negative index at every entry.
    """
    return np.uint16 if columns <= 2**16 else np.uint32 if columns <= 2**32 else np.uint64


def offsets_of(lengths: Ints) -> Ints:
    """Return where each row starts, in 64 bits whatever the lengths are held in."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.uint64)
    np.cumsum(lengths, dtype=np.uint64, out=offsets[1:])
    return offsets


class Slab(Protocol):
    """Some rows, in memory or on disk."""

    @property
    def offsets(self) -> Ints:
        """Where each of its rows, or groups of rows, starts among its entries."""

    def opened(self) -> Any:
        """Return the storage that the format's loops take."""


class _Span(NamedTuple):
    slab: Slab
    first: int
    stop: int


class StoredOperator(Operator):
    """A matrix in slabs. With the same number of threads, every product repeats exactly.

    A format brings loops that take (storage, first, stop, ..., out) and add to `out`:

    sweep (v, u, alpha, scale), sweep_many (v, u, stride, alpha, scale)
        u ← S A v − α u unless v is empty, then out += Aᵀ S u unless out is empty. For many
        right-hand sides, v and out have WIDTH columns, and row i of u starts at i × stride.
    squares (scale)
        out += the squared column norms of S A.
    """

    _sweep: ClassVar[Callable[..., None]]
    _sweep_many: ClassVar[Callable[..., None]]
    _squares: ClassVar[Callable[..., None]]

    def __init__(self, slabs: Sequence[Slab], shape: tuple[int, int]) -> None:
        super().__init__(shape)
        self._slabs: Sequence[Any] = slabs
        self._shares: dict[int, list[list[_Span]]] = {}

    @property
    def has_rows(self) -> bool:
        return True

    @property
    def _ones(self) -> Floats:
        return np.ones(self.shape[0])

    def forward(self, v: Floats) -> Floats:
        u = np.zeros((self.shape[0], v.shape[1]))
        self._pass(v, u, np.zeros(v.shape[1]), self._ones, out_rows=0)
        return u

    def adjoint_of(self, u: Floats) -> Floats:
        u = np.require(u, requirements=["C", "W"])
        return self._pass(u[:0], u, np.zeros(u.shape[1]), self._ones, self.shape[1])

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        return self._pass(v, u, alpha, scale, self.shape[1])

    def column_squares(self, scale: Floats) -> Floats:
        return self._sum(type(self)._squares, (scale,), (self.shape[1],))

    def _pass(self, v: Floats, u: Floats, alpha: Floats, scale: Floats, out_rows: int) -> Floats:
        k = u.shape[1]
        if v.shape not in ((self.shape[1], k), (0, k)) or len(u) != self.shape[0]:
            raise ValueError(f"Shapes {v.shape} and {u.shape} do not suit a {self.shape} matrix.")
        if k == 1:
            single = np.ascontiguousarray(v[:, 0], float), u[:, 0], alpha[0], scale
            return self._sum(type(self)._sweep, single, (out_rows,))[:, None]
        if k <= _FEW:
            columns = [np.array(u[:, [c]]) for c in range(k)]
            found = [
                self._pass(v[:, [c]], columns[c], alpha[[c]], scale, out_rows) for c in range(k)
            ]
            if len(v):
                u[:] = np.hstack(columns)
            return np.hstack(found)
        outs = []
        for first in range(0, k, WIDTH):
            group, used = slice(first, first + WIDTH), min(WIDTH, k - first)
            in_place = used == WIDTH and u.flags.c_contiguous
            block = u if in_place else _widened(u[:, group])
            flat = block.reshape(-1)[first if in_place else 0 :]
            factors = _widened(alpha[None, group])[0]
            arguments = _widened(v[:, group]), flat, block.shape[1], factors, scale
            outs.append(self._sum(type(self)._sweep_many, arguments, (out_rows, WIDTH))[:, :used])
            if len(v) and not in_place:
                u[:, group] = block[:, :used]
        return outs[0] if len(outs) == 1 else np.hstack(outs)

    def _sum(
        self, loop: Callable[..., None], arguments: tuple[Any, ...], shape: tuple[int, ...]
    ) -> Floats:
        """Give each thread as many entries and its own `out`, and add those in a fixed order."""

        def work(share: list[_Span]) -> Floats:
            (out := aligned_empty(shape)).fill(0)
            for slab, first, stop in share:
                loop(slab.opened(), first, stop, *arguments, out)
            return out

        if (threads := thread_count()) not in self._shares:
            self._shares[threads] = _shared_out(self._slabs, threads)
        total, *others = run_together([partial(work, share) for share in self._shares[threads]])
        for other in others:
            total += other
        return total


def _shared_out(slabs: Sequence[Slab], threads: int) -> list[list[_Span]]:
    starts = np.cumsum([0, *(int(slab.offsets[-1]) for slab in slabs)])
    threads = max(1, min(threads, starts[-1] // _WORK_PER_THREAD))
    borders = np.linspace(0, starts[-1], threads + 1)[1:-1]
    shares: list[list[_Span]] = [[] for _ in range(threads)]
    for slab, start in zip(slabs, starts, strict=False):
        inside = np.maximum(borders - start, 0).astype(np.uint64)
        cuts = [0, *np.searchsorted(slab.offsets[:-1], inside).tolist(), len(slab.offsets) - 1]
        for share, (first, stop) in zip(shares, pairwise(cuts), strict=True):
            if first < stop:
                share.append(_Span(slab, first, stop))
    return shares


def _widened(block: Floats) -> Floats:
    """Return an aligned copy, padded with zeros to WIDTH columns."""
    wide = aligned_empty((len(block), WIDTH))
    wide[:, : block.shape[1]], wide[:, block.shape[1] :] = block, 0
    return wide
