"""A recipe's tables as checked settings and plugins, and those as tables again."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from attrs import evolve, frozen, validators

from tomoframe.data.bare import BARE_MATRIX, is_matrix_file
from tomoframe.data.reading import Source
from tomoframe.errors import InputError, unknown_name
from tomoframe.inversion.driver import DEFAULT_SOLVER, Driver
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.stopping import Stopping
from tomoframe.inversion.weights import checked_weight
from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.options import option
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.protocols.regularizer import Regularizer
from tomoframe.protocols.solver import Solver
from tomoframe.recipe.tables import CORE_KEYS, FORMAT_VERSION, Tables
from tomoframe.registry.factory import create, plugin_class
from tomoframe.registry.options import build, fields_of, options_of

Plugin = TypeVar("Plugin")

_COMMON = {"parameterization": "blocks", "regularizer": "smoothing", "solver": DEFAULT_SOLVER}
DEFAULT_NAMES = {
    "body waves": {**_COMMON, "kernel": "ray"},
    "surface waves": {**_COMMON, "kernel": "great-circle"},
    BARE_MATRIX: {"regularizer": "damping", "solver": DEFAULT_SOLVER},
}
# No travel time is good to five digits, but a bare matrix may be badly conditioned.
_DEFAULT_TOL, _BARE_TOL = 1e-5, 1e-10
_SIZE = re.compile(r"\s*(\d+\.?\d*)\s*([kmgt])(i?)b\s*", re.IGNORECASE)


@frozen(kw_only=True)
class DataSettings:
    path: Any = option(None, "A table, a list of tables of one kind, or a matrix.")
    rhs: Any = option(None, "For a matrix: its data, as a file or a list.")
    sigma: Any = option(
        None, "The error of rows that give none; for a matrix, also a file or list."
    )
    geocentric: bool = option(False, "Convert latitudes from geographic to geocentric.")

    @property
    def sources(self) -> list[Source]:
        return list(self.path) if isinstance(self.path, list | tuple) else [self.path]

    @property
    def is_matrix(self) -> bool:
        return is_matrix_file(self.sources[0])


@frozen(kw_only=True)
class RunSettings:
    seed: int = option(0, "The seed of all that is random.", validator=validators.ge(0))
    memory: str = option("8GB", "The budget for the matrix.")

    def __attrs_post_init__(self) -> None:
        if not _SIZE.fullmatch(self.memory):
            raise InputError(f'memory is {self.memory!r}; write a size such as "500MB" or "8GB".')

    @property
    def memory_bytes(self) -> float:
        count, prefix, binary = _SIZE.findall(self.memory)[0]
        return float(count) * float(
            (1024 if binary else 1000) ** ("kmgt".index(prefix.lower()) + 1)
        )


@frozen
class Component(Generic[Plugin]):
    """A plugin with the name that it was asked for by."""

    name: str
    plugin: Plugin

    def table(self) -> Tables:
        """Return the name and options, less those that TOML cannot hold: None and arrays."""
        options = options_of(self.plugin).items()
        kept = {k: v for k, v in options if v is not None and not isinstance(v, np.ndarray)}
        return {"name": self.name, **plain(kept)}


@frozen(kw_only=True)
class Recipe:
    title: str
    description: str
    data: DataSettings
    kernel: Component[Kernel] | None  # a bare matrix has none, and no parameterization
    parameterization: Component[Parameterization] | None
    regularizers: Sequence[tuple[Component[Regularizer], float | str | None]]  # with their weights
    solver: Component[Solver]
    outliers: Outliers
    driver: Driver
    estimators: Mapping[str, Component[ResolutionEstimator]]  # by label
    run: RunSettings

    def tables(self) -> Tables:
        """Return the recipe with every default filled in."""
        stopping = options_of(self.driver.stopping) | {"scale_columns": self.driver.scale_columns}
        data = plain(options_of(self.data)) | {"path": self.data.sources}
        regularizers = [r.table() | _without_none({"weight": w}) for r, w in self.regularizers]
        outliers = options_of(self.outliers) | {"threshold": self.outliers.limit}
        tables = {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "description": self.description,
            "data": _without_none(data),
            "kernel": self.kernel and self.kernel.table(),
            "parameterization": self.parameterization and self.parameterization.table(),
            "regularizer": regularizers[0] if len(regularizers) == 1 else regularizers,
            "solver": self.solver.table() | _without_none(stopping),
            "outliers": {"method": "none"} if self.outliers.method == "none" else outliers,
            "estimator": [e.table() | {"label": label} for label, e in self.estimators.items()],
            "run": options_of(self.run),
        }
        return {key: value for key, value in tables.items() if value}


def plain(value: Any) -> Any:
    """Return nested values in the built-in types that TOML and JSON take."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _without_none(table: Tables) -> Tables:
    return {key: value for key, value in table.items() if value is not None}


