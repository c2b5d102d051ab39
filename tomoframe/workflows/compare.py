"""Run a recipe for every combination of a sweep."""

import gc
import os
import tempfile
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.bases import grid_of
from tomoframe.forward.store.fingerprints import digest_of
from tomoframe.model_files.builder import ModelBuilder
from tomoframe.protocols.estimator import Map
from tomoframe.recipe.recipe import recipe_of
from tomoframe.recipe.studies import Study, labelled, study_of
from tomoframe.recipe.tables import Tables, overridden
from tomoframe.results.files import new_file
from tomoframe.results.paths import with_relative_text
from tomoframe.results.spreadsheets import write_csv
from tomoframe.results.study_folder import TRUTH, Run, StudyFolder, study_in
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import ALONE
from tomoframe.runtime.errors import (
    InputError,
    Notice,
    PluginError,
    held_warnings,
    warn,
)
from tomoframe.runtime.heap import trim_heap
from tomoframe.runtime.inputs import files_named_in, note_inputs, recorded_inputs
from tomoframe.runtime.memory import peak_memory, restart_peak
from tomoframe.runtime.text import checksum_of
from tomoframe.workflows.convergence import ErrorLog
from tomoframe.workflows.outcome import result_of
from tomoframe.workflows.result import Result
from tomoframe.workflows.scores import figures_of
from tomoframe.workflows.stages import STAGES, Prepared, resources_for, solve_recipe
from tomoframe.workflows.truth import require_truth, true_field

_FROM_THE_SUMMARY = (
    "rows_read", "rows_used", "rows_rejected", "unknowns", "weight", "iterations", "stop_reason",
    "rms_before", "rms_after", "variance_explained", "variance_reduction",
)  # fmt: skip
_OF_THE_VERDICT = ("format_version", "data", "outliers")  # runs alike in these share their blunders
_AVERAGED = ("error_rms", "relative_error", "correlation", "best_error_rms", "best_iteration")


