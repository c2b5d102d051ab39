"""Read a result folder, and say what is wrong with one that is damaged."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tomoframe.model_files.netcdf import read_netcdf
from tomoframe.results.contents import Provenance, StoredResult
from tomoframe.results.folders import FORMAT_VERSION, RECIPE, SUMMARY, ResultFolder
from tomoframe.results.paths import model_with_paths, restored_from, with_paths, with_sources
from tomoframe.results.spreadsheets import read_csv
from tomoframe.runtime.array_options import with_arrays_read
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import as_text, in_full, locate, note_inputs
from tomoframe.runtime.toml import parse_toml

Read = TypeVar("Read")

_SUMMARY_KEYS = ("rows_used", "unknowns", "variance_reduction", "seconds", "fields", "estimators")


def read_result(folder: str | os.PathLike[str]) -> StoredResult:
    """Read a result folder. The data from which it was made are not needed."""
    result = read_steadily(ResultFolder(Path(folder)), _load)
    note_inputs(*result.inputs)
    return result


def read_steadily(folder: ResultFolder, read: Callable[[ResultFolder], Read]) -> Read:
    """Return what `read` makes of a folder; again if a save came between, lest files be mixed."""
    while True:
        stamp, waiting = folder.stamp(), folder.waiting()
        try:
            found = read(folder)
        except InputError:
            if (folder.stamp(), folder.waiting()) == (stamp, waiting):
                raise
        else:
            if folder.stamp() == stamp:
                return found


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


def _load(folder: ResultFolder) -> StoredResult:
    stamp = folder.stamp()
    summary, file, restored = read_summary(folder), folder.file, restored_from(folder.path)
    with _reading(file(SUMMARY)):
        text, counts = list(summary.pop("text_columns")), dict(summary.pop("counts", {}))
        labels = list(summary["estimators"])
        names = [one.get("level", {}).get("stack", one["name"]) for one in summary["fields"]]
        summary["fields"] = with_paths(summary["fields"], restored)
    with _reading(file(RECIPE)) as path:
        recipe = parse_toml(path.read_text(encoding="utf-8"), most_values=None)
        sources: dict[str, str] = {}

        def found(source: str) -> str:
            return sources.setdefault(source, str(in_full(locate(source, folder.path))))

        recipe = with_paths(with_sources(recipe, found), restored)
        recipe = with_arrays_read(recipe, folder.path)
    with _reading(file("model.nc")) as path:
        model = model_with_paths(read_netcdf(path), restored)
        if absent := [name for name in names if name not in model]:
            raise KeyError(absent[0])
    with _reading(file("estimates.nc")) as path:
        estimates = {key: read_netcdf(path, key) for key in labels}
    with _reading(file("solution.npz")) as path:
        x = _read_arrays(path)["x"]
        _require_count(len(x), summary["unknowns"], "coefficients")

    def is_there(name: str) -> bool:
        return name in counts if counts else file(name).exists()

    with _reading(file("basis.npz")) as path:
        arrays = _read_arrays(path) if is_there(path.name) else {}
        _require_count(len(arrays), counts.get(path.name), "arrays")

    def table(name: str, text_columns: list[str]) -> pd.DataFrame:
        with _reading(file(name)) as path:
            frame = read_csv(path, text_columns)
            _require_count(len(frame), counts.get(name), "rows")
            with path.open("rb") as stream:
                stream.seek(-1, os.SEEK_END)
                if stream.read() != b"\n":
                    raise ValueError("its last line is cut short")
            return frame

    rejected = table("rejected.csv", ["file", "reason"])
    return StoredResult(
        model=model.set_coords([name for name in model if str(name).endswith("_bnds")]),
        x=x,
        recipe=recipe,
        residuals=table("residuals.csv", text),
        rejected=rejected.replace({"file": {k: as_text(v) for k, v in sources.items()}})
        if "inputs" in summary
        else rejected,
        events=table("events.csv", ["event"]) if is_there("events.csv") else None,
        stations=table("stations.csv", ["station"]) if is_there("stations.csv") else None,
        rays=table("rays.csv", []) if "rays.csv" in counts else None,
        estimates=estimates,
        summary={key: value for key, value in summary.items() if key not in ("files", "inputs")},
        basis_arrays=arrays,
        provenance=Provenance(
            frozenset(map(in_full, folder.inputs())), folder.path.resolve(), saves=({stamp},)
        ),
    )


def read_summary(folder: ResultFolder) -> dict[str, Any]:
    """Return summary.json, or raise InputError if it is damaged, foreign or of a newer format."""
    if not (summary := folder.summary()):
        raise InputError(
            f"{folder.path} is not a result folder: its summary.json is missing, damaged or not "
            "from tomoframe."
        )
    with _reading(folder.file(SUMMARY)):
        version = summary["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{folder.path} has format_version {version}, and this tomoframe reads results up to "
            f"version {FORMAT_VERSION}. Upgrade tomoframe."
        )
    with _reading(folder.file(SUMMARY)):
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
