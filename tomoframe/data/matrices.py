"""A matrix that comes ready made, with its right-hand side and errors beside it."""

import io
import os
import zipfile
import zlib
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve
from scipy import sparse

from tomoframe.arrays import Sparse
from tomoframe.data.columns import LARGEST, SIGMA, Column
from tomoframe.data.dataset import Data, Origin
from tomoframe.data.parsers.headers import Naming
from tomoframe.data.parsers.matrix_market import market_size, read_market
from tomoframe.data.parsers.numerals import with_plain_numbers
from tomoframe.data.parsers.raw_tables import RawTable, read_column, table_from_frame
from tomoframe.data.validation import checked_numbers
from tomoframe.data.vocabulary import Vocabulary
from tomoframe.linalg import Operator, as_operator
from tomoframe.linalg.products import Factored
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


_VALUE, _ERROR = Column("value", "value"), Column(SIGMA, "error")
_KIND = Vocabulary(BARE_MATRIX, [_VALUE, _ERROR])


def is_matrix(source: object) -> bool:
    """Return whether a source is a matrix's file, or an array, sparse matrix or operator."""
    if isinstance(source, str | os.PathLike):
        return str(source).lower().endswith((".mtx", ".mtx.gz", ".npz"))
    return isinstance(source, np.ndarray) or sparse.issparse(source) or hasattr(source, "matvec")


def load_matrix(source: Any, rhs: Any, sigma: Any, scale: float | None) -> tuple[Operator, Data]:
    """Return the rows of a matrix whose entries, value and error are sound, and Data for them.

    The errors, or else 1, are multiplied by any `scale`.
    """
    name = str(source) if isinstance(source, Path) else "the matrix"
    if rhs is None:
        raise InputError(
            f"{name} needs its data: set data.rhs to a file with one value a line, or to a list."
        )
    matrix = _read_matrix(source) if isinstance(source, Path) else _held(source)
    rows = matrix.shape[0]
    table = _column(rhs, _VALUE.name, name, rows)
    values, faults = checked_numbers(_VALUE, table.cells[_VALUE.name])
    cells, errors = pd.DataFrame({"row": np.arange(1, rows + 1)}).join(table.cells), np.ones(rows)
    if sigma is not None:
        given = _column([sigma] * rows if isinstance(sigma, Real) else sigma, SIGMA, name, rows)
        errors, found = checked_numbers(_ERROR, given.cells[SIGMA])
        cells, faults = cells.join(given.cells), found | faults
    if sparse.issparse(matrix):
        is_sound = np.abs(matrix.data) <= LARGEST
        why = f"of {Path(name).name} holds NaN or infinity, or a number beyond {LARGEST:g}"
        unsound = np.repeat(np.arange(rows), np.diff(matrix.indptr))[~is_sound]
        faults |= {row: f"row {row + 1} {why}" for row in unsound.tolist()}
    files = {table.name: table.checksum}
    files |= {name: checksum_of(source)} if isinstance(source, Path) else {}
    origin = Origin(
        cells=cells,
        files=tuple(files),
        file_of_row=np.zeros(rows, dtype=np.int64),
        lines=table.lines,
        checksums=tuple(files.values()),
    )
    data = Data(
        kind=BARE_MATRIX,
        units="",
        columns={"row": np.arange(1, rows + 1), _VALUE.name: values},
        values=values,
        totals=np.full(rows, np.nan),
        sigma=errors * (scale or 1),
        has_sigma=sigma is not None or scale is not None,
        events=np.arange(rows),
        positions=np.arange(rows),
        origin=origin,
        faults={},
        vocabulary=_KIND,
    ).reject(faults)
    if sparse.issparse(matrix):
        return as_operator(matrix[data.positions]), data
    picked = as_operator(sparse.eye_array(rows, format="csr")[data.positions])
    return Factored(picked, matrix) if faults else matrix, data


def rows_of_matrix(source: Any) -> int:
    """Return how many rows a matrix or its file has."""
    return int((_read_matrix(source) if isinstance(source, Path) else source).shape[0])


def _held(matrix: Any) -> Any:
    """Return a matrix in memory as a csr_array, whose rows can be checked, or else as an Operator."""
    is_real = len(matrix.shape) == 2 and np.dtype(matrix.dtype).kind in "biuf"
    if is_real and not hasattr(matrix, "matvec"):
        return sparse.csr_array(matrix, dtype=float)
    return as_operator(matrix, "data.path")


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


def _column(source: Any, name: str, matrix: str, rows: int) -> RawTable:
    is_file = isinstance(source, str | os.PathLike)
    if is_file and Path(source).suffix.lower() not in (".npy", ".mtx"):
        table = read_column(Path(source), name)
        table = evolve(table, cells=with_plain_numbers(table.cells, _KIND, table.name, table.lines))
    else:
        values = np.squeeze(_binary_or_market(Path(source)) if is_file else source)
        if values.ndim > 1:
            raise InputError(f"The {name}s have shape {values.shape}; give one for each row.")
        table = table_from_frame(pd.DataFrame({name: np.atleast_1d(values)}), Naming([_KIND]))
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