def data_settings(tables: Tables, folder: Path) -> DataSettings:
    """Return the [data] table, with its paths taken as relative to `folder`."""
    settings = build(DataSettings, tables.get("data", {}), "[data]")
    if not all(isinstance(item, str | os.PathLike | pd.DataFrame) for item in settings.sources):
        raise InputError('The recipe needs its tables: write [data] and path = "FILE" or a list.')
    located = [s if isinstance(s, pd.DataFrame) else _locate(s, folder) for s in settings.sources]
    files: dict[str, Any] = {
        key: _locate(value, folder) if isinstance(value, str | os.PathLike) else value
        for key, value in (("rhs", settings.rhs), ("sigma", settings.sigma))
    }
    settings = evolve(settings, path=located, **files)
    if settings.is_matrix and len(located) == 2 and settings.rhs is None:
        return evolve(settings, path=located[:1], rhs=located[1])
    if any(map(is_matrix_file, located)) and len(located) > 1:
        raise InputError("Give one matrix, and its data as data.rhs.")
    if settings.rhs is not None and not settings.is_matrix:
        raise InputError("data.rhs is for a matrix (.mtx or .npz); a table holds its own values.")
    return settings


def _locate(path: str | os.PathLike[str], folder: Path) -> Path:
    return folder / os.path.expanduser(path)  # noqa: PTH111  (Path's own raises on "~nobody")


def component(kind: str, table: Tables, default: str | None, folder: Path) -> Component[Any]:
    name = table.get("name", default)
    if not isinstance(name, str):
        raise InputError(f"Each {kind} needs a name, in quotes; `tomoframe plugins` lists them.")
    options = {key: value for key, value in table.items() if key not in CORE_KEYS[kind]}
    fields = fields_of(plugin_class(kind, name))
    if strangers := [key for key in options if key not in fields]:
        raise unknown_name(
            f"option of {kind} {name!r}:", strangers[0], [*fields, *CORE_KEYS[kind][1:]]
        )
    for key, field in fields.items():
        value = options.get(key)
        if field.metadata.get("path") and isinstance(value, str | os.PathLike):
            located = _locate(value, folder)
            options[key] = str(located.resolve()) if os.path.isfile(located) else value  # noqa: PTH113
    return Component(name, create(kind, name, **options))


def build_recipe(tables: Tables, data: DataSettings, data_kind: str, folder: Path) -> Recipe:
    """Build every plugin, so that a mistake in any is found before the work starts."""
    names = DEFAULT_NAMES[data_kind]
    parts: dict[str, Any] = {}
    for kind in ("kernel", "parameterization", "solver"):
        if kind not in names and kind in tables:
            raise InputError(f"A {data_kind} takes no {kind}; remove [{kind}].")
        parts[kind] = (
            component(kind, tables.get(kind, {}), names[kind], folder) if kind in names else None
        )
    solver = parts["solver"].plugin
    listed = tables.get("regularizer", {} if solver.traits.regularized else {"weight": 0})
    regularizers = [
        (
            component("regularizer", table, names["regularizer"], folder),
            checked_weight(table["weight"]) if "weight" in table else None,
        )
        for table in (listed if isinstance(listed, list) else [listed])
    ]
    tol = _BARE_TOL if data_kind == BARE_MATRIX else _DEFAULT_TOL
    for key in ("title", "description"):
        if not isinstance(tables.get(key, ""), str):
            raise InputError(f"{key} must be text, in quotes.")
    return Recipe(
        title=tables.get("title", ""),
        description=tables.get("description", ""),
        data=data,
        regularizers=regularizers,
        driver=_driver(solver, {"tol": tol} | tables.get("solver", {})),
        outliers=build(Outliers, tables.get("outliers", {}), "[outliers]"),
        estimators=_estimators(tables.get("estimator", []), folder),
        run=build(RunSettings, tables.get("run", {}), "[run]"),
        **parts,
    )


def _driver(solver: Solver, table: Tables) -> Driver:
    rules = {key: table[key] for key in fields_of(Stopping) if key in table}
    scale_columns = table.get("scale_columns")
    if not isinstance(scale_columns, bool | None):
        raise InputError(f"[solver]: scale_columns is {scale_columns!r}; it must be true or false.")
    return Driver(solver, build(Stopping, rules, "[solver]"), scale_columns)


def _estimators(tables: Sequence[Tables], folder: Path) -> dict[str, Component[Any]]:
    estimators = {}
    for table in tables:
        estimator = component("estimator", table, None, folder)
        label = table.get("label", estimator.name)
        if not isinstance(label, str) or not re.fullmatch(r"[A-Za-z][\w-]*", label, re.ASCII):
            raise InputError(f"The label {label!r} must be a letter, then letters, digits, _ or -.")
        if label in estimators:
            raise InputError(f"Two estimators are called {label!r}; give each its own label.")
        estimators[label] = estimator
    return estimators