def compare(
    study: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Return a row for each run of a sweep: the swept keys, `status`, `error` and the run's figures.

    Each matrix is assembled once. A run that fails is recorded, and the others go on.

    Parameters
    ----------
    study
        A recipe with a [sweep], as a TOML file or a dict.
    overrides
        Values for dotted keys, those of `sweep` and `study` too.
    folder
        Where to write comparison.csv, report.html and each run's model. Runs that it holds already
        are not repeated.
    """
    plan = study_of(study, overrides or {})
    choices, recipes = zip(*plan.runs(), strict=True)
    if plan.judging.truth is not None:
        require_truth(plan.judging.truth, recipes, plan.folder)
    relocates = {recipe.get("location", {}).get("method", "none") != "none" for recipe in recipes}
    if plan.judging.held_out and len(relocates) > 1:
        warn(
            "Runs with [location] also move the held-out events, so their held-out figures cannot "
            "be compared with those of runs without."
        )
    with (
        tempfile.TemporaryDirectory() as scratch,
        recorded_inputs(),
        study_in(Path(scratch if folder is None else folder)) as kept,
    ):
        note_inputs(*files_named_in(recipes, plan.folder))
        runs = list(_runs(plan, recipes, kept))
        table = _with_spreads(_table(choices, runs), plan)
        kept.remove_matrices()
        if folder is not None:
            with progress.task("Writing"):
                _write(plan, table, runs, kept)
    return table


def _write(plan: Study, table: pd.DataFrame, runs: list[Run], kept: StudyFolder) -> None:
    from tomoframe.results.pages.comparison import render_comparison

    texts = table.select_dtypes(exclude="number")
    table = table.assign(**texts.map(partial(with_relative_text, folder=kept.path)))
    with new_file(kept.path / "comparison.csv") as path:
        write_csv(table, path)
    swept, seeds = (list(map(_column, keys)) for keys in (plan.sweep, plan.seeds))
    page, errors = render_comparison(plan.recipe, table, swept, seeds, runs)
    kept.write("report.html", page)
    kept.keep_errors(table[swept], runs, errors)


def _table(choices: tuple[dict[str, Any], ...], runs: list[Run]) -> pd.DataFrame:
    rows = [
        {_column(key): _label(value) for key, value in labelled(choice).items()}
        | run.figures
        | _curve(run)
        for choice, run in zip(choices, runs, strict=True)
    ]
    counts = {key for run in runs for key, value in run.figures.items() if type(value) is int}
    table = pd.DataFrame(rows)  # in which the gap of a failed run turns counts into floats
    return table.astype(dict.fromkeys(counts, "Int64"))


def _curve(run: Run) -> dict[str, str]:
    errors = (run.history or {}).get("error_rms")
    return {"error_by_iteration": " ".join(f"{error:.4g}" for error in errors)} if errors else {}


def _with_spreads(table: pd.DataFrame, plan: Study) -> pd.DataFrame:
    """Return the table with the mean and standard deviation of the errors over the swept seeds."""
    if not plan.seeds or "error_rms" not in table:
        return table
    others = [table[_column(key)] for key in plan.sweep if key not in plan.seeds]
    families = table.groupby(others or np.zeros(len(table)), dropna=False)
    return table.assign(
        **{
            f"{name}_{measure}": families[name].transform(measure).astype(float)
            for name in _AVERAGED
            if name in table
            for measure in ("mean", "std")
        }
    )


def _column(key: str) -> str:
    """Return the column of a swept key. Two sections of a recipe have the name of a figure."""
    return f"sweep.{key}" if key in ("unknowns", "run") else key


def _runs(plan: Study, recipes: tuple[Tables, ...], kept: StudyFolder) -> Iterator[Run]:
    checksum, said = cache(checksum_of), set()
    for number, recipe in enumerate(recipes, start=1):
        files = [*files_named_in(recipe, plan.folder), *files_named_in(plan.judging.truth, Path())]
        key = digest_of([recipe, plan.judging, [checksum(path) for path in files]])[:12]
        sections = [recipe.get(name) for name in _OF_THE_VERDICT]
        sections += [recipe["synthetic"]] if "synthetic" in recipe else []
        inputs = [checksum(path) for path in files_named_in(sections, plan.folder)]
        earlier, keys = kept.finished(key), (key, digest_of([sections, inputs])[:12])
        title = f"Run {number} of {len(recipes)}" + ", as kept" * bool(earlier)
        with progress.task(title), held_warnings() as remarks:
            run = earlier or _attempt(plan, recipe, keys, kept, remarks)
        if run.figures["status"] == "failed":
            remarks.append(f"It failed: {run.figures['error']}")
        for remark in (remark for remark in remarks if remark not in said):
            said.add(remark)
            warn(f"Run {number}: {remark}", notice=isinstance(remark, Notice))
        yield run


def _attempt(
    plan: Study, recipe: Tables, keys: tuple[str, str], kept: StudyFolder, remarks: list[str]
) -> Run:
    """Return a new run, given its own key and that of its data."""
    key, known = keys[0], kept.blunders(keys[1])
    if known is not None and "rows" not in recipe.get("outliers", {}):
        recipe = overridden(recipe, [("outliers.rows", known)])
    seconds, borrowed = dict.fromkeys(STAGES, 0.0), "store" not in recipe.get("run", {})
    if borrowed:
        recipe = overridden(recipe, [("run.store", str(kept.matrices.resolve()))])
    if kept.version == 1:  # or its new runs would have other defaults than its old ones
        recipe = {"format_version": 1} | recipe
    gc.collect()  # or what earlier runs left in cycles would count for this one
    trim_heap()
    restart_peak()
    logs: list[ErrorLog] = []
    try:
        asked = recipe_of(recipe, folder=plan.folder)
        with recorded_inputs() as inputs, resources_for(asked, ALONE):
            solved = solve_recipe(asked, ALONE, seconds, partial(_logged, plan, logs))
            seconds["solve"] = round(seconds["solve"] - sum(log.seconds for log in logs), 3)
            result, memory = result_of(solved, seconds, remarks, inputs), peak_memory()
            judged = figures_of(solved, plan.judging)
            for log in logs:
                judged |= log.figures(result.x)
                result = _with_truth(result, log)
    except Exception as fault:  # whatever a plugin raises, the other runs are still wanted
        is_stated = isinstance(fault, InputError | PluginError)
        return Run({"status": "failed", "error": str(fault) if is_stated else repr(fault)})
    if borrowed:
        del result.recipe["run"]["store"]
    if known is None and solved.setup.method.outliers.method == "auto" and solved.step.fit:
        is_blunder = solved.step.fit.solution.row_weights == 0
        kept.keep_blunders(keys[1], solved.setup.forward.positions[is_blunder].tolist())
    summary, stages = result.summary, result.summary["seconds"]
    figures = {
        "status": "ok",
        "error": "",
        **{name: summary[name] for name in _FROM_THE_SUMMARY},
        "passes": solved.step.fit and float(solved.step.fit.solution.passes[-1]),
        **judged,
    }
    for label, found in summary["estimators"].items():
        figures |= {f"{label}_{name}": value for name, value in found["numbers"].items()}
    figures |= {f"seconds_{stage}": stages[stage] for stage in STAGES if stage != "write"}
    figures |= {
        "seconds": round(sum(stages.values()), 3),
        "memory_mb": round(memory / 1e6, 1),
        "run": key,
    }
    plugins = [f"{kind}/{part.name}" for kind, part in solved.choices.components]
    return kept.keep(key, result, figures, plugins)


def _logged(plan: Study, logs: list[ErrorLog], prepared: Prepared) -> ErrorLog | None:
    """Return what follows a run's error, if its truth is known, and keep that among the `logs`."""
    truth, synthetic = plan.judging.truth, prepared.recipe.synthetic
    if (truth := synthetic.truth if truth is None and synthetic else truth) is None:
        return None
    logs.append(ErrorLog(*true_field(truth, prepared)))
    return logs[0]


def _with_truth(result: Result, log: ErrorLog) -> Result:
    """Return a run with the truth on its grid, and its errors in its history."""
    builder, grid = ModelBuilder(result.unknowns, result.model.attrs), grid_of(log.block.basis)
    builder.keep(result.model, without=())
    values = log.truth(grid.points).reshape(grid.shape)
    drawn = Map(name=TRUTH, field=log.block.field.name, values=values, long_name="The truth")
    builder.add_map(drawn, TRUTH, TRUTH)
    summary = result.summary | {"history": result.summary["history"] | log.history()}
    return evolve(result, model=builder.dataset, summary=summary)


def _label(value: Any) -> Any:
    """Return a swept value as one cell.

    >>> _label({"name": "blocks", "size": 5, "layers": [0, 660]})
    'blocks size=5 layers=[0, 660]'
    """
    if isinstance(value, Mapping):
        return " ".join(str(v) if k == "name" else f"{k}={_label(v)}" for k, v in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(str(_label(item)) for item in value)}]"
    if isinstance(value, pd.DataFrame):
        return f"a table of {len(value):,} rows"
    if len(shape := getattr(value, "shape", ())):
        return f"{' × '.join(f'{n:,}' for n in shape)} values"
    return value if isinstance(value, str | int | float) else str(value)
