"""A recipe as nested tables: read it, spell out its short forms, and override its keys."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from tomoframe.recipe.migrations import FORMAT_VERSION, NEW_SECTIONS, migrated
from tomoframe.registry.hooks import CORE_KEYS, WITH_A_SECTION
from tomoframe.runtime.errors import InputError, unknown_name
from tomoframe.runtime.text import read_text
from tomoframe.runtime.toml import MOST_BYTES, MOST_VALUES, parse_toml, require_shallow, shortened

_MOST_PLUGINS = 100  # in a list of estimators or regularizers

Tables: TypeAlias = dict[str, Any]

SECTIONS = (
    "format_version",
    "title",
    "description",
    "data",
    *WITH_A_SECTION,
    "unknowns",
    "corrections",
    "location",
    "nonlinear",
    "outliers",
    "start",
    "synthetic",
    "run",
    "checksums",
)
# Holds the options of a table that named no plugin, until it is known whether an override changes it.
OF_THE_DEFAULT = "options of the default"
# The key that a bare value stands for, as in data = "S.csv".
_MAIN_KEYS = {
    "data": "path",
    "start": "model",
    "synthetic": "model",
    "outliers": "method",
    "location": "method",
    **dict.fromkeys(CORE_KEYS, "name"),
}


def _parsed(text: str, most_values: int) -> Tables:
    try:
        return parse_toml(text, most_values)
    except tomllib.TOMLDecodeError:  # text copied from a page brings its fences and spaces along
        return parse_toml(re.sub(r"(?m)^```\w*$", "", text).replace("\xa0", " "), most_values)


def read_tables(path: Path, most_values: int = MOST_VALUES) -> Tables:
    if os.path.isfile(path) and path.stat().st_size > MOST_BYTES:  # noqa: PTH113
        raise InputError(
            f"{path} is too large for a recipe: the limit is {MOST_BYTES:,} bytes. Keep long "
            "lists in files of their own."
        )
    text = read_text(path)
    try:
        return _parsed(text, most_values)
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None
    except ValueError as fault:
        raise InputError(
            f"{path} is not valid TOML: {fault}. Text needs quotes, and a path with \\ single ones."
        ) from None


def read_recipe(path: Path) -> Tables:
    tables = read_tables(path)
    try:
        return spelt_out(tables)
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None


def spelt_out(recipe: Mapping[str, Any]) -> Tables:
    """Return a copy in which each section is a table, or for some a list of tables."""
    version = recipe.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, and this tomoframe reads recipes up to version "
            f"{FORMAT_VERSION}. Upgrade tomoframe."
        )
    return {section: _spelt_out(section, value) for section, value in recipe.items()}


def _spelt_out(section: str, value: Any) -> Any:
    if section in ("sweep", "study"):
        raise InputError(f"[{section}] belongs to a study; run it with `tomoframe compare`.")
    if section not in SECTIONS:
        raise unknown_name("recipe key", shortened(section), SECTIONS)
    if section == "data" and isinstance(value, list) and any(isinstance(v, Mapping) for v in value):
        return [as_table(section, item) for item in value]
    if section in ("estimator", "regularizer") and isinstance(value, str):
        value = [name.strip() for name in value.split(",") if name.strip()]
    if section in CORE_KEYS and isinstance(value, list) and len(value) > _MOST_PLUGINS:
        raise InputError(
            f"The recipe lists {len(value):,} {section}s, and the limit is {_MOST_PLUGINS}. Use fewer."
        )
    if section == "estimator" or (section == "regularizer" and isinstance(value, list)):
        tables = [
            as_table(section, item) for item in (value if isinstance(value, list) else [value])
        ]
        return tables[0] if section == "regularizer" and len(tables) == 1 else tables
    return (
        as_table(section, value)
        if section in ("run", "unknowns", "corrections", "nonlinear", "checksums", *_MAIN_KEYS)
        else value
    )


def as_table(section: str, value: Any) -> Tables:
    if isinstance(value, Mapping):
        return dict(value)
    if section == "data" or (isinstance(value, str) and section in _MAIN_KEYS):
        return {_MAIN_KEYS[section]: value}
    if section in CORE_KEYS and (table := _table_of_instance(section, value)):
        return table
    raise InputError(f"{section} is {value!r}; write it as a table, [{section}].")


def _table_of_instance(kind: str, plugin: object) -> Tables | None:
    # These bring NumPy, which --help must not wait for.
    from tomoframe.registry.contract import PROTOCOLS
    from tomoframe.registry.factory import name_of
    from tomoframe.registry.options import options_of

    if isinstance(plugin, type) or not isinstance(plugin, PROTOCOLS[kind]):
        return None
    if not (name := name_of(kind, plugin)):
        raise InputError(
            f"A recipe keeps its plugins by name, and {type(plugin).__name__} has none. Call "
            f'tf.register("{kind}", NAME, {type(plugin).__name__}) first.'
        )
    return {"name": name, **options_of(plugin)}


def parse_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where VALUE is TOML or a bare word.

    >>> parse_override("parameterization.size=2"), parse_override("kernel.earth=ak135")
    (('parameterization.size', 2), ('kernel.earth', 'ak135'))
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set parameterization.size=2.")
    try:
        return key, parse_toml(f"value = {value}")["value"]
    except InputError as fault:
        raise InputError(f"--set {shortened(key)}: {fault}") from None
    except ValueError:
        return key, value


def overridden(recipe: Tables, overrides: Iterable[tuple[str, Any]]) -> Tables:
    """Return the recipe with dotted keys set. Naming another plugin drops the old one's options."""
    overrides = list(overrides)
    require_shallow(overrides)
    recipe = spelt_out(recipe)
    # Names go first, so that the order of the overrides does not matter.
    for key, value in sorted(
        overrides, key=lambda item: (item[0].count("."), not item[0].endswith(".name"))
    ):
        section, *inner = key.split(".")
        if section not in SECTIONS:
            raise unknown_name("recipe key", shortened(section), SECTIONS)
        if section in NEW_SECTIONS:  # or a key under its old name would win
            recipe = migrated(recipe)
        one_table = section != "estimator" and isinstance(recipe.get(section, {}), dict)
        if not inner and one_table and section in _MAIN_KEYS and isinstance(value, str):
            inner = [] if section == "regularizer" and "," in value else [_MAIN_KEYS[section]]
        if not inner:
            recipe[section] = _spelt_out(section, value)
            continue
        table = _table_to_override(recipe, section, inner, key)
        if inner == ["name"] and table.get("name", value) != value:
            for option in set(table) - set(CORE_KEYS.get(section, ())):
                del table[option]
        if inner == ["name"] and "name" not in table and section in CORE_KEYS:
            table[OF_THE_DEFAULT] = {
                key: table.pop(key) for key in set(table) - set(CORE_KEYS[section])
            }
        for step in inner[:-1]:
            table[step] = as_table(step, table.get(step, {}))
            table = table[step]
        table[inner[-1]] = value
    return recipe


