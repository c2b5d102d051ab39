"""Write a result's files."""

import itertools
import json
import os
import shutil
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from attrs import evolve
from numpy.typing import NDArray
from scipy import sparse

from tomoframe.model_files.builder import require_positive_velocities
from tomoframe.model_files.netcdf import write_netcdf
from tomoframe.results.contents import StoredResult
from tomoframe.results.folders import RECIPE, SUMMARY, ResultFolder
from tomoframe.results.paths import (
    model_with_paths,
    relative_to,
    stored_in,
    with_paths,
    with_relative_cells,
    with_relative_text,
    with_sources,
)
from tomoframe.results.spreadsheets import write_csv
from tomoframe.runtime import progress
from tomoframe.runtime.array_options import with_arrays_stored
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.threads import meanwhile


def save(result: StoredResult, path: Path, report: bool) -> None:
    """Replace the result in a folder, or add this one's new estimates to it."""
    require_positive_velocities(result.model)
    began, folder, inputs = time.perf_counter(), ResultFolder(path), result.inputs
    with progress.task("Writing"), folder.saving(inputs) as scratch:
        keeps_figures = _only_adds_estimates(result, folder)
        real = {file.resolve() for file in inputs}
        copies = {name for name in folder.parts() if (path / name).resolve() in real}
        stored = _portable(result, path, _free_stems(folder, copies), scratch)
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
        for known in result.provenance.saves[-1:]:
            known.add(ResultFolder(scratch).stamp())  # which a rename keeps
        if not keeps_figures:
            folder.require_savable(inputs, [file.name for file in scratch.iterdir()])
            folder.remove_figures()


def _only_adds_estimates(result: StoredResult, folder: ResultFolder) -> bool:
    """Raise InputError if new estimates would go back to a folder that has changed meanwhile."""
    _, source, estimated, saves = result.provenance
    if not (estimated and source == folder.path.resolve() and (summary := folder.summary())):
        return False
    if folder.stamp() not in set().union(*saves):
        raise InputError(
            f"{folder.path} was changed by another run while these estimates were made, and saving "
            "them there would undo that. Estimate again, or save to another folder."
        )
    return estimated.isdisjoint(summary["estimators"])


def _free_stems(folder: ResultFolder, in_use: set[str]) -> Iterator[str]:
    """Yield names for copies of data, less their suffix, which no file has that must stay."""
    replaceable = folder.parts() - in_use
    for stem in (f"data-{number}" for number in itertools.count(1)):
        if all(path.name in replaceable for path in folder.path.glob(f"{stem}.*")):
            yield stem


def _portable(
    result: StoredResult, folder: Path, stems: Iterator[str], scratch: Path
) -> StoredResult:
    """Return the result with relative paths. Data in memory are written out, so that it runs again."""

    def file_of(source: Any) -> str:
        if isinstance(source, str | os.PathLike):
            file = Path(source)
            is_borrowed = file.parent.resolve() != folder.resolve() and file.is_file()
            if not (is_borrowed and file.name in ResultFolder(file.parent).copies()):
                return relative_to(folder, file)
            # That copy goes when the other result is replaced.
            shutil.copyfile(file, scratch / (name := next(stems) + "".join(file.suffixes)))
        elif isinstance(source, pd.DataFrame):
            write_csv(source, scratch / (name := f"{next(stems)}.csv.gz"))
        elif hasattr(source, "matvec"):  # its entries may be unknown, or far too many
            name = "an operator in memory.npz"
        else:
            sparse.save_npz(scratch / (name := f"{next(stems)}.npz"), sparse.csr_array(source))
        return name

    def array_file(array: NDArray[Any]) -> str:
        np.save(scratch / (name := f"{next(stems)}.npy"), array)
        return name

    recipe = with_arrays_stored(with_sources(result.recipe, file_of), array_file)
    fields = with_paths(result.summary["fields"], stored_in(folder))
    return evolve(
        result,
        model=model_with_paths(result.model, stored_in(folder)),
        recipe=with_paths(recipe, stored_in(folder)),
        summary=with_relative_text(result.summary | {"fields": fields}, folder),
        rejected=with_relative_cells(result.rejected, ["file", "reason"], folder),
        estimates={
            label: found.assign_attrs(with_relative_text(found.attrs, folder))
            for label, found in result.estimates.items()
        },
    )


def _write_files(result: StoredResult, scratch: Path, report: bool) -> dict[str, int]:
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
    if rows := result.summary.get("earth"):
        names = " ".join(["depth_km", "vp", "vs", "density"][: len(rows[0])])
        header = f"A fitted 1-D model, linear between its rows, for kernel.earth.\n{names}"
        np.savetxt(scratch / "earth.txt", rows, "%9.4f", header=header)
    if not report:
        return counts | _write_tables(result, scratch)
    with meanwhile(partial(_write_tables, result, scratch)) as tables:
        from tomoframe.results.pages.report import render_report

        page = render_report(result, recipe)
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return counts | tables.result()


def _write_tables(result: StoredResult, scratch: Path) -> dict[str, int]:
    counts = {}
    for name in ("residuals", "rejected", "events", "stations", "rays"):
        if (table := getattr(result, name)) is not None:
            write_csv(table, scratch / f"{name}.csv")
            counts[f"{name}.csv"] = len(table)
    return counts


def as_toml(recipe: dict[str, Any]) -> str:
    """Return a recipe as text."""
    try:
        return tomli_w.dumps(recipe)
    except TypeError as fault:
        raise InputError(
            f"A plugin's option cannot be saved ({fault}). Use numbers, text, lists or arrays."
        ) from None
