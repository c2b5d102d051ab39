"""Refuse work that cannot fit in this machine's memory, before it starts."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from tomoframe.runtime.errors import InputError

DEFAULT_BUDGET = "8GB"
_SIZE = re.compile(r"\s*(\d+\.?\d*)\s*([kmgt])(i?)b\s*", re.IGNORECASE)
_UNITS = ("MB", "GB", "TB", "PB")


def require_memory(size: float, what: str, cure: str) -> None:
    """Raise InputError if `size` bytes exceed the memory that this process may use.

    The message reads "`what` would need about … of memory, and … is available. `cure`".
    """
    if size > (limit := memory_limit()):
        raise InputError(
            f"{what} would need about {in_units(size)} of memory, and {in_units(limit)} is "
            f"available. {cure}"
        )


def budget_of(size: str) -> float:
    """Return the bytes that a matrix may take: as the user says, but at most half of the memory.

    >>> budget_of("1.5MB"), budget_of("2 KiB")
    (1500000.0, 2048.0)
    """
    if not (isinstance(size, str) and (found := _SIZE.fullmatch(size))):
        raise InputError(f'memory is {size!r}; write a size such as "500MB" or "8GB".')
    count, prefix, binary = found.groups()
    unit = math.pow(1024 if binary else 1000, "kmgt".index(prefix.lower()) + 1)
    return min(float(count) * unit, memory_limit() / 2)


def in_units(size: float) -> str:
    """Return a count of bytes as text.

    >>> in_units(3.2e11), in_units(1.234e12)
    ('320 GB', '1.23 TB')
    """
    count = float(min(size, sys.float_info.max)) / 1e6
    for unit in _UNITS:
        if count < 999.5 or unit == _UNITS[-1]:
            break
        count /= 1000
    return f"{count:.3g} {unit}"


@cache
def memory_limit() -> float:
    """Return the least of the machine's memory, its cgroups' limits and `ulimit -v`, in bytes.

    What other programs hold is not taken off, so that a recipe is always treated alike.
    """
    if sys.platform == "win32":
        return math.inf  # it does not overcommit, so too large a request raises MemoryError
    import resource

    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = machine, resource.getrlimit(resource.RLIMIT_AS)[0], *_cgroup_limits(Path("/"))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the limits on memory that control groups set.

    Containers and batch systems set these, on the process's own group or on one above it.
    """
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                with suppress(OSError, ValueError):  # no limit is written "max"
                    yield int((root / "sys/fs/cgroup" / controllers / level / name).read_text())


def restart_peak() -> None:
    """Let `peak_memory` count from now. Only Linux allows it."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory() -> float:
    """Return the most bytes that this process has held, or NaN on Windows."""
    with suppress(OSError, IndexError):
        return 1024.0 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    if sys.platform == "win32":
        return math.nan
    import resource

    return float(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
