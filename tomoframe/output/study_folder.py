"""The folder of a study. Each run is kept as soon as it ends, so that the study can resume."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from attrs import frozen

from tomoframe.errors import InputError
from tomoframe.output.folders import json_in, new_file
from tomoframe.output.netcdf import read_netcdf, write_netcdf
from tomoframe.output.result import Result, as_toml, with_paths
from tomoframe.text import checksum_of

FORMAT_NAME, FORMAT_VERSION = "tomoframe study", 1


@frozen(eq=False)
class Run:
    """Its row of the table without the swept keys, its solver's history, and its model's file."""

    figures: dict[str, Any]
    history: dict[str, list[float | None]] | None = None
    model_file: Path | None = None

    @property
    def model(self) -> xr.Dataset:
        assert self.model_file
        return read_netcdf(self.model_file)


class StudyFolder:
    """runs/KEY.nc is a run's model and KEY.toml its recipe. KEY.json is written last."""

    def __init__(self, path: Path) -> None:
        self.path, self.matrices, self._runs = path, path / "matrices", path / "runs"
        label = json_in(path / "study.json")
        is_empty = not path.exists() or (path.is_dir() and not any(path.iterdir()))
        if not is_empty and label.get("format") != FORMAT_NAME:
            raise InputError(f"{path} exists and is not a tomoframe study. Choose another folder.")
        if label.get("format_version", 1) not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path} has the newer format_version {label['format_version']}. Upgrade."
            )
        self.write(
            "study.json", json.dumps({"format": FORMAT_NAME, "format_version": FORMAT_VERSION})
        )

    def write(self, name: str, text: str) -> None:
        with new_file(self.path / name) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def finished(self, key: str) -> Run | None:
        """Return a run, unless it is incomplete or a file that it depended on now differs."""
        held, model = json_in(self._runs / f"{key}.json"), self._runs / f"{key}.nc"
        is_whole = {"figures", "history"} <= held.keys() and model.is_file()
        sources = ((Path(name), old) for name, old in held.get("sources", {}).items())
        is_stale = any(path.is_file() and checksum_of(path) != old for path, old in sources)
        return Run(held["figures"], held["history"], model) if is_whole and not is_stale else None

    def keep(
        self, key: str, result: Result, figures: dict[str, Any], sources: Iterable[Path]
    ) -> Run:
        run = Run(figures, result.summary["history"], self._runs / f"{key}.nc")
        with new_file(self._runs / f"{key}.nc") as scratch:
            write_netcdf(result.model, scratch)
        recipe = with_paths(result.recipe, lambda s: s if isinstance(s, str) else "a DataFrame")
        self.write(f"runs/{key}.toml", as_toml(recipe))
        checksums = {str(path.resolve()): checksum_of(path) for path in sources}
        record = {"figures": figures, "history": run.history, "sources": checksums}
        self.write(f"runs/{key}.json", json.dumps(record))
        return run
