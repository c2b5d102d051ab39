"""The folder of a study. Each run is kept as soon as it ends, so that the study can resume."""

import inspect
import itertools
import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from attrs import frozen
from numpy.typing import NDArray

from tomoframe.model_files.netcdf import read_netcdf, write_netcdf
from tomoframe.registry.factory import plugin_class
from tomoframe.results.contents import StoredResult
from tomoframe.results.files import (
    inside,
    is_unused,
    json_in,
    locked,
    new_file,
    require_writable,
    writing,
)
from tomoframe.results.paths import (
    model_with_paths,
    relative_to,
    stored_in,
    with_paths,
    with_sources,
)
from tomoframe.results.spreadsheets import write_csv
from tomoframe.results.writer import as_toml
from tomoframe.runtime.array_options import with_arrays_stored
from tomoframe.runtime.errors import InputError, PluginError
from tomoframe.runtime.inputs import locate
from tomoframe.runtime.text import checksum_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_NAME, FORMAT_VERSION = "tomoframe study", 2
TRUTH = "truth"  # the variable of a run's model that holds it


@frozen(eq=False)
class Run:
    """One finished or failed run of a study.

    Its row of the table without the swept keys, its solver's history, and its model's file.
    """

    figures: dict[str, Any]
    history: dict[str, list[float | None]] | None = None
    model_file: Path | None = None

    @property
    def model(self) -> xr.Dataset:
        assert self.model_file
        return read_netcdf(self.model_file)


@contextmanager
def study_in(path: Path) -> Iterator["StudyFolder"]:
    """Open or start a study's folder, once no other study is running in it."""
    with ExitStack() as stack:
        with writing(path):
            _require_study(path)
            stack.enter_context(locked(path))
            _require_study(path)  # another command may have come first
        folder = StudyFolder(
            path, json_in(path / "study.json").get("format_version", FORMAT_VERSION)
        )
        label = {"format": FORMAT_NAME, "format_version": folder.version}
        folder.write("study.json", json.dumps(label))
        yield folder


def _require_study(path: Path) -> None:
    label = json_in(path / "study.json")
    if not is_unused(path) and label.get("format") != FORMAT_NAME:
        raise InputError(f"{path} exists and is not a tomoframe study. Choose another folder.")
    if (version := label.get("format_version", 1)) not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path} has the newer format_version {version}. Upgrade.")
    require_writable(path)


@frozen
class StudyFolder:
    """The files of a study.

    runs/KEY.nc is a run's model and KEY.toml its recipe. KEY.json is written last. A file
    KEY.blunders lists the blunders of some data, which all runs on those share.
    """

    path: Path
    version: int = FORMAT_VERSION

    @property
    def matrices(self) -> Path:
        """The store of runs that name none. The user may keep a store of their own around it."""
        return inside(self.path, "matrices/until-the-study-ends")

    def remove_matrices(self) -> None:
        shutil.rmtree(self.matrices, ignore_errors=True)
        with suppress(OSError):  # unless it holds more
            self.matrices.parent.rmdir()

    def write(self, name: str, text: str) -> None:
        with new_file(inside(self.path, name)) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="replace")

    def blunders(self, key: str) -> list[int] | None:
        """Return the blunders that a run has found in the data with this key, if any run has."""
        return json_in(self.path / f"runs/{key}.blunders").get("rows")

    def keep_blunders(self, key: str, rows: list[int]) -> None:
        self.write(f"runs/{key}.blunders", json.dumps({"rows": rows}))

    def keep_errors(
        self, swept: pd.DataFrame, runs: Sequence[Run], figure: "Figure | None"
    ) -> None:
        """Write each run's error at each iteration, and their figure. Without a truth, remove them."""
        table, drawing = (inside(self.path, f"runs/errors.{suffix}") for suffix in ("csv", "pdf"))
        if figure is None:
            for path in (table, drawing):
                path.unlink(missing_ok=True)
            return
        curves = {
            number: pd.DataFrame(
                {"passes": history["error_passes"], "error_rms": history["error_rms"]}
            )
            for number, run in enumerate(runs)
            if "error_rms" in (history := run.history or {})
        }
        whole = pd.concat(curves, names=[None, "iteration"]).reset_index("iteration")
        with new_file(table) as scratch:
            write_csv(swept.join(whole, how="inner").reset_index(drop=True), scratch)
        with new_file(drawing) as scratch:
            figure.savefig(scratch, format="pdf")

    def finished(self, key: str) -> Run | None:
        """Return a run, unless it is incomplete or a file that it depended on now differs."""
        held, model = json_in(self.path / f"runs/{key}.json"), self.path / f"runs/{key}.nc"
        is_whole = {"figures", "history"} <= held.keys() and model.is_file()
        sources = [(locate(name, self.path), old) for name, old in held.get("sources", {}).items()]
        sources += [(_code_of(name), old) for name, old in held.get("plugins", {}).items()]
        is_stale = any(path.is_file() and checksum_of(path) != old for path, old in sources)
        return Run(held["figures"], held["history"], model) if is_whole and not is_stale else None

    def keep(
        self, key: str, result: StoredResult, figures: dict[str, Any], plugins: Iterable[str]
    ) -> Run:
        """Store a run, with the checksums of its inputs and of its plugins, given as KIND/NAME."""
        model_file, runs = inside(self.path, f"runs/{key}.nc"), self.path / "runs"
        with new_file(model_file) as scratch:
            write_netcdf(model_with_paths(result.model, stored_in(runs)), scratch)
        recipe = with_sources(
            result.recipe, lambda s: s if isinstance(s, str) else "data in memory"
        )
        names = (f"{key}-{number}.npy" for number in itertools.count(1))

        def array_file(array: NDArray[Any]) -> str:
            path = inside(self.path, f"runs/{(name := next(names))}")
            with new_file(path) as scratch, scratch.open("wb") as file:
                np.save(file, array)
            return name

        recipe = with_arrays_stored(recipe, array_file)
        self.write(f"runs/{key}.toml", as_toml(with_paths(recipe, stored_in(runs))))
        code = {name: _code_of(name) for name in plugins}
        record = {
            "figures": figures,
            "history": result.summary["history"],
            "sources": {relative_to(self.path, file): checksum_of(file) for file in result.inputs},
            "plugins": {name: checksum_of(file) for name, file in code.items() if file.is_file()},
        }
        self.write(f"runs/{key}.json", json.dumps(record))
        return Run(figures, result.summary["history"], model_file)


def _code_of(plugin: str) -> Path:
    """Return the file of a plugin's class. One from a notebook has none, and gets a folder."""
    kind, _, name = plugin.partition("/")
    with suppress(InputError, PluginError, OSError, TypeError):
        return Path(inspect.getfile(plugin_class(kind, name)))
    return Path()
