"""The rule for what may be replaced, and writing a file whole or not at all."""

import errno
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import inputs_so_far

HIDDEN = ".tomoframe-"  # starts the name of everything that is ours alone


def require_replaceable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise InputError if a file is write-protected, one of `inputs`, or read by this command."""
    if not path.exists():
        return
    if any(source.exists() and path.samefile(source) for source in {*inputs, *inputs_so_far()}):
        raise InputError(
            f"{path} is the input of this work, or one of the inputs behind it, and would be "
            "replaced. Write elsewhere."
        )
    if path.is_symlink():  # it is replaced, and not what it leads to
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file is to go. Write elsewhere.")
    require_writable(path)


def require_writable(path: Path) -> None:
    """Raise InputError if a path, or else the folder that it would go in, is write-protected."""
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    if nearest != path and not nearest.is_dir():
        raise InputError(f"Cannot write in {nearest}, which is no folder. Write elsewhere.")
    # The system lets root write anything, but the protection was meant all the same.
    if not (os.access(nearest, os.W_OK) and nearest.stat().st_mode & 0o222):
        raise InputError(f"{nearest} is write-protected. Write elsewhere, or lift the protection.")


def inside(folder: Path, name: str) -> Path:
    """Return the place of a file that tomoframe names, unless that leads out of `folder`."""
    path = folder / name
    if ".." in Path(name).parts or not path.parent.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{path} would lie outside {folder}. Name another folder with -o.")
    return path


@contextmanager
def writing(path: Path, remark: str = "") -> Iterator[None]:
    """Turn the failure to write into an InputError."""
    try:
        yield
    except OSError as fault:
        raise InputError(f"Cannot write {path}: {fault.strerror or fault}.{remark}") from None


@contextmanager
def new_file(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a scratch path, which takes the place of `path` if the block succeeds."""
    with writing(path):
        require_replaceable(path, inputs)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=HIDDEN, dir=path.parent) as scratch:
            yield (written := Path(scratch, path.name))
            flush(written, like=path)
            written.replace(path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder, and wait until no other process is writing in it."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(path := folder / f"{HIDDEN}lock"):
        try:
            yield
        finally:
            with suppress(OSError):  # filelock notices this, and Windows does it by itself
                path.unlink()


def is_unused(folder: Path) -> bool:
    """Return whether a folder is missing, or holds only what a kill or a new disk leaves."""
    return not folder.exists() or (
        folder.is_dir()
        and all(p.name.startswith(HIDDEN) or p.name == "lost+found" for p in folder.iterdir())
    )


def flush(path: Path, like: Path) -> None:
    """Send a file to the disk, with the permissions of the one that it is to replace.

    A power cut could otherwise keep the rename and lose the contents.
    """
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as fault:
            if fault.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
                raise
    with suppress(OSError):
        if like.is_file() and not like.is_symlink():
            shutil.copymode(like, path)


def json_in(path: Path) -> dict[str, Any]:
    """Return the object that a file holds; empty if the file is missing or holds anything else."""
    try:
        held = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return held if isinstance(held, dict) else {}
