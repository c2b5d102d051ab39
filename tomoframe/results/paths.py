"""Paths as they are stored: relative to the folder that holds them, and without the user's name."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tomoframe.registry.factory import plugin_class
from tomoframe.registry.hooks import KINDS
from tomoframe.registry.options import fields_of
from tomoframe.runtime.errors import InputError, PluginError
from tomoframe.runtime.inputs import as_text, in_full, locate

Change = Callable[[str], str]

_PATH_KEYS = {
    "data": ("path", "rhs", "sigma"),
    "corrections": ("crust",),
    "run": ("store",),
    "start": ("model",),
    "synthetic": ("model",),
}
_RECIPE_ATTRIBUTES = {
    "tomoframe_kernel": "kernel",
    "tomoframe_kinds": "data",
    "tomoframe_unknowns": "unknowns",
}
_PATH_START = re.compile(r"(?<![\w.~/\\:<)\]-])(?:/|[A-Za-z]:[/\\])")


def relative_to(folder: Path, path: str | os.PathLike[str]) -> str:
    """Return the way from a folder to a path. One that enters the home folder starts at ~."""
    start, end, home = in_full(folder), in_full(path), in_full(locate("~", Path()))
    if end.is_relative_to(home) and not start.is_relative_to(home):
        return as_text(Path("~", end.relative_to(home)).as_posix())
    with suppress(ValueError):  # no way leads to another drive
        for base in (start, start.resolve()):  # .. leaves a linked folder for its true parent
            if (start / (way := Path(os.path.relpath(end, base)))).resolve() == end.resolve():
                return as_text(way.as_posix())
    return as_text(end.as_posix())


def stored_in(folder: Path) -> Change:
    """Return what turns a whole path into one from `folder`, which starts with . or ~."""

    def stored(path: str) -> str:
        if not Path(path).is_absolute():
            return path
        way = relative_to(folder, path)
        return way if _is_stored(way) or Path(way).is_absolute() else f"./{way}"

    return stored


def restored_from(folder: Path) -> Change:
    """Return the reverse of `stored_in`."""
    return lambda path: str(in_full(locate(path, folder))) if _is_stored(path) else path


def _is_stored(path: str) -> bool:
    return path.partition("/")[0] in (".", "..", "~")


def with_paths(value: Any, change: Change, section: str = "") -> Any:
    """Return a recipe, or one section of it, with `change` applied wherever a path may stand."""
    if isinstance(value, list):
        return [with_paths(item, change, section) for item in value]
    if not isinstance(value, Mapping):
        return value

    def changed(key: str, item: Any) -> Any:
        if isinstance(item, list) and key in _PATH_KEYS.get(section, ()):
            return [changed(key, one) for one in item]
        if not isinstance(item, str):
            return with_paths(item, change, key)
        is_path = (new := change(item)) != item and _takes_a_path(section, value.get("name"), key)
        return new if is_path else item

    return {key: changed(key, item) for key, item in value.items()}


def with_sources(recipe: dict[str, Any], change: Callable[[Any], str]) -> dict[str, Any]:
    """Return a full recipe with `change` applied to each of its tables, be it a path or a DataFrame."""
    several = isinstance(recipe["data"], list)
    sets = [
        s | {"path": list(map(change, s["path"]))}
        for s in (recipe["data"] if several else [recipe["data"]])
    ]
    return recipe | {"data": sets if several else sets[0]}


def _takes_a_path(section: str, plugin: Any, key: str) -> bool:
    if section not in KINDS:
        return key in _PATH_KEYS.get(section, ())
    try:
        return bool(fields_of(plugin_class(section, plugin))[key].metadata.get("path"))
    except (InputError, PluginError, KeyError):  # a result opens without its plugins
        return False


def model_with_paths(model: xr.Dataset, change: Change) -> xr.Dataset:
    """Return a model with `change` applied to the paths in its record of the kernels."""
    attributes = {}
    for name, section in _RECIPE_ATTRIBUTES.items():
        with suppress(KeyError, TypeError, ValueError):
            table = json.loads(model.attrs[name])
            attributes[name] = json.dumps(with_paths(table, change, section))
    return model.assign_attrs(attributes)


def with_relative_text(value: Any, folder: Path) -> Any:
    """Return nested values in whose text each whole path starts from `folder` instead."""
    if isinstance(value, Mapping):
        return {key: with_relative_text(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [with_relative_text(item, folder) for item in value]
    if not isinstance(value, str):
        return value
    pieces, done = [], 0
    for start in (match.start() for match in _PATH_START.finditer(value)):
        # A name may hold spaces, so a path reaches as far as its folders exist.
        ends = [
            match.start() for match in re.finditer(r"[/\\]", value) if match.start() > start + 2
        ]
        ends = [end for end in ends if os.path.isdir(locate(value[start:end], Path()))]  # noqa: PTH112
        if ends and start >= done:
            way = relative_to(folder, locate(value[start : ends[-1]], Path()))
            pieces += [value[done:start], f"{way}/".removeprefix("./")]
            done = ends[-1] + 1
    return "".join([*pieces, value[done:]])


def with_relative_cells(table: pd.DataFrame, columns: Iterable[str], folder: Path) -> pd.DataFrame:
    """Return a table with `with_relative_text` applied to some of its columns."""
    changed = {
        key: table[key].map(
            {text: with_relative_text(text, folder) for text in table[key].unique()}
        )
        for key in columns
    }
    return table.assign(**changed)
