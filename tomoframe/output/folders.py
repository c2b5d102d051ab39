"""Write files and folders whole or not at all."""

import ctypes
import json
import os
import shutil
import sys
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from tomoframe.errors import InputError

FORMAT_NAME = "tomoframe result"


def is_result(folder: Path) -> bool:
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(summary, dict) and summary.get("format") == FORMAT_NAME


def require_replaceable(folder: Path) -> None:
    """Raise InputError unless a result may be written here."""
    if folder.resolve() == Path.cwd().resolve():
        raise InputError(
            "A result needs a folder of its own; name one with -o, not the current one."
        )
    if folder.exists() and not (
        folder.is_dir() and (is_result(folder) or not any(folder.iterdir()))
    ):
        raise InputError(f"{folder} exists and is not a tomoframe result. Choose another folder.")
    parent = next(parent for parent in folder.resolve().parents if parent.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(f"Cannot write in {parent}. Choose another folder.")


def _beside(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f".partial-{uuid.uuid4().hex[:8]}-{target.name}")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Give a scratch path, which takes the place of `path` if the block succeeds."""
    try:
        scratch = _beside(path.resolve())
        try:
            yield scratch
            scratch.replace(path.resolve())
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as fault:
        raise InputError(f"Cannot write {path}: {fault.strerror}.") from None


@contextmanager
def new_folder(folder: Path, ours: Collection[str]) -> Iterator[Path]:
    """Give a scratch folder, which takes the place of `folder` if the block succeeds.

    Whatever else than `ours` the old folder held is carried over.
    """
    require_replaceable(folder)
    target = folder.resolve()
    try:
        scratch = _beside(target)
        scratch.mkdir()
        try:
            yield scratch
            if target.exists():
                _carry_over(target, scratch, {*ours, *(path.name for path in scratch.iterdir())})
                _exchange(scratch, target)
            else:
                scratch.rename(target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as fault:
        raise InputError(
            f"Cannot write {folder}: {fault.strerror or fault}. Any earlier result there is intact."
        ) from None


def _carry_over(old: Path, new: Path, skip: Collection[str]) -> None:
    shutil.copytree(
        old,
        new,
        symlinks=True,
        ignore=lambda folder, names: skip if Path(folder) == old else (),
        dirs_exist_ok=True,
    )


def _exchange(first: Path, second: Path) -> None:
    """Swap two folders: in one step on Linux and macOS, and elsewhere in three."""
    names = os.fsencode(first), os.fsencode(second)
    system = ctypes.CDLL(None) if sys.platform in ("linux", "darwin") else None
    from_cwd, swap = -100, 2
    if system and hasattr(system, "renameat2"):
        if system.renameat2(from_cwd, names[0], from_cwd, names[1], swap) == 0:
            return
    elif system and hasattr(system, "renamex_np") and system.renamex_np(*names, swap) == 0:
        return
    aside = second.rename(second.with_name(f"{second.name}.earlier-{uuid.uuid4().hex[:8]}"))
    try:
        first.rename(second)
    except BaseException:
        aside.rename(second)
        raise
    aside.rename(first)
