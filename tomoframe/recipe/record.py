"""The recipe as it is saved: with every default and every chosen value filled in."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from tomoframe.forward.store.fingerprints import digest_of
from tomoframe.inversion.blunders import fingerprint_of, known_blunders
from tomoframe.inversion.setup import Setup, Step
from tomoframe.inversion.stopping import CONVERGED
from tomoframe.recipe.components import Component, plain
from tomoframe.recipe.field_tables import parameterizations
from tomoframe.recipe.migrations import FORMAT_VERSION
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.settings import STATED, CorrectionSettings, DataSettings
from tomoframe.recipe.setup import Choices
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import options_of
from tomoframe.runtime.inputs import in_full

_MOST_LISTED = 1000  # more go into a file of their own


def recorded(recipe: Recipe, choices: Choices, setup: Setup, step: Step) -> Tables:
    """Return the tables of a recipe that gives the last step's model again."""
    assert step.fit is not None
    kernels, driver = choices.bound.kernels, setup.method.driver
    solver = evolve(choices.solver, plugin=step.fit.solution.solver).table()
    stopping = options_of(driver.stopping) | {"scale_columns": driver.scale_columns}
    if step.was_interrupted:
        stopping["max_iter"] = step.fit.solution.iterations
    shared, own = _parameterizations(recipe, choices)
    regularizers = _regularizers(choices, step)
    extra = {name: part.table() for one in kernels for name, part in one.of_fields.items()}
    by_field: dict[str, Tables] = {
        "kernel": extra,
        "parameterization": own,
        "regularizer": regularizers,
    }
    # What the defaults would switch on must be saved as off.
    usual = {section for group in choices.loaded for section in group.defaults.recipe}
    tables = {
        "format_version": FORMAT_VERSION,
        "title": recipe.title,
        "description": recipe.description,
        "data": data_tables(recipe, choices, step),
        "synthetic": _keeps_synthetic(recipe) and _table_of(recipe.synthetic),
        "corrections": (choices.corrections != CorrectionSettings() or "corrections" in usual)
        and _table_of(choices.corrections),
        "kernel": kernels and kernels[0].main.table(),
        "parameterization": shared,
        "regularizer": regularizers.pop(""),
        "unknowns": {
            name: {key: found[name] for key, found in by_field.items() if name in found}
            for name in {**extra, **own, **regularizers}
        },
        "solver": solver | _without_none(stopping),
        "location": _table_of(setup.statics[setup.located].settings)
        if setup.located is not None
        else "location" in usual and {"method": "none", "stations": False},
        "nonlinear": {"steps": setup.most_steps, "tol": setup.nonlinear.tol}
        if setup.depends_on_model or setup.moves_events
        else any(r.is_a_norm for r in setup.regularizers) and _table_of(setup.nonlinear),
        "outliers": _outliers(setup, step),
        "start": _start(recipe, setup),
        "estimator": estimator_tables(choices),
        "run": {key: value for key, value in _table_of(recipe.run).items() if value is not False},
    }
    return {key: value for key, value in tables.items() if value}


def _start(recipe: Recipe, setup: Setup) -> Tables | None:
    """Return the table of the start. One from memory is kept as its coefficients."""
    given = recipe.start.model
    if setup.start is None:
        return None
    return {"model": given if isinstance(given, str) else setup.start.x}


def _outliers(setup: Setup, step: Step) -> Tables:
    """Return the table of outliers. Those that were found after several steps are listed."""
    outliers, rows = setup.method.outliers, known_blunders(setup)
    if not outliers.is_on:
        return {"method": outliers.method}
    table = _table_of(evolve(outliers, rows=None, fingerprint=None, threshold=outliers.limit))
    if outliers.method == "auto" and (rows is not None or setup.most_steps > 1):
        assert step.fit is not None
        rows = setup.forward.positions[step.fit.solution.row_weights == 0].tolist()
        table["rows"] = rows if len(rows) <= _MOST_LISTED else np.array(rows)
        table["fingerprint"] = fingerprint_of(setup.forward)
    return table


