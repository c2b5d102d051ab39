"""Assemble the matrix of a data set."""

import os
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from tomoframe.bases.carriers import carried, carried_coarsely
from tomoframe.data import Data
from tomoframe.forward.batches import OUTSIDE
from tomoframe.forward.binding import Binding, bind_fields, bind_kernel
from tomoframe.forward.depth_maps import OverMaps, through_maps
from tomoframe.forward.jacobian import Sensitivity
from tomoframe.forward.store.chunks import Chunks, Storage
from tomoframe.linalg import Operator
from tomoframe.linalg.products import Factored
from tomoframe.linalg.tiled import Distributed, TiledOperator
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.registry.factory import resolve
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.heap import keep_freed_blocks, trim_heap
from tomoframe.runtime.memory import DEFAULT_BUDGET, budget_of
from tomoframe.runtime.spill import release, spilled, zeros

_MANY_ROWS = 50_000  # for which a second matrix on larger cells repays its making


def sensitivity(
    kernel: Kernel | str,
    parameterization: Parameterization | str,
    data: Data,
    *,
    memory: str = DEFAULT_BUDGET,
    store: str | os.PathLike[str] | None = None,
) -> Sensitivity:
    """Return the matrix that takes a model's coefficients to the delays of these data.

    If the data sense several fields, their columns stand side by side; see ``A.unknowns``. Rows
    that cannot be served are empty, and listed in ``A.rejected``. `memory` and `store` are as in a
    recipe's [run]: a larger matrix is streamed from disk.
    """
    if not isinstance(data, Data):
        raise InputError(f"data is a {type(data).__name__}; pass it through tf.read_data first.")
    serving = bind_kernel(resolve("kernel", kernel), data)[1]
    chosen = resolve("parameterization", parameterization)
    (binding,) = bind_fields([serving], [data], lambda field, kind: chosen)[1]
    matrix = assemble(
        binding, data, Storage(budget_of(memory), None if store is None else Path(store))
    )
    warn_of_notices(matrix.notices)
    if not np.allclose(np.delete(data.values - matrix.delays, list(matrix.rejected)), 0, atol=1e-6):
        warn("data.values are not delays against this kernel's reference. Solve for A.delays.")
    if matrix.rejected:
        row, reason = next(iter(matrix.rejected.items()))
        warn(
            f"{len(matrix.rejected):,} rows of the matrix are empty, and listed in its `rejected`. "
            f"The first is {data.origin.locate(data.positions[row])}: {reason}"
        )
    return matrix


def warn_of_notices(notices: Mapping[str, int]) -> None:
    """Pass on a kernel's remarks, each with its count of rows."""
    for remark, count in notices.items():
        warn(f"{count:,} rows {remark}.", notice=remark != OUTSIDE)


def assemble(binding: Binding, data: Data, storage: Storage) -> Sensitivity:
    """Return the Jacobian of all rows. Each rank traces its own, and learns the rest."""
    cells, B = carried(binding.unknowns)
    reference, derivatives = zeros((len(data),)), zeros((len(data), 4))
    rejected: dict[int, str] = {}
    notices: Counter[str] = Counter()
    traced_through, K = through_maps(binding.kernel, cells, data)
    chunks, ranks = Chunks(binding, traced_through, data, storage), storage.ranks
    keep_freed_blocks()
    for traced in chunks.gather():
        reference[traced.rows], derivatives[traced.rows] = (
            traced.reference,
            traced.source_derivatives,
        )
        rejected |= traced.rejected
        notices.update(traced.notices)
        release()
    trim_heap()
    own = TiledOperator(chunks.slabs, (len(data), traced_through[-1].columns.stop))
    for row in np.flatnonzero(chunks.own & (own.counts[0] == 0)).tolist():
        rejected.setdefault(row, "senses no part of the model; check its extent or boundary")
    rejected = dict(sorted(item for part in ranks.gather(rejected) for item in part.items()))
    reference, derivatives = ranks.sum(reference), ranks.sum(derivatives)
    delays = np.where(np.isnan(data.totals), data.values, data.totals - reference)
    delays[list(rejected)] = 0.0
    trim_heap()
    stored: Operator = own if ranks.size == 1 else Distributed(own, ranks)
    stored = stored if K is None else OverMaps(stored, K)
    coarser = partial(carried_coarsely, binding.unknowns) if len(data) >= _MANY_ROWS else None
    return Sensitivity(
        stored if B is None else Factored(stored, B, coarser),
        binding.unknowns,
        reference,
        spilled(delays),
        rejected,
        sum(ranks.gather(notices), Counter()),
        cells,
        data,
        derivatives,
    )
