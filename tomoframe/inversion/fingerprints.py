"""A name for all that decides a matrix."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from tomoframe.arrays import Bools
from tomoframe.data import Data
from tomoframe.inversion.binding import Binding
from tomoframe.spill import release
from tomoframe.text import checksum_of

_DEEPEST = 12  # an object may refer to itself


def fingerprint(binding: Binding, data: Data, own: Bools) -> str:
    """Errors, weights and solvers are no part of it. Nor is an option that is left at its default."""
    columns = {name: column for name, column in data.columns.items() if name != "sigma_s"}
    rows = columns, data.origin.checksums, data.positions, own
    fields = [block.field.name for block in binding.unknowns]
    return digest_of([binding.kernel, binding.parameterizations, fields, rows])


def digest_of(value: Any) -> str:
    """Return a name for nested values, arrays, tables and attrs instances."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(
            piece.encode() + b"\0" if isinstance(piece, str) else piece.view(np.uint8).data
        )
        release()
    return digest.hexdigest()[:24]


def _pieces(value: Any, depth: int = 0) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            value = pd.util.hash_array(value.ravel())
        yield f"{value.dtype.str}{value.shape}"
        yield np.ascontiguousarray(value).ravel()
    elif isinstance(value, str | int | float | np.generic | os.PathLike | None):
        yield str(value)
    elif depth < _DEEPEST:
        kind = value if isinstance(value, type) or hasattr(value, "__qualname__") else type(value)
        yield "list" if isinstance(value, list | tuple) else kind.__qualname__
        for part in _parts(value):
            yield from _pieces(part, depth + 1)


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        yield from sorted(value.items(), key=lambda item: str(item[0]))
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, pd.DataFrame):
        yield from ((name, column.to_numpy()) for name, column in value.items())
    elif attrs.has(type(value)):
        for field in attrs.fields(type(value)):
            option = getattr(value, field.name, None)
            if field.metadata.get("path") and isinstance(option, str) and os.path.isfile(option):  # noqa: PTH113
                yield field.name, checksum_of(Path(option))
            elif field.init and (isinstance(option, np.ndarray) or option != field.default):
                yield field.name, option
    else:
        yield getattr(value, "__dict__", {})