def estimator_tables(choices: Choices) -> list[Tables]:
    """Return the tables of those estimators whose options a recipe can hold."""
    return [e.table() | {"label": label} for label, e in choices.estimators.items() if e.is_plain]


def _keeps_synthetic(recipe: Recipe) -> bool:
    return recipe.synthetic is not None and recipe.synthetic.is_plain


def data_tables(recipe: Recipe, choices: Choices, step: Step) -> Tables | list[Tables]:
    """Return the sets. Those of other kinds than the first name their kernel.

    Values from a model in memory could not be made again, so their tables stand in for the files.
    """
    tables, scales = [], _scales(choices, step)
    for number, group in enumerate(choices.loaded):
        kernels = choices.bound.kernels[number] if group.matrix is None else None
        for index, one in enumerate(group.sets):
            kernel = kernels and (kernels.of_sets[index] or (kernels.main if number else None))
            if recipe.synthetic and not _keeps_synthetic(recipe) and kernels:
                of_set = np.array(group.set_of_file)[group.data.origin.file_of_row] == index
                rows = group.data.take(of_set[group.data.positions]).to_frame()
                one = evolve(one, path=[rows], columns=None, sheet=None, reader=None)
            tables.append(_set(evolve(one, kernel=kernel), scales[str(one.name)]))
    return _one_or_all(tables)


def _scales(choices: Choices, step: Step) -> dict[str, Any]:
    """Return by each set's name the factor on its errors, or pairs of a band and its factor."""
    found: dict[str, Any] = {}
    for band, scale in zip(choices.bands, step.balance.scales, strict=True):
        name = band.of.name
        found[name] = [*found.get(name, []), [band.label, scale]] if band.label else scale
    return found


def _set(one: DataSettings, scale: Any) -> Tables:
    def stored(value: Any) -> Any:
        if isinstance(value, Component):
            return value.table()
        return str(in_full(value)) if isinstance(value, Path) else plain(value)

    if one.is_scaled:
        one = evolve(one, sigma=STATED, sigma_scale=scale)
    options = {key: stored(v) for key, v in _table_of(one).items() if key != "path"}
    paths = [stored(source) if isinstance(source, Path) else source for source in one.sources]
    return {"path": paths} | options


def _parameterizations(recipe: Recipe, choices: Choices) -> tuple[Tables | None, dict[str, Tables]]:
    """Return the recipe's table, and by field those that differ from it.

    One table can say what was learnt only if that is the same for all the fields that share it.
    """
    tables = {name: part.table() for name, part in choices.bound.parameterizations.items()}
    if not tables:
        return None, {}
    apart = {name for name, own in recipe.fields.items() if own.keys() - {"regularizer"}}
    apart |= {name for name, kind in choices.bound.kind_of.items() if kind}
    shared = [table for name, table in tables.items() if name not in apart]
    own = {name: table for name, table in tables.items() if name in apart}
    if shared and len(set(map(digest_of, shared))) == 1:
        return shared[0], own
    return parameterizations(recipe, choices.loaded)("", 0).table(), own


def _regularizers(choices: Choices, step: Step) -> dict[str, Tables | list[Tables]]:
    """Return the tables of each field that has its own, and under "" those of the recipe."""
    found: dict[str, list[Tables]] = {"": []}
    assert step.fit is not None
    solution = step.fit.solution
    # A solver that was stopped while it sought the weight must seek it again, to end as it did.
    was_open = "weight" in solution.numbers and solution.stop_reason != CONVERGED
    for one, weight in zip(choices.regularizers, step.balance.weights, strict=True):
        chosen = {} if was_open and one.weighted.weight is None else {"weight": weight}
        for home in one.homes or [""]:
            found.setdefault(home, []).append(one.component.table() | chosen)
    return {home: _one_or_all(tables) for home, tables in found.items()}


def _one_or_all(tables: Sequence[Tables]) -> Tables | list[Tables]:
    return tables[0] if len(tables) == 1 else list(tables)


def _table_of(settings: object) -> Tables:
    return _without_none(options_of(settings))


def _without_none(table: Tables) -> Tables:
    return {key: value for key, value in table.items() if value is not None}
