"""One pool of threads for assembly and products."""

import os
import platform
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from tomoframe.errors import InputError
from tomoframe.team import Team

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_WORKER_NAME = "tomoframe-worker"
_shares: list[int] = []


def thread_count() -> int:
    """Return TOMOFRAME_THREADS, or else the number of cores that this process may use."""
    if _shares:
        return _shares[-1]
    if setting := os.environ.get("TOMOFRAME_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"TOMOFRAME_THREADS is {setting!r}; set it to a count, such as 4.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def cores_shared_with(team: Team) -> Iterator[None]:
    """Divide each machine's cores among its ranks, unless TOMOFRAME_THREADS says how many to use.

    All take the least count. Sums then round alike, and so the ranks make the same decisions.
    """
    if team.size == 1:
        yield
        return
    count = thread_count()
    neighbours = team.gather(platform.node()).count(platform.node())
    if not os.environ.get("TOMOFRAME_THREADS"):
        count = max(1, min(count, (os.cpu_count() or 1) // neighbours))
    _shares.append(min(team.gather(count)))
    try:
        yield
    finally:
        _shares.pop()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=_WORKER_NAME)


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_together(jobs: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
    """Run a few short jobs at once, the first in this thread, which is already awake."""
    if _must_work_alone():
        return [job() for job in jobs]
    others = [_pool(thread_count()).submit(job) for job in jobs[1:]]
    return [jobs[0](), *(future.result() for future in others)]


def in_background(job: Callable[[], Outcome]) -> Future[Outcome]:
    return _pool(thread_count()).submit(job)


def _must_work_alone() -> bool:
    # A worker that waited for the pool could wait for itself.
    return thread_count() == 1 or threading.current_thread().name.startswith(_WORKER_NAME)


def map_in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Yield work(item) in order, with only a few outcomes waiting at any time."""
    threads = thread_count()
    if _must_work_alone():
        yield from map(work, items)
        return
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(_pool(threads).submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
