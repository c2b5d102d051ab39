"""A record of the files that a job reads, so that it never writes over one."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")
_records: ContextVar[tuple[set[Path], ...]] = ContextVar("inputs", default=())


@contextmanager
def recorded_inputs() -> Iterator[set[Path]]:
    """Collect the files that are read within the block. Blocks may be nested."""
    paths: set[Path] = set()
    token = _records.set((*_records.get(), paths))
    try:
        yield paths
    finally:
        _records.reset(token)


def note_inputs(*paths: Path) -> None:
    """Put files on every open record. Pipes, and what tomoframe ships, are passed over."""
    files = {in_full(path) for path in paths if os.path.isfile(path)}  # noqa: PTH113
    for record in _records.get():
        record.update(path for path in files if not path.resolve().is_relative_to(_PACKAGE))


def inputs_so_far() -> set[Path]:
    """Return the files on the outermost open record."""
    return set().union(*_records.get())


def locate(path: str | os.PathLike[str], folder: Path) -> Path:
    """Return a path of a recipe that lies in `folder`."""
    text = _ESCAPED_BYTE.sub(lambda match: chr(int(match[1], 16)), os.fspath(path))
    return folder / os.path.expanduser(text)  # noqa: PTH111  (Path's own raises on "~nobody")


def as_text(path: str | os.PathLike[str]) -> str:
    """Return a path with an escape for each byte that is not UTF-8, which `locate` undoes."""
    return os.fspath(path).encode(errors="backslashreplace").decode()


def in_full(path: str | os.PathLike[str]) -> Path:
    """Return a path from the root. It keeps its links, unless .. would then lead elsewhere."""
    plain, real = Path(os.path.abspath(path)), os.path.realpath(path)  # noqa: PTH100
    return plain if os.path.realpath(plain) == real else Path(real)


def input_file(path: Path) -> Path | None:
    """Return the file that an input stands for, if any: itself, or a result folder's model."""
    return next(filter(os.path.isfile, (path, path / "solution.npz")), None)


def files_named_in(value: Any, folder: Path) -> Iterator[Path]:
    """Yield each file that some text in a recipe's nested tables names."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in ("name", "label", "title")]
    if isinstance(value, list | tuple):
        for item in value:
            yield from files_named_in(item, folder)
    elif isinstance(value, str | os.PathLike) and (file := input_file(locate(value, folder))):
        yield file