def _table_to_override(recipe: Tables, section: str, inner: list[str], key: str) -> Tables:
    """Return the table that a key is in. Of a list, the key's next part picks one, and is used up."""
    tables: Tables | list[Tables] = recipe.setdefault(section, [] if section == "estimator" else {})
    if isinstance(tables, dict):
        return tables
    if section not in ("data", "estimator", "regularizer"):
        raise InputError(f"{key}: {section} is a plain value, and has no keys.")
    if not tables and inner == ["name"]:
        tables.append({})
    labels = [table.get("label", table.get("name")) for table in tables]
    for names in (labels, [str(number + 1) for number in range(len(tables))]):
        if len(inner) > 1 and inner[0] in names:
            return tables[names.index(inner.pop(0))]
    if len(tables) != 1 and section == "data":
        raise InputError(
            f"{key}: the recipe has several data sets. Number one, as in data.1.sigma=2."
        )
    if len(tables) != 1:
        raise InputError(
            f"{key}: the recipe has {len(tables)} {section}s. List them with {section}=NAME,NAME, "
            f"and set an option with {section}.NAME.OPTION=VALUE."
        )
    return tables[0]


def opened(
    recipe: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> tuple[Tables, Path]:
    """Return a recipe's tables with the overrides in, and the folder that its paths start from."""
    tables = dict(recipe) if isinstance(recipe, Mapping) else read_recipe(Path(recipe))
    require_shallow(tables.items())
    folder = Path() if isinstance(recipe, Mapping) else Path(recipe).parent
    return overridden(tables, (overrides or {}).items()), folder


def is_recipe(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".toml"
