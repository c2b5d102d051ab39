"""Write files and folders whole or not at all."""

import ctypes
import errno
import json
import os
import shutil
import sys
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tomoframe.errors import InputError
from tomoframe.output.scratch import scratch_in

FORMAT_NAME, FORMAT_VERSION = "tomoframe result", 1
_ALWAYS_WRITTEN = ("summary.json", "recipe.toml", "model.nc", "solution.npz")


def json_in(path: Path) -> dict[str, Any]:
    """The object that a file holds; empty if the file is missing or holds anything else."""
    try:
        held = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return held if isinstance(held, dict) else {}


def _summary(folder: Path) -> dict[str, Any]:
    return json_in(folder / "summary.json")


def is_result(folder: Path) -> bool:
    return _summary(folder).get("format") == FORMAT_NAME


def _counts(folder: Path) -> Collection[str]:
    counts = _summary(folder).get("counts")
    return counts if isinstance(counts, dict) else ()


def _written_earlier(folder: Path, ours: Collection[str]) -> list[str]:
    """A table that the summary does not count, such as a stations.csv, is the user's."""
    counts = _counts(folder)
    return [name for name in ours if not counts or name in counts or not name.endswith(".csv")]


def require_replaceable(folder: Path) -> None:
    """Raise InputError unless a result may be written here."""
    try:
        target = folder.resolve()
        is_ours = not target.exists() or (
            target.is_dir() and (is_result(target) or not any(target.iterdir()))
        )
    except (OSError, RuntimeError) as fault:  # the second is a loop of links
        raise InputError(f"Cannot write {folder}: {_reason(fault)}.") from None
    if target == Path.cwd().resolve():
        raise InputError(
            "A result needs a folder of its own; name one with -o, not the current one."
        )
    if not is_ours:
        raise InputError(f"{folder} exists and is not a tomoframe result. Choose another folder.")
    if (version := _summary(target).get("format_version", 1)) not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{folder} has the newer format_version {version}. Choose another folder.")
    parent = next(parent for parent in target.parents if parent.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(f"Cannot write in {parent}. Choose another folder.")


def _reason(fault: Exception) -> str:
    return getattr(fault, "strerror", None) or str(fault)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Give a scratch path, which takes the place of `path` if the block succeeds."""
    try:
        if path.is_char_device() or path.is_fifo():  # such as /dev/stdout, which must stay
            yield path
            return
        target = path.resolve()
        if is_result(target.parent) and target.name in (*_ALWAYS_WRITTEN, *_counts(target.parent)):
            raise InputError(f"{path} is part of a result; name another file.")
        with scratch_in(target.parent) as scratch:
            yield scratch / target.name
            _flush(scratch / target.name)
            (scratch / target.name).replace(target)
    except OSError as fault:
        raise InputError(f"Cannot write {path}: {_reason(fault)}.") from None


@contextmanager
def new_folder(folder: Path, ours: Collection[str]) -> Iterator[Path]:
    """Give a scratch folder, which takes the place of `folder` if the block succeeds.

    Whatever else than `ours` the old folder held is carried over.
    """
    require_replaceable(folder)
    target = folder.resolve()
    try:
        with scratch_in(target.parent) as scratch:
            yield scratch
            written = list(scratch.iterdir())
            for path in (*written, scratch):
                _flush(path)
            try:
                scratch.rename(target)  # refused if anything is in it
            except OSError:
                require_replaceable(folder)  # it may have appeared meanwhile
                stale = _written_earlier(target, ours)
                for path in written:
                    if (
                        path.name in ours
                        and path.name not in stale
                        and (target / path.name).exists()
                    ):
                        raise InputError(
                            f"{folder / path.name} is a file of yours; move it away."
                        ) from None
                _carry_over(target, scratch, {*stale, *(path.name for path in written)})
                _flush(scratch)
                _exchange(scratch, target)
            with suppress(OSError):  # the new result is in place by now
                _flush(target.parent)
    except OSError as fault:
        raise InputError(
            f"Cannot write {folder}: {_reason(fault)}. Any earlier result there is intact."
        ) from None


def _flush(path: Path) -> None:
    """Without this, a power cut could keep the swap and lose the contents."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as fault:
        if fault.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
    finally:
        os.close(descriptor)


def _carry_over(old: Path, new: Path, skip: Collection[str]) -> None:
    shutil.copytree(
        old,
        new,
        symlinks=True,
        ignore=lambda folder, names: skip if Path(folder) == old else (),
        copy_function=_link_or_copy,
        dirs_exist_ok=True,
    )


def _link_or_copy(old: str, new: str) -> None:
    """A link takes no room, and a program that has the file open goes on writing to it."""
    try:
        os.link(old, new)
    except OSError:
        shutil.copy2(old, new)
        _flush(Path(new))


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
