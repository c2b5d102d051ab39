"""Plugins as a recipe names them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from attrs import evolve, frozen

from tomoframe.recipe.settings import DataSettings
from tomoframe.recipe.tables import OF_THE_DEFAULT, Tables, as_table
from tomoframe.registry.factory import create, plugin_class
from tomoframe.registry.hooks import CORE_KEYS, WITHIN_DATA
from tomoframe.registry.options import fields_of, options_of
from tomoframe.runtime.array_options import with_arrays_read
from tomoframe.runtime.errors import InputError, unknown_name
from tomoframe.runtime.inputs import in_full, input_file, locate

Plugin = TypeVar("Plugin")


@frozen
class Component(Generic[Plugin]):
    """A plugin with the name that it was asked for by, and the options that were given."""

    name: str
    plugin: Plugin
    given: frozenset[str] = frozenset()

    @property
    def is_plain(self) -> bool:
        """Whether a recipe can hold every option: none is a function or another object."""
        return _is_plain(list(options_of(self.plugin).values()))

    def table(self) -> Tables:
        """Return the name and options, less None and the arrays that the plugin made itself."""
        table: Tables = {"name": self.name}
        for key, value in options_of(self.plugin).items():
            if value is not None and (key in self.given or not isinstance(value, np.ndarray)):
                table[key] = plain(value, keep_arrays=True)
        return table


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | np.generic | np.ndarray | os.PathLike | None)


def plain(value: Any, keep_arrays: bool = False) -> Any:
    """Return nested values in the built-in types that TOML and JSON take."""
    if isinstance(value, Mapping):
        return {key: plain(item, keep_arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, keep_arrays) for item in value]
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not keep_arrays):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def component(kind: str, table: Tables, default: Tables, folder: Path) -> Component[Any]:
    """Return the plugin of a table. If it is the default one, it has the default's options too."""
    name = table.get("name", default.get("name"))
    if not isinstance(name, str):
        raise InputError(
            f"Each {kind} needs a name: set its key `name` to one that `tomoframe plugins` lists."
        )
    inherited = default | table.get(OF_THE_DEFAULT, {}) if name == default.get("name") else {}
    passed_over = (*CORE_KEYS[kind], OF_THE_DEFAULT)
    options = {key: value for key, value in (inherited | table).items() if key not in passed_over}
    fields = fields_of(plugin_class(kind, name))
    if strangers := [key for key in options if key not in fields]:
        raise unknown_name(
            f"option of {kind} {name!r}:", strangers[0], [*fields, *CORE_KEYS[kind][1:]]
        )
    for key, field in fields.items():
        value = options.get(key)
        if field.metadata.get("path") and isinstance(value, str | os.PathLike):
            located = locate(value, folder)
            options[key] = str(in_full(located)) if input_file(located) else value
    options = {key: with_arrays_read(value, folder) for key, value in options.items()}
    given = frozenset(key for key, value in options.items() if value is not None)
    return Component(name, create(kind, name, **options), given)


def kernel_like(main: Component[Any], table: Any, folder: Path) -> Component[Any]:
    """Return another kernel. It takes from the main one each option that both have, unless given."""
    given = as_table("kernel", table)
    own = fields_of(plugin_class("kernel", str(given.get("name", main.name))))
    inherited = {key: value for key, value in main.table().items() if key in own}
    return component("kernel", inherited | given, {"name": main.name}, folder)


def shared_out(
    kind: str, table: Tables, defaults: Sequence[Tables], folder: Path
) -> list[Component[Any]]:
    """Return the plugin that one table gives each kind of data, whose defaults these are.

    A table with no name may hold options for the defaults of several kinds, and each takes its own.
    """
    if "name" in table or not all("name" in default for default in defaults):
        return [component(kind, table, default, folder) for default in defaults]
    known = [fields_of(plugin_class(kind, default["name"])) for default in defaults]
    strangers = table.keys() - set().union(*known)  # which the first refuses
    return [
        component(
            kind, {k: v for k, v in table.items() if k in {*own, *strangers}}, default, folder
        )
        for default, own in zip(defaults, known, strict=True)
    ]


def with_plugins(settings: DataSettings, folder: Path) -> DataSettings:
    """Return a set with its reader and kind of table as Components, if it names them."""
    plugins: dict[str, Any] = {
        kind: component(kind, as_table(kind, given), {}, folder)
        for kind in WITHIN_DATA
        if (given := getattr(settings, kind)) is not None
    }
    return evolve(settings, **plugins)
