"""Plugins as a recipe names them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from attrs import evolve, frozen

from tomoframe.recipe.settings import DataSettings
from tomoframe.recipe.tables import OF_THE_DEFAULT, Tables, as_table
from tomoframe.registry.factory import create, plugin_class
from tomoframe.registry.hooks import CORE_KEYS
from tomoframe.registry.options import fields_of, options_of
from tomoframe.runtime.errors import InputError, unknown_name
from tomoframe.runtime.inputs import input_file, locate

Plugin = TypeVar("Plugin")


@frozen
class Component(Generic[Plugin]):
    """A plugin with the name that it was asked for by."""

    name: str
    plugin: Plugin

    @property
    def is_plain(self) -> bool:
        """Whether `table` holds every option: none is an array, a function or another object."""
        return _is_plain(list(options_of(self.plugin).values()))

    def table(self) -> Tables:
        """Return the name and options, less those that TOML cannot hold: None and arrays."""
        options = options_of(self.plugin).items()
        kept = {k: v for k, v in options if v is not None and not isinstance(v, np.ndarray)}
        return {"name": self.name, **plain(kept)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | np.generic | os.PathLike | None)


def plain(value: Any) -> Any:
    """Return nested values in the built-in types that TOML and JSON take."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def component(kind: str, table: Tables, default: str | None, folder: Path) -> Component[Any]:
    name = table.get("name", default)
    if not isinstance(name, str):
        raise InputError(
            f"Each {kind} needs a name: set its key `name` to one that `tomoframe plugins` lists."
        )
    options = {key: value for key, value in table.items() if key not in CORE_KEYS[kind]}
    inherited = options.pop(OF_THE_DEFAULT, {})
    options = (inherited if name == default else {}) | options
    fields = fields_of(plugin_class(kind, name))
    if strangers := [key for key in options if key not in fields]:
        raise unknown_name(
            f"option of {kind} {name!r}:", strangers[0], [*fields, *CORE_KEYS[kind][1:]]
        )
    for key, field in fields.items():
        value = options.get(key)
        if field.metadata.get("path") and isinstance(value, str | os.PathLike):
            located = locate(value, folder)
            options[key] = str(located.resolve()) if input_file(located) else value
    return Component(name, create(kind, name, **options))


def kernel_like(main: Component[Any], table: Any, folder: Path) -> Component[Any]:
    """Return another kernel. It takes from the main one each option that both have, unless given."""
    given = as_table("kernel", table)
    own = fields_of(plugin_class("kernel", str(given.get("name", main.name))))
    inherited = {key: value for key, value in main.table().items() if key in own}
    return component("kernel", inherited | given, main.name, folder)


def with_reader(settings: DataSettings, folder: Path) -> DataSettings:
    if settings.reader is None:
        return settings
    table = as_table("reader", settings.reader)
    return evolve(settings, reader=component("reader", table, None, folder))
