"""Hidden folders in which output is put together, and the clearing of those of killed runs."""

import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".tomoframe-partial-"
_NAME = re.compile(re.escape(_PREFIX) + "[0-9a-f]{12}")
_SECONDS_TO_LOCK = 60


@contextmanager
def scratch_in(parent: Path) -> Iterator[Path]:
    """Give an empty folder, and remove whatever has its name at the end."""
    parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        for path in parent.iterdir():
            if _NAME.fullmatch(path.name):
                _clear_if_abandoned(path)
    scratch = _unused_name(parent)
    try:
        scratch.mkdir()
        with _lock(scratch):
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _unused_name(parent: Path) -> Path:
    return parent / f"{_PREFIX}{uuid.uuid4().hex[:12]}"


def _clear_if_abandoned(scratch: Path) -> None:
    with suppress(OSError):
        # An empty one may be so new that its owner has yet to lock it.
        if any(scratch.iterdir()) or time.time() - scratch.stat().st_mtime > _SECONDS_TO_LOCK:
            with _lock(scratch) as held:
                if held:
                    # Where locks do not reach other hosts, the owner then fails and swaps nothing in.
                    shutil.rmtree(scratch.rename(_unused_name(scratch.parent)))


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Try for a lock, which the system releases however the process ends."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor, held = os.open(folder, os.O_RDONLY), False
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = True
        yield held
    finally:
        os.close(descriptor)
