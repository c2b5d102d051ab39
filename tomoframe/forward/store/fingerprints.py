"""A name for all that decides a matrix."""

import hashlib
import os
import uuid
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import attrs
import numpy as np
import pandas as pd

from tomoframe.arrays import Bools
from tomoframe.data import Data
from tomoframe.earth.branches import REGIONAL
from tomoframe.forward.binding import Binding
from tomoframe.geometry import angle_between
from tomoframe.runtime.spill import release
from tomoframe.runtime.text import checksum_of

_DEEPEST = 12  # an object may refer to itself
_BATCH = 2**18
SAMPLED_ROWS = 64  # that each run traces afresh, to check a store


def fingerprint(binding: Binding, data: Data, own: Bools) -> str:
    """Return the name of a matrix's store, which no error, weight, solver or default option enters."""
    # Parsers differ in the last digit. The checksums cover what rounding hides.
    columns = {
        name: digest_of(column.round(9) if column.dtype.kind == "f" else column)
        for name, column in data.columns.items()
        if not (data.origin.has_new_values and name in data.named("value"))
    }
    rows = columns, data.origin.checksums, data.positions, own
    fields = [block.field.name for block in binding.unknowns]
    parts = [binding.kernel, binding.parameterizations, fields, rows]
    # The first release traced near rays otherwise, and a sample of the rows might not show that.
    is_in_doubt = len(data) > SAMPLED_ROWS and _has_near_rays(data)
    is_in_doubt = is_in_doubt and not _are_plain_picks(binding.kernel, data)
    return digest_of([*parts, "true depths"] if is_in_doubt else parts)


def _are_plain_picks(kernel: object, data: Data) -> bool:
    """Return whether all rays are first arrivals up to sea level, in a model with no core or sea."""
    if members := getattr(kernel, "members", None):
        return all(_are_plain_picks(member, data) for member in members)
    model = getattr(getattr(kernel, "tracer", None), "model", None)
    heights = (np.nan_to_num(data[name]).any() for name in data.named("receiver", "height"))
    return bool(
        model is not None
        and model.cmb == model.radius
        and model.vs.all()
        and not any(heights)
        and data.place("source")[2].min() >= 0
        and set(data[data.named(None, "phase")[0]]) <= {"P", "S", "S-P"}
    )


def _has_near_rays(data: Data) -> bool:
    if not (data.named(None, "phase") and data.named("source", "depth")):
        return False
    ends = *data.place("source")[:2], *data.place("receiver")[:2]
    batches = (slice(first, first + _BATCH) for first in range(0, len(data), _BATCH))
    return any((angle_between(*(end[rows] for end in ends)) < REGIONAL).any() for rows in batches)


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
    elif isinstance(value, str | bytes | int | float | np.generic | os.PathLike | None):
        yield str(value)
    elif depth < _DEEPEST:
        kind = value if hasattr(value, "__qualname__") else type(value)
        yield "list" if isinstance(value, list | tuple) else kind.__qualname__
        for part in _parts(value):
            yield from _pieces(part, depth + 1)
        yield "end"


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        yield from sorted(value.items(), key=lambda item: str(item[0]))
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, Set):
        yield from sorted(map(digest_of, value))
    elif isinstance(value, pd.DataFrame):
        yield from value.items()
    elif isinstance(value, pd.Series):
        yield value.index.to_numpy(), value.to_numpy()
    elif isinstance(value, FunctionType):
        yield (
            value.__code__,
            value.__defaults__,
            [cell.cell_contents for cell in value.__closure__ or ()],
        )
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_consts, value.co_names
    elif attrs.has(type(value)):
        yield from _options(value)
    elif not isinstance(value, type):
        try:
            yield value.__reduce_ex__(4)[1:3]  # what it would be rebuilt from
        except TypeError:
            yield uuid.uuid4().hex  # nothing shows that it is the same, so it never is


def _options(plugin: Any) -> Iterator[tuple[str, Any]]:
    for field in attrs.fields(type(plugin)):
        option = getattr(plugin, field.name, None)
        is_plain = isinstance(option, str | int | float | None)
        if field.metadata.get("path") and isinstance(option, str) and os.path.isfile(option):  # noqa: PTH113
            yield field.name, checksum_of(Path(option))
        elif field.init and not (option is field.default or (is_plain and option == field.default)):
            yield field.name, option
