"""The outcome of a run, and the folder that holds it."""

import itertools
import json
import os
import time
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr
from attrs import field, frozen
from numpy.typing import NDArray

from tomoframe import progress
from tomoframe.arrays import Floats
from tomoframe.errors import InputError
from tomoframe.output.folders import is_result, new_folder
from tomoframe.output.spreadsheets import read_csv, write_csv
from tomoframe.output.stored_fields import restore_field
from tomoframe.protocols.estimator import Unknowns

FORMAT_VERSION = 1
# Files that a result may lack, and that must then not be left over from an earlier one.
_OPTIONAL_FILES = ("basis.npz", "estimates.nc", "report.html", "events.csv", "stations.csv")
_SUMMARY_KEYS = ("rows_used", "unknowns", "variance_reduction", "seconds", "fields", "estimators")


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
            recipe = tomli_w.dumps(self._recipe_with_tables_in(scratch, Path(folder).resolve()))
            (scratch / "recipe.toml").write_text(recipe, encoding="utf-8")
            _write_netcdf(self.model, scratch / "model.nc")
            for label, found in self.estimates.items():
                _write_netcdf(found, scratch / "estimates.nc", label)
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
            if not isinstance(source, pd.DataFrame):
                return Path(source).name if Path(source).parent == folder else str(source)
            name = next(name for name in names if folder / name not in taken)
            write_csv(source, scratch / name)
            return name

        return _with_paths(self.recipe, stored)


def _with_paths(recipe: dict[str, Any], change: Callable[[Any], str]) -> dict[str, Any]:
    several = isinstance(recipe["data"], list)
    sets = [
        s | {"path": list(map(change, s["path"]))}
        for s in (recipe["data"] if several else [recipe["data"]])
    ]
    return recipe | {"data": sets if several else sets[0]}


def _write_netcdf(dataset: xr.Dataset, path: Path, group: str | None = None) -> None:
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.coords}
    encoding |= {
        name: {"zlib": True, "complevel": 1} for name, values in dataset.items() if values.ndim
    }
    # As plain variables, bounds are not listed in a global `coordinates` attribute.
    plain = dataset if group else dataset.reset_coords()
    try:
        mode: Literal["a", "w"] = "a" if path.exists() else "w"
        plain.to_netcdf(path, mode, engine="netcdf4", group=group, encoding=encoding)
    except RuntimeError as fault:  # how netCDF reports a full disk
        raise OSError(f"{path.name} failed ({fault}); the disk may be full") from None


def load(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder. The data from which it was made are not needed."""
    folder = Path(folder)
    while True:  # again if a run replaced the folder meanwhile, lest old and new files be mixed
        before = _identity(folder)
        try:
            result = _load(folder)
        except InputError:
            if _identity(folder) == before:
                raise
        else:
            if _identity(folder) == before:
                return result


def _identity(folder: Path) -> tuple[int, int] | None:
    try:
        status = (folder / "summary.json").stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except MemoryError:
        raise
    except Exception as fault:  # zip, zlib, HDF5 and the parsers each have their own
        reason = f"it lacks {fault}" if isinstance(fault, KeyError) else fault
        state = f"is damaged ({reason})" if path.exists() else "is missing"
        raise InputError(f"{path} {state}. Restore it, or run the recipe again.") from None


def _load(folder: Path) -> Result:
    summary = _read_summary(folder)
    with _reading(folder / "summary.json"):
        text, counts = list(summary.pop("text_columns")), dict(summary.pop("counts", {}))
        labels, names = list(summary["estimators"]), [entry["name"] for entry in summary["fields"]]
    with _reading(folder / "recipe.toml") as path:
        recipe = tomllib.loads(path.read_text(encoding="utf-8"))
        recipe = _with_paths(recipe, lambda source: str(folder.resolve() / source))
    with _reading(folder / "model.nc") as path:
        model = xr.load_dataset(path, engine="netcdf4")
        if absent := [name for name in names if name not in model]:
            raise KeyError(absent[0])
    with _reading(folder / "estimates.nc") as path:
        estimates = {key: xr.load_dataset(path, engine="netcdf4", group=key) for key in labels}
    with _reading(folder / "solution.npz") as path:
        x = _read_arrays(path)["x"]
        _require_count(len(x), summary["unknowns"], "coefficients")
    with _reading(folder / "basis.npz") as path:
        arrays = _read_arrays(path) if path.name in counts or path.exists() else {}
        _require_count(len(arrays), counts.get(path.name), "arrays")

    def table(name: str, text_columns: list[str]) -> pd.DataFrame:
        with _reading(folder / name) as path:
            frame = read_csv(path, text_columns)
            _require_count(len(frame), counts.get(name), "rows")
            with path.open("rb") as file:
                file.seek(-1, os.SEEK_END)
                if file.read() != b"\n":
                    raise ValueError("its last line is cut short")
            return frame

    def terms(label: str) -> pd.DataFrame | None:
        name = f"{label}s.csv"
        return table(name, [label]) if name in counts or (folder / name).exists() else None

    return Result(
        model=model.set_coords([name for name in model if str(name).endswith("_bnds")]),
        x=x,
        recipe=recipe,
        residuals=table("residuals.csv", text),
        rejected=table("rejected.csv", ["file", "reason"]),
        events=terms("event"),
        stations=terms("station"),
        estimates=estimates,
        summary=summary,
        basis_arrays=arrays,
    )


def _read_summary(folder: Path) -> dict[str, Any]:
    if not is_result(folder):
        raise InputError(
            f"{folder} is not a result folder: its summary.json is missing, damaged or not from "
            "tomoframe."
        )
    with _reading(folder / "summary.json") as path:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        version = summary["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{folder} has format_version {version}, and this tomoframe reads results up to "
            f"version {FORMAT_VERSION}. Upgrade tomoframe."
        )
    with _reading(path):
        if absent := [key for key in _SUMMARY_KEYS if key not in summary]:
            raise KeyError(absent[0])
    return summary


def _require_count(found: int, expected: int | None, what: str) -> None:
    if expected not in (None, found):
        raise ValueError(f"it has {found:,} {what}, and summary.json says {expected}")


def _read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    with path.open("rb") as file:
        if file.read(2) != b"PK":  # NumPy would advise loading it as a pickle
            raise ValueError("it is not an npz archive")
        file.seek(0)
        return dict(np.load(file, allow_pickle=False))
