"""A recipe as it was asked for, before any data have been seen."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from attrs import frozen

from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.recipe.components import Component, component
from tomoframe.recipe.migrations import migrated
from tomoframe.recipe.settings import RunSettings
from tomoframe.recipe.start import Start, start_of
from tomoframe.recipe.synthetic import Synthetic, synthetic_of, with_problem
from tomoframe.recipe.tables import Tables, as_table, opened
from tomoframe.registry.hooks import NAME
from tomoframe.registry.options import build
from tomoframe.runtime.errors import InputError, unknown_name

_FIELD_KEYS = ("kernel", "parameterization", "regularizer")


@frozen(kw_only=True, eq=False)
class Recipe:
    """What was asked of a run.

    Its `tables`, the folder that their paths start from, and what needs no data to be checked.

    `fields` holds the [unknowns.NAME] tables, and `estimators` is by label.
    """

    tables: Tables
    folder: Path
    title: str
    description: str
    fields: Mapping[str, Tables]
    estimators: Mapping[str, Component[ResolutionEstimator]]
    run: RunSettings
    start: Start
    synthetic: Synthetic | None = None

    @property
    def is_of_version_1(self) -> bool:
        """Whether it keeps the defaults of the first release."""
        return self.tables.get("format_version") == 1

    def section(self, name: str) -> Tables:
        """Return a table, which is empty if it was not given."""
        return dict(self.tables.get(name, {}))


def recipe_of(
    given: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Recipe:
    """Return a TOML file or a dict as a Recipe. Paths start from `folder`, or else from the file."""
    tables, beside = opened(given, overrides)
    tables, folder = migrated(tables), folder or beside
    for key in ("title", "description"):
        if not isinstance(tables.get(key, ""), str):
            raise InputError(f"{key} must be text, in quotes.")
    synthetic = synthetic_of(tables["synthetic"], folder) if "synthetic" in tables else None
    if synthetic and synthetic.phantom:
        tables = with_problem(tables, synthetic.phantom)
    return Recipe(
        tables=tables,
        folder=folder,
        title=tables.get("title", ""),
        description=tables.get("description", ""),
        fields={name: _field(name, table) for name, table in tables.get("unknowns", {}).items()},
        estimators=_estimators(tables.get("estimator", []), folder),
        run=build(RunSettings, tables.get("run", {}), "[run]").located_in(folder),
        start=start_of(tables.get("start", {}), folder),
        synthetic=synthetic,
    )


def _field(name: str, given: Any) -> Tables:
    table = as_table(f"unknowns.{name}", given)
    if strangers := set(table) - set(_FIELD_KEYS):
        raise unknown_name(f"key of [unknowns.{name}]:", min(strangers), _FIELD_KEYS)
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f"[unknowns.{name}] needs a name of letters, digits and _.")
    if "kernel" in table and name in ("depth", "latitude", "longitude", "coverage", "velocity"):
        raise InputError(f"[unknowns.{name}]: model.nc uses that name already; choose another.")
    return table


def _estimators(tables: Sequence[Tables], folder: Path) -> dict[str, Component[Any]]:
    estimators = {}
    for table in tables:
        estimator = component("estimator", table, {}, folder)
        label = table.get("label", estimator.name)
        if not isinstance(label, str) or not NAME.fullmatch(label):
            raise InputError(f"The label {label!r} must be a letter, then letters, digits, _ or -.")
        if label in estimators:
            raise InputError(f"Two estimators are called {label!r}; give each its own label.")
        estimators[label] = estimator
    return estimators
