"""Run estimators on a solved recipe, or later on its result."""

import math
import os
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from attrs import evolve

from tomoframe.inversion.inverse import run_estimator
from tomoframe.model_files.builder import ModelBuilder
from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.recipe.tables import Tables, overridden
from tomoframe.results.contents import Result
from tomoframe.results.loader import load
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError, TomoframeWarning, recorded_warnings
from tomoframe.workflows.stages import Solved, prepared_from, resources_for, solve_prepared, timed
from tomoframe.workflows.summary import versions_for

# Solved again with other threads, a model differs by about the solver's tolerance.
_SAME_MODEL = 0.02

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
    recipe = _without_foreign_store(result.recipe) | {"estimator": listed}
    tables = overridden(recipe, (overrides or {}).items())
    if not tables["estimator"]:
        raise InputError("Name an estimator; `tomoframe plugins` lists them.")
    with resources_for(tables, ranks := Communicator(comm)):
        with warnings.catch_warnings(
            action="ignore", category=TomoframeWarning
        ):  # the result has them
            solved = solve_prepared(prepared_from(tables, Path(), {}, ranks), {})
        _require_same(result, solved)
        with recorded_warnings() as added:
            extended = with_estimates(result, solved)
    extended.summary["warnings"] = list(dict.fromkeys([*result.summary["warnings"], *added]))
    estimated = result.provenance.estimated.union(solved.prepared.plan.estimators)
    return evolve(extended, provenance=result.provenance._replace(estimated=estimated))


def _without_foreign_store(recipe: Tables) -> Tables:
    """A result may come from anyone, so its run.store counts only if that is a store already."""
    run = dict(recipe.get("run", {}))
    if not any(Path(str(run.get("store"))).glob("*/store.json")):
        run.pop("store", None)
    return recipe | {"run": run}


def _require_same(result: Result, solved: Solved) -> None:
    saved = (result.residuals["predicted_s"] + result.residuals["residual_s"]).to_numpy()
    pairs = (saved, solved.inverse.data, 1e-6), (result.x, solved.inverse.x, _SAME_MODEL)
    for old, new, tolerance in pairs:
        if old.shape != new.shape or np.linalg.norm(new - old) > tolerance * np.linalg.norm(old):
            raise InputError(
                "The recipe no longer gives this result, so its data have changed. Point data.path "
                "to the old ones, or run `tomoframe invert` again."
            )


def with_estimates(result: Result, solved: Solved) -> Result:
    """Return the result with what the estimators of the solved recipe find."""
    plan, inverse = solved.prepared.plan, solved.inverse
    summary = result.summary | {key: dict(result.summary[key]) for key in ("seconds", "estimators")}
    summary["versions"] = versions_for(plan) | result.summary["versions"]
    builder, estimates = ModelBuilder(inverse.unknowns, result.model.attrs), dict(result.estimates)
    builder.keep(result.model, without=plan.estimators)
    for label, estimator in plan.estimators.items():
        # Its own stream, so that adding an estimator leaves the others as they were.
        rng = np.random.default_rng([plan.run.seed, zlib.crc32(label.encode())])
        with timed(summary["seconds"], "estimate"), progress.task(f"Estimating: {label}"):
            found = run_estimator(estimator.plugin, inverse, rng)
        for drawn in found.maps:
            builder.add_map(drawn, estimator.name, label)
        numbers = {name: float(value) for name, value in found.numbers.items()}
        estimates[label] = xr.Dataset({**numbers, **found.arrays}, attrs={"meaning": found.meaning})
        finite = {name: value if math.isfinite(value) else None for name, value in numbers.items()}
        summary["estimators"][label] = {"meaning": found.meaning, "numbers": finite}
    earlier = [t for t in result.recipe.get("estimator", []) if t["label"] not in plan.estimators]
    recipe = result.recipe | {"estimator": earlier + plan.tables().get("estimator", [])}
    return evolve(
        result,
        model=builder.dataset,
        estimates=estimates,
        summary=summary,
        recipe={key: value for key, value in recipe.items() if value},
    )
