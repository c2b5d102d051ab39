"""The columns in which synthetic values and errors are written, so that they read back as they are."""

from contextlib import suppress

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.data.columns import SIGMA
from tomoframe.data.frames import taken
from tomoframe.recipe.groups import LoadedGroup, with_cells
from tomoframe.recipe.kernels import bound_kernels, chosen_kernels
from tomoframe.recipe.recipe import Recipe
from tomoframe.runtime.errors import InputError, held_warnings
from tomoframe.workflows.known_models import KnownModel


def blank_cells(data: Data, column: str) -> pd.DataFrame:
    """Return all the rows that were read, with no errors, and one value column that holds a place."""
    kind, cells = data.vocabulary, data.origin.cells
    measured = [name for name in cells if name in kind.columns and kind.columns[name].is_measured]
    cells = taken(cells.drop(columns=measured), np.arange(len(cells)), kind.coded)
    return cells.assign(**{column: float(np.clip(1.0, *kind.columns[column].limits))})


def value_column(blank: LoadedGroup, known: KnownModel | None, recipe: Recipe) -> str:
    """Return the column for the values of one kind's rows.

    Times of body waves become delays, which mean the same in any 1-D model, unless a run would fit
    that model to them. Other values stay what they were, or else become what suits the model.
    """
    kind, trials = blank.data.vocabulary, _plain_columns(blank, recipe)
    if not trials:
        raise InputError(
            f"No column of {kind.name} holds a datum as it is, so none can be written."
        )
    own = kind.value_among(blank.data.origin.cells.columns)
    own = kind.in_seconds[own].name if own in kind.in_seconds else own
    if blank.data.are_arrival_times:
        fitted = [name for name, trial in trials.items() if trial.defaults.earth]
        delays = [name for name in trials if kind.columns[name].is_delay]
        return next(iter(delays if own in delays else [*fitted, *delays, *trials]))
    if own in trials:
        return own
    if own:
        alike = (name for name, trial in trials.items() if trial.data.units == blank.data.units)
    else:
        alike = (name for name, trial in trials.items() if known and _suits(known, trial, recipe))
    return next(alike, next(iter(trials)))


def _plain_columns(blank: LoadedGroup, recipe: Recipe) -> dict[str, LoadedGroup]:
    """Return the rows with each value column that holds a datum itself, as a velocity does not."""
    found, data = {}, blank.data
    for name in data.vocabulary.chief_values:
        cells = blank_cells(data, name)
        if data.vocabulary.missing(cells.columns, need_values=True):
            continue
        trial = with_cells(_without_errors(blank), cells, data.faults, recipe)
        read = trial.data.values if data.vocabulary.columns[name].is_delay else trial.data.totals
        if len(read) and np.allclose(read, cells[name].iloc[0], 1e-12, 0):
            found[name] = trial
    return found


def _suits(known: KnownModel, trial: LoadedGroup, recipe: Recipe) -> bool:
    """Return whether the model has a field as these rows sense it, by its name or its units."""
    with suppress(InputError):
        kernel = bound_kernels(chosen_kernels(recipe, [trial])[0], trial, trial.data)[1]
        for field in kernel.fields(trial.data):
            labels = known.dataset[field.name].attrs if field.name in known.dataset else {}
            if "long_name" in labels:
                return bool(labels["long_name"] == field.long_name)
            return str(labels.get("units")).partition("/")[0] == field.units.partition("/")[0]
    return False


def _without_errors(group: LoadedGroup) -> LoadedGroup:
    sets = [evolve(one, weights=None, sigma=None, sigma_scale=None) for one in group.sets]
    return evolve(group, sets=sets)


def errors_of(blank: LoadedGroup, column: str, values: Floats, recipe: Recipe) -> Floats | None:
    """Return the stated error of each row that was read, in the units of the data, if there is any."""
    kind, cells = blank.data.vocabulary, blank.data.origin.cells
    if not kind.value_among(cells.columns):  # an error of a velocity needs its time
        errors = [name for name in cells if name in (*kind.named("error"), SIGMA)]
        cells = blank_cells(blank.data, column).assign(**{column: values}).join(cells[errors])
    sets = [evolve(s, weights=None, sigma=s.given_sigma, sigma_scale=None) for s in blank.sets]
    with held_warnings():
        data = with_cells(evolve(blank, sets=sets), cells, blank.data.faults, recipe, False).data
    sigma = np.full(len(cells), np.nan)
    sigma[data.positions] = data.sigma
    return sigma if data.has_sigma else None
