"""A matrix that comes ready made, with its right-hand side and errors in files of their own."""

import io
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve
from scipy import sparse

from tomoframe.arrays import Sparse
from tomoframe.data.columns import LARGEST, LIMITS
from tomoframe.data.dataset import Data, Origin
from tomoframe.data.parsers.headers import Naming
from tomoframe.data.parsers.matrix_market import market_size, read_market
from tomoframe.data.parsers.numerals import with_plain_numbers
from tomoframe.data.parsers.raw_tables import Table, read_column, table_from_frame
from tomoframe.data.validation import checked_numbers
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.memory import require_memory
from tomoframe.runtime.text import checksum_of

BARE_MATRIX = "bare matrix"
_BYTES_PER_LINE = 200  # a row or a column: the solver's vectors, and the outputs
_BYTES_PER_ENTRY = 40  # as read, sorted and stored
_READ_FAULTS = (
    OSError,
    ValueError,
    TypeError,
    KeyError,
    EOFError,
    OverflowError,
    MemoryError,
    zipfile.BadZipFile,
    zlib.error,
)


def is_matrix_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith(
        (".mtx", ".mtx.gz", ".npz")
    )


def load_matrix(path: Path, rhs: Any, sigma: Any) -> tuple[Sparse, Data]:
    """Return the matrix with all its rows, and Data for those whose value and error are sound."""
    if rhs is None:
        raise InputError(f"{path} needs its data: set data.rhs to a file with one value a line.")
    matrix = _read_matrix(path)
    rows = matrix.shape[0]
    table = _column(rhs, "value", path, rows)
    values, faults = checked_numbers("value", table.cells["value"], LIMITS["value"])
    cells, errors = table.cells.assign(row=np.arange(1, rows + 1))[["row", "value"]], np.ones(rows)
    if sigma is not None:
        given = _column(
            [sigma] * rows if isinstance(sigma, int | float) else sigma, "sigma", path, rows
        )
        errors, found = checked_numbers("sigma", given.cells["sigma"], LIMITS["sigma"])
        cells, faults = cells.assign(sigma=given.cells["sigma"]), found | faults
    is_sound = np.abs(matrix.data) <= LARGEST
    entry_rows = np.repeat(np.arange(rows), np.diff(matrix.indptr))[~is_sound]
    faults |= {
        row: f"row {row + 1} of {path.name} holds NaN or infinity, or a number beyond {LARGEST:g}"
        for row in entry_rows.tolist()
    }
    origin = Origin(
        cells=cells,
        files=(table.name, str(path)),
        file_of_row=np.zeros(rows, dtype=np.int64),
        lines=table.lines,
        checksums=(table.checksum, checksum_of(path)),
    )
    data = Data(
        kind=BARE_MATRIX,
        units="",
        columns={"row": np.arange(1, rows + 1), "value": values},
        values=values,
        totals=np.full(rows, np.nan),
        sigma=errors,
        has_sigma=sigma is not None,
        events=np.arange(rows),
        positions=np.arange(rows),
        origin=origin,
        faults={},
    )
    return matrix, data.reject(faults)


def _declared_size(path: Path) -> tuple[int, int, int]:
    """Return the rows, columns and entries that a file claims, without reading them."""
    if path.suffix.lower() != ".npz":
        return market_size(path)
    with zipfile.ZipFile(path) as archive:
        entries = sum(member.file_size for member in archive.infolist()) // 12
        with archive.open("shape.npy") as member:
            rows, columns = map(int, np.lib.format.read_array(member, allow_pickle=False))
    return rows, columns, entries


def _read_matrix(path: Path) -> Sparse:
    try:
        rows, columns, entries = _declared_size(path)
        require_memory(
            _BYTES_PER_LINE * (rows + columns) + _BYTES_PER_ENTRY * entries,
            f"{path} declares a {rows:,} × {columns:,} matrix of {entries:,} entries, which",
            "Check the size in its header.",
        )
        stored = sparse.load_npz(path) if path.suffix.lower() == ".npz" else read_market(path)
        if stored.dtype.kind not in "biuf" or 0 in stored.shape or stored.ndim != 2:
            raise ValueError(f"it is {stored.shape}, of {stored.dtype}")
        matrix = sparse.csr_array(stored, dtype=float)
        matrix.check_format()
    except InputError:
        raise
    except _READ_FAULTS as fault:
        raise InputError(
            f"Cannot read {path}: {getattr(fault, 'strerror', None) or fault}. Give a real matrix in "
            "Matrix Market form (.mtx), or from scipy.sparse.save_npz."
        ) from None
    return matrix


def _column(source: Any, name: str, matrix: Path, rows: int) -> Table:
    is_file = isinstance(source, str | os.PathLike)
    if is_file and Path(source).suffix.lower() not in (".npy", ".mtx"):
        table = read_column(Path(source), name)
        table = evolve(table, cells=with_plain_numbers(table.cells, table.name, table.lines))
    else:
        values = np.squeeze(_binary_or_market(Path(source)) if is_file else source)
        if values.ndim > 1:
            raise InputError(f"The {name}s have shape {values.shape}; give one for each row.")
        table = table_from_frame(pd.DataFrame({name: np.atleast_1d(values)}), Naming())
        key = "data.rhs" if name == "value" else f"data.{name}"
        table = evolve(table, name=str(source) if is_file else key, lines=table.lines - 1)
    if len(table.cells) != rows:
        raise InputError(
            f"{table.name} has {len(table.cells):,} values, and {matrix} has {rows:,} rows."
        )
    return table


def _binary_or_market(path: Path) -> Any:
    if path.suffix.lower() == ".mtx":
        matrix = _read_matrix(path)
        if min(matrix.shape) > 1:
            raise InputError(f"{path} has shape {matrix.shape}; give one for each row.")
        return matrix.toarray()
    try:
        if not (content := path.read_bytes()).startswith(b"\x93NUMPY"):
            raise ValueError("it is no .npy file")  # NumPy would advise loading it as a pickle
        return np.load(io.BytesIO(content), allow_pickle=False)
    except _READ_FAULTS as fault:
        raise InputError(f"Cannot read {path}: {fault}. Give an array from numpy.save.") from None
