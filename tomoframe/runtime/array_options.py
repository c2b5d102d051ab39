"""Arrays among the options of plugins, which TOML and JSON hold as {array = a file or a list}."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import locate
from tomoframe.runtime.text import reading

_KEY = "array"


def with_arrays_stored(value: Any, store: Callable[[NDArray[Any]], Any]) -> Any:
    """Return nested values in which each array is what `store` makes of it: a path or a list."""
    if isinstance(value, Mapping):
        return {key: with_arrays_stored(item, store) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_arrays_stored(item, store) for item in value]
    if isinstance(value, np.ndarray):
        return {_KEY: value.tolist() if value.dtype.hasobject else store(value)}
    return value


def with_arrays_read(value: Any, folder: Path) -> Any:
    """Return the reverse of `with_arrays_stored`, for paths that start from `folder`."""
    if type(value) is list:
        return [with_arrays_read(item, folder) for item in value]
    if type(value) is not dict:
        return value
    if value.keys() != {_KEY}:
        return {key: with_arrays_read(item, folder) for key, item in value.items()}
    if not isinstance(held := value[_KEY], str | os.PathLike):
        try:
            return np.array(held)
        except ValueError:
            raise InputError("The rows of an `array` differ in length; make them equal.") from None
    with reading(path := locate(held, folder)):
        try:  # mapped, so that a header cannot ask for more than the file holds
            return np.array(np.lib.format.open_memmap(path, mode="r"))
        except ValueError:
            raise InputError(f"{path} is damaged, or no .npy file. Save it with np.save.") from None
