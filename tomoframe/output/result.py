"""The outcome of a run, and the folder that holds it."""

import itertools
import json
import os
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr
from attrs import field, frozen
from numpy.typing import NDArray

from tomoframe import progress
from tomoframe.arrays import Floats
from tomoframe.errors import InputError
from tomoframe.output.folders import new_folder
from tomoframe.output.netcdf import write_netcdf
from tomoframe.output.spreadsheets import write_csv
from tomoframe.output.stored_fields import restore_field
from tomoframe.protocols.estimator import Unknowns

# Files that a result may lack, and that must then not be left over from an earlier one.
_OPTIONAL_FILES = ("basis.npz", "estimates.nc", "report.html", "events.csv", "stations.csv")


@frozen(kw_only=True, eq=False, repr=False)
class Result:
    """A model with all that is known of it.

    Attributes
    ----------
    model
        The fields on a regular grid, with their coverage and the estimators' maps.
    x
        The coefficients; `unknowns` says which belong to which field.
    recipe
        The recipe with every default and chosen value filled in.
    summary, residuals, rejected
        As in summary.json, residuals.csv and rejected.csv.
    estimates
        By each estimator's label, its numbers and arrays as an xarray.Dataset.
    events, stations
        As in events.csv and stations.csv, if they were solved for.
    """

    model: xr.Dataset
    x: Floats
    recipe: dict[str, Any]
    summary: dict[str, Any]
    residuals: pd.DataFrame
    rejected: pd.DataFrame
    events: pd.DataFrame | None
    stations: pd.DataFrame | None
    estimates: Mapping[str, xr.Dataset] = field(factory=dict)
    _basis_arrays: Mapping[str, NDArray[Any]]

    def __repr__(self) -> str:
        return (
            "<Result: {rows_used:,} rows, {unknowns:,} unknowns, "
            "variance reduction {variance_reduction:.3f}>".format(**self.summary)
        )

    @cached_property
    def unknowns(self) -> list[Unknowns]:
        """The field and basis behind each range of `x`."""
        try:
            return [restore_field(entry, self._basis_arrays) for entry in self.summary["fields"]]
        except (KeyError, TypeError) as fault:
            raise InputError(f"The fields in summary.json are damaged ({fault!r}).") from None

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the result folder, whole or not at all. Only an earlier result is replaced."""
        began = time.perf_counter()
        with progress.task("Writing"), new_folder(Path(folder), _OPTIONAL_FILES) as scratch:
            recipe = as_toml(self._recipe_with_tables_in(scratch, Path(folder).resolve()))
            (scratch / "recipe.toml").write_text(recipe, encoding="utf-8")
            write_netcdf(self.model, scratch / "model.nc")
            for label, found in self.estimates.items():
                write_netcdf(found, scratch / "estimates.nc", label)
            np.savez(scratch / "solution.npz", x=self.x)
            if self._basis_arrays:
                np.savez_compressed(scratch / "basis.npz", **self._basis_arrays)  # type: ignore[arg-type]
            counts = {"basis.npz": len(self._basis_arrays)} if self._basis_arrays else {}
            for name in ("residuals", "rejected", "events", "stations"):
                if (table := getattr(self, name)) is not None:
                    write_csv(table, scratch / f"{name}.csv")
                    counts[f"{name}.csv"] = len(table)
            if report:
                from tomoframe.output.report import render_report

                page = render_report(self, recipe)
                (scratch / "report.html").write_text(page, encoding="utf-8")
            text = [
                name for name, column in self.residuals.items() if column.dtype.kind not in "biuf"
            ]
            self.summary["seconds"]["write"] = round(time.perf_counter() - began, 3)
            layout = {"text_columns": text, "counts": counts}
            summary = json.dumps(self.summary | layout, indent=2, allow_nan=False)
            (scratch / "summary.json").write_text(summary + "\n")

    def _recipe_with_tables_in(self, scratch: Path, folder: Path) -> dict[str, Any]:
        """Tables that came as DataFrames are written out, so that the recipe can be run again."""
        sets = (
            self.recipe["data"] if isinstance(self.recipe["data"], list) else [self.recipe["data"]]
        )
        taken = {Path(p) for s in sets for p in s["path"] if not isinstance(p, pd.DataFrame)}
        names = (f"data-{number}.csv.gz" for number in itertools.count(1))

        def stored(source: Any) -> str:
            if not isinstance(source, pd.DataFrame) and Path(source) == folder / "residuals.csv":
                raise InputError(
                    f"{source} is the input, and would be replaced. Choose another folder."
                )
            if not isinstance(source, pd.DataFrame):
                return Path(source).name if Path(source).parent == folder else str(source)
            name = next(name for name in names if folder / name not in taken)
            write_csv(source, scratch / name)
            return name

        return with_paths(self.recipe, stored)


def as_toml(recipe: dict[str, Any]) -> str:
    try:
        return tomli_w.dumps(recipe)
    except TypeError as fault:
        raise InputError(
            f"A plugin's option cannot be saved ({fault}). Use numbers, text, lists or arrays."
        ) from None


def with_paths(recipe: dict[str, Any], change: Callable[[Any], str]) -> dict[str, Any]:
    several = isinstance(recipe["data"], list)
    sets = [
        s | {"path": list(map(change, s["path"]))}
        for s in (recipe["data"] if several else [recipe["data"]])
    ]
    return recipe | {"data": sets if several else sets[0]}
