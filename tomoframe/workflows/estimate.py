"""Run estimators on a solved recipe, or later on its result."""

import math
import os
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from attrs import evolve

from tomoframe.inversion.inverse import run_estimator
from tomoframe.model_files.builder import ModelBuilder
from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.recipe.record import data_tables, estimator_tables
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError, listed_warnings, recorded_warnings
from tomoframe.runtime.inputs import recorded_inputs
from tomoframe.workflows.result import Result, load
from tomoframe.workflows.stages import Solved, recipe_behind, resources_for, solve_again

_Given: TypeAlias = str | Mapping[str, Any] | ResolutionEstimator


def estimate(
    result: Result | str | os.PathLike[str],
    estimators: _Given | Sequence[_Given],
    overrides: Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
) -> Result:
    """Return a result with more estimates. Its data must still be where its recipe says.

    Parameters
    ----------
    result
        A result or its folder. An estimate in it with the same label is replaced.
    estimators
        Names, instances, or tables as in a recipe's [[estimator]].
    overrides
        Values for dotted keys: the estimators' options, `run`, or `data.path` if the data have moved.
    comm
        As for `run`.
    """
    result = result if isinstance(result, Result) else load(result)
    for key in overrides or {}:
        if key.split(".")[0] not in ("estimator", "run", "data"):
            raise InputError(f"{key} would change the model; run `tomoframe invert` for that.")
    listed: object = estimators
    if isinstance(estimators, Iterable) and not isinstance(estimators, str | Mapping):
        listed = list(estimators)
    recipe, ranks = recipe_behind(result, listed, overrides), Communicator(comm)
    if not recipe.estimators:
        raise InputError("Name an estimator; `tomoframe plugins` lists them.")
    with resources_for(recipe, ranks), recorded_inputs() as inputs:
        solved = solve_again(result, recipe, ranks)
        with recorded_warnings() as added:
            extended = with_estimates(result, solved)
    for key, texts in listed_warnings(added).items():
        extended.summary[key] = list(dict.fromkeys([*result.summary.get(key, ()), *texts]))
    if any(key.startswith("data") for key in overrides or {}):  # they have moved
        extended.recipe["data"] = data_tables(solved.recipe, solved.choices, solved.step)
    return evolve(extended, provenance=result.provenance.extended(recipe.estimators, inputs))


def with_estimates(result: Result, solved: Solved) -> Result:
    """Return the result with what the estimators of the solved recipe find."""
    if not (estimators := solved.choices.estimators):
        return result
    inverse = solved.inverse
    summary = result.summary | {key: dict(result.summary[key]) for key in ("seconds", "estimators")}
    summary["versions"] = solved.choices.versions | result.summary["versions"]
    builder, estimates = ModelBuilder(inverse.unknowns, result.model.attrs), dict(result.estimates)
    builder.keep(result.model, without=estimators)
    for label, estimator in estimators.items():
        # Its own stream, so that adding an estimator leaves the others as they were.
        rng = np.random.default_rng([solved.recipe.run.seed, zlib.crc32(label.encode())])
        with progress.stage("estimate", summary["seconds"]), progress.task(f"Estimating: {label}"):
            found = run_estimator(estimator.plugin, inverse, rng)
        for drawn in found.maps:
            builder.add_map(drawn, estimator.name, label)
        numbers = {name: float(value) for name, value in found.numbers.items()}
        estimates[label] = xr.Dataset({**numbers, **found.arrays}, attrs={"meaning": found.meaning})
        finite = {name: value if math.isfinite(value) else None for name, value in numbers.items()}
        summary["estimators"][label] = {"meaning": found.meaning, "numbers": finite}
    earlier = [t for t in result.recipe.get("estimator", []) if t["label"] not in estimators]
    recipe = result.recipe | {"estimator": earlier + estimator_tables(solved.choices)}
    return evolve(
        result,
        model=builder.dataset,
        estimates=estimates,
        summary=summary,
        recipe={key: value for key, value in recipe.items() if value},
    )
