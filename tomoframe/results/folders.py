"""A result folder: which of its files are ours, and how they are replaced all at once.

A save writes into one hidden folder inside the result, and renames that when it is complete. From
that moment the new result stands. Its files are then moved up, with summary.json last.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from attrs import frozen

from tomoframe.results.files import (
    HIDDEN,
    flush,
    inside,
    is_unused,
    json_in,
    locked,
    new_file,
    require_replaceable,
    require_writable,
    writing,
)
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import locate
from tomoframe.runtime.text import checksum_of

FORMAT_NAME, FORMAT_VERSION = "tomoframe result", 1
SUMMARY, RECIPE, FIGURES = "summary.json", "recipe.toml", "figures"
_ALWAYS_WRITTEN = (SUMMARY, RECIPE, "model.nc", "solution.npz", "residuals.csv", "rejected.csv")
_PARTIAL, _COMPLETE, _DRAWN = f"{HIDDEN}partial", f"{HIDDEN}complete", f"{HIDDEN}figures.json"


@frozen
class ResultFolder:
    """The folder of a result, which may also hold files of the user's, or not exist yet."""

    path: Path

    def file(self, name: str) -> Path:
        """Return where a file of the result is now, though a save may have been cut short."""
        waiting = self.path / _COMPLETE / name
        return waiting if os.path.isfile(waiting) else self.path / name  # noqa: PTH113

    def waiting(self) -> set[Path]:
        """Return the files that have yet to be moved up."""
        with suppress(OSError):
            return set((self.path / _COMPLETE).iterdir())
        return set()

    def summary(self) -> dict[str, Any]:
        """Return summary.json; empty if this is no result."""
        summary = json_in(self.path / _COMPLETE / SUMMARY) or json_in(self.path / SUMMARY)
        return summary if summary.get("format") == FORMAT_NAME else {}

    def stamp(self) -> tuple[int, int] | None:
        """Return something that changes with each save."""
        for path in (self.path / _COMPLETE / SUMMARY, self.path / SUMMARY):
            with suppress(OSError):
                status = path.stat()
                return status.st_ino, status.st_mtime_ns
        return None

    def parts(self) -> set[str]:
        """Return the names of the files that make up the result."""
        return _parts_in(self.summary())

    def copies(self) -> set[str]:
        """Return those of its parts that are copies of data given in memory."""
        return {name for name in self.parts() if name.startswith("data-")}

    def inputs(self) -> set[Path]:
        """Return the files that the result was made from, as far as its summary lists them."""
        return {locate(name, self.path) for name in _names(self.summary().get("inputs"))}

    def require_savable(self, inputs: Collection[Path], names: Iterable[str] = ()) -> None:
        """Raise InputError unless a result of these inputs, with these further files, may go here."""
        with writing(self.path):
            if not (is_unused(self.path) or self.summary()):
                raise InputError(
                    f"{self.path} exists and is not a tomoframe result. Choose another folder."
                )
            version = self.summary().get("format_version", 1)
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{self.path} has the newer format_version {version}. Choose another folder."
                )
            require_writable(self.path)
            parts = self.parts()
            for name in sorted({*names, *(parts - self.copies())}):  # a copy stays while it is used
                if name not in parts and os.path.lexists(self.path / name):
                    raise InputError(f"{self.path / name} is a file of yours; move it away.")
                require_replaceable(self.path / name, () if name == RECIPE else inputs)

    @contextmanager
    def saving(self, inputs: Collection[Path]) -> Iterator[Path]:
        """Give a scratch folder, whose files become the result if the block succeeds."""
        self.require_savable(inputs)
        scratch = self.path / _PARTIAL
        with writing(self.path, " Any earlier result there is intact."), locked(self.path):
            self._move_up()
            shutil.rmtree(scratch, ignore_errors=True)
            try:
                scratch.mkdir()
                yield scratch
                for path in scratch.iterdir():
                    flush(path, like=self.path / path.name)
                self.require_savable(inputs, [path.name for path in scratch.iterdir()])
                scratch.rename(self.path / _COMPLETE)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
            with suppress(OSError):  # the new result stands, and the next save tries again
                self._move_up()

    def _move_up(self) -> None:
        complete = self.path / _COMPLETE
        if complete.is_symlink():
            complete.unlink()
        if not complete.exists():
            return
        if new := json_in(complete / SUMMARY):
            old, kept = json_in(self.path / SUMMARY), _parts_in(new)
            for name in _parts_in(old) - kept - set(_names(new.get("inputs"))):
                (self.path / name).unlink(missing_ok=True)
            for name in [*sorted(kept - {SUMMARY}), SUMMARY]:
                with suppress(FileNotFoundError):  # moved before a kill
                    (complete / name).replace(self.path / name)
        shutil.rmtree(complete)

    @contextmanager
    def new_figure(self, name: str, stamp: tuple[int, int] | None) -> Iterator[Path]:
        """Give a scratch path for a figure of the result with this stamp, and note it as ours."""
        path = inside(self.path, f"{FIGURES}/{name}")
        with writing(path), locked(self.path):
            if self.stamp() != stamp:
                raise InputError(f"{self.path} was replaced while it was being drawn. Plot again.")
            with new_file(path, self.inputs()) as scratch:
                yield scratch
                drawn = json_in(self.path / _DRAWN) | {name: checksum_of(scratch)}
                with new_file(self.path / _DRAWN) as record:
                    record.write_text(json.dumps(drawn))

    def remove_figures(self) -> None:
        """Remove the figures that `plot` drew here, but none that has been changed since."""
        for name, checksum in json_in(self.path / _DRAWN).items():
            with suppress(InputError, OSError):
                if checksum_of(path := inside(self.path, f"{FIGURES}/{name}")) == checksum:
                    path.unlink()
        with suppress(OSError):
            (self.path / _DRAWN).unlink()
            (self.path / FIGURES).rmdir()


@contextmanager
def new_output(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a scratch path as `new_file` does, and spare the files and inputs of a result there."""
    folder = ResultFolder(path.parent)
    if path.name in folder.parts():
        raise InputError(f"{path} is part of a result; name another file.")
    with new_file(path, {*inputs, *folder.inputs()}) as scratch:
        yield scratch


@contextmanager
def named_output(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a scratch path for a file that the user named, which may be a link or /dev/stdout."""
    with writing(path):
        if path.is_char_device() or path.is_fifo():
            yield path
            return
        if str(path) in ("/dev/stdout", "/dev/fd/1"):  # a file that the shell may be appending to
            with tempfile.TemporaryDirectory() as folder, os.fdopen(os.dup(1), "wb") as stream:
                yield (scratch := Path(folder, "output"))
                stream.write(scratch.read_bytes())
            return
        with new_output(Path(os.path.realpath(path)) if path.is_symlink() else path, inputs) as new:
            yield new


def _names(listed: object) -> list[str]:
    return [str(name) for name in listed] if isinstance(listed, list | dict) else []


def _parts_in(summary: dict[str, Any]) -> set[str]:
    if summary.get("format") != FORMAT_NAME:
        return set()
    names = _names(summary.get("files"))
    if not names:  # an early summary lists only its tables
        tables = _names(summary.get("counts", ["basis.npz", "events.csv", "stations.csv"]))
        names = [*tables, "report.html", *["estimates.nc"] * bool(summary.get("estimators"))]
    return {name for name in (*_ALWAYS_WRITTEN, *names) if name and Path(name).name == name}
