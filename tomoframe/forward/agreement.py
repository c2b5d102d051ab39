"""Check that all MPI ranks were given the same problem."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.forward.store.fingerprints import digest_of
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError

_ROWS_AT_ONCE = 2**18


def require_same_data(data: Data, ranks: Communicator) -> None:
    """Raise InputError on every rank unless all hold the same rows, in the same order.

    Ranks know a row by its number alone. The files' names, packing and line ends may differ.
    """
    own = digest_of([data.positions, data.sigma, data.geocentric, list(_cell_digests(data))])
    copies = ranks.gather((own, f"{', '.join(data.origin.files)} ({len(data):,} usable rows)"))
    for rank, (digest, files) in enumerate(copies):
        if digest != copies[0][0]:
            raise InputError(
                f"The data differ between MPI ranks, in their values or their order: rank 0 read "
                f"{copies[0][1]}, and rank {rank} read {files}. Give every rank the same copy of "
                "the whole table, and the same [data] options."
            )


def _cell_digests(data: Data) -> Iterator[str]:
    for name, column in sorted(data.origin.cells.items(), key=lambda item: str(item[0])):
        for first in range(0, len(column), _ROWS_AT_ONCE):
            cells = column.iloc[first : first + _ROWS_AT_ONCE]
            if cells.dtype == object:  # a DataFrame may hold lists, which have no hash
                cells = cells.astype(str)
            yield digest_of([name, pd.util.hash_pandas_object(cells, index=False).to_numpy()])


def require_same_matrix(columns: int, sample: Floats, ranks: Communicator) -> None:
    """Raise InputError on every rank unless a sample of the matrix is the same on all."""
    found = ranks.gather((columns, sample))
    count, first = found[0]
    noise = 1e-9 * np.abs(first).max(initial=0)
    for rank, (other_count, other) in enumerate(found):
        if other_count != count or not np.allclose(other, first, rtol=1e-6, atol=noise):
            raise InputError(
                f"MPI ranks 0 and {rank} get different matrices from the same rows. Give every "
                "rank the same kernel, parameterization and Earth model, and the same versions "
                "of tomoframe and its plugins."
            )
