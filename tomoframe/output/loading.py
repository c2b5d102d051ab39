"""Read a result folder, and say what is wrong with one that is damaged."""

import json
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tomoframe.errors import InputError
from tomoframe.output.folders import FORMAT_VERSION, is_result
from tomoframe.output.netcdf import read_netcdf
from tomoframe.output.result import Result, with_paths
from tomoframe.output.spreadsheets import read_csv

_SUMMARY_KEYS = ("rows_used", "unknowns", "variance_reduction", "seconds", "fields", "estimators")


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
    summary = read_summary(folder)
    with _reading(folder / "summary.json"):
        text, counts = list(summary.pop("text_columns")), dict(summary.pop("counts", {}))
        labels, names = list(summary["estimators"]), [entry["name"] for entry in summary["fields"]]
    with _reading(folder / "recipe.toml") as path:
        recipe = tomllib.loads(path.read_text(encoding="utf-8"))
        recipe = with_paths(recipe, lambda source: str(folder.resolve() / source))
    with _reading(folder / "model.nc") as path:
        model = read_netcdf(path)
        if absent := [name for name in names if name not in model]:
            raise KeyError(absent[0])
    with _reading(folder / "estimates.nc") as path:
        estimates = {key: read_netcdf(path, key) for key in labels}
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
        is_ours = name in counts if counts else (folder / name).exists()
        return table(name, [label]) if is_ours else None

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


def read_summary(folder: Path) -> dict[str, Any]:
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
