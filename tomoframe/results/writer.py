"""Write a result's files."""

import itertools
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import tomli_w
from attrs import evolve

from tomoframe.model_files.netcdf import write_netcdf
from tomoframe.results.folders import RECIPE, SUMMARY, ResultFolder
from tomoframe.results.paths import (
    model_with_paths,
    relative_to,
    stored_in,
    with_paths,
    with_relative_text,
    with_sources,
)
from tomoframe.results.spreadsheets import write_csv
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError

if TYPE_CHECKING:
    from tomoframe.results.contents import Result


def save(result: "Result", path: Path, report: bool) -> None:
    """Replace the result in a folder, or add this one's new estimates to it."""
    began, folder, inputs = time.perf_counter(), ResultFolder(path), result.inputs
    with progress.task("Writing"), folder.saving(inputs) as scratch:
        keeps_figures = _only_adds_estimates(result, folder)
        copies = {name for name in folder.parts() if (path / name).resolve() in inputs}
        stored = _portable(result, path, _names_for_tables(folder, copies), scratch)
        counts = _write_files(stored, scratch, report)
        result.summary["seconds"]["write"] = round(time.perf_counter() - began, 3)
        summary = stored.summary | {
            "seconds": result.summary["seconds"],
            "text_columns": [k for k, c in result.residuals.items() if c.dtype.kind not in "biuf"],
            "counts": counts,
            "files": sorted({SUMMARY, *copies, *(file.name for file in scratch.iterdir())}),
            "inputs": sorted(relative_to(path, file) for file in inputs),
        }
        (scratch / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        if not keeps_figures:
            folder.require_savable(inputs, [file.name for file in scratch.iterdir()])
            folder.remove_figures()


def _only_adds_estimates(result: "Result", folder: ResultFolder) -> bool:
    """Raise InputError if new estimates would go back to a folder that has changed meanwhile."""
    _, source, estimated = result.provenance
    if not (estimated and source == folder.path.resolve() and (summary := folder.summary())):
        return False
    with np.load(folder.file("solution.npz")) as saved:
        same_model = np.array_equal(saved["x"], result.x, equal_nan=True)
    own = with_relative_text(result.summary["estimators"], folder.path)
    standing = summary["estimators"]
    if not same_model or any(standing[key] != own.get(key) for key in standing.keys() - estimated):
        raise InputError(
            f"{folder.path} was changed by another run while these estimates were made, and saving "
            "them there would undo that. Estimate again, or save to another folder."
        )
    return estimated.isdisjoint(standing)


def _names_for_tables(folder: ResultFolder, in_use: set[str]) -> Iterator[str]:
    replaceable = folder.parts() - in_use
    names = (f"data-{number}.csv.gz" for number in itertools.count(1))
    return (
        name for name in names if name in replaceable or not os.path.lexists(folder.path / name)
    )


def _portable(result: "Result", folder: Path, names: Iterator[str], scratch: Path) -> "Result":
    """Return the result with relative paths. DataFrames are written out, so that it can run again."""

    def file_of(source: Any) -> str:
        if not isinstance(source, pd.DataFrame):
            return relative_to(folder, source)
        write_csv(source, scratch / (name := next(names)))
        return name

    texts = {
        key: column.map({text: with_relative_text(text, folder) for text in column.unique()})
        for key, column in result.rejected[["file", "reason"]].items()
    }
    fields = with_paths(result.summary["fields"], stored_in(folder))
    return evolve(
        result,
        model=model_with_paths(result.model, stored_in(folder)),
        recipe=with_paths(with_sources(result.recipe, file_of), stored_in(folder)),
        summary=with_relative_text(result.summary | {"fields": fields}, folder),
        rejected=result.rejected.assign(file=texts["file"], reason=texts["reason"]),
        estimates={
            label: found.assign_attrs(with_relative_text(found.attrs, folder))
            for label, found in result.estimates.items()
        },
    )


def _write_files(result: "Result", scratch: Path, report: bool) -> dict[str, int]:
    """Write all but the summary, and return how many rows or arrays each table holds."""
    recipe, counts = as_toml(result.recipe), {}
    (scratch / RECIPE).write_text(recipe, encoding="utf-8", errors="replace")
    write_netcdf(result.model, scratch / "model.nc")
    for label, found in result.estimates.items():
        write_netcdf(found, scratch / "estimates.nc", label)
    np.savez(scratch / "solution.npz", x=result.x)
    if result.basis_arrays:
        np.savez_compressed(scratch / "basis.npz", **result.basis_arrays)  # type: ignore[arg-type]
        counts["basis.npz"] = len(result.basis_arrays)
    for name in ("residuals", "rejected", "events", "stations"):
        if (table := getattr(result, name)) is not None:
            write_csv(table, scratch / f"{name}.csv")
            counts[f"{name}.csv"] = len(table)
    if report:
        from tomoframe.results.pages.report import render_report

        page = render_report(result, recipe)
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return counts


def as_toml(recipe: dict[str, Any]) -> str:
    """Return a recipe as text."""
    try:
        return tomli_w.dumps(recipe)
    except TypeError as fault:
        raise InputError(
            f"A plugin's option cannot be saved ({fault}). Use numbers, text, lists or arrays."
        ) from None
