"""One pool of threads for assembly and products."""

import os
import platform
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from numbers import Integral
from typing import TypeVar

from tomoframe.runtime.communicator import Communicator, is_launched, launched_count
from tomoframe.runtime.errors import InputError, warn

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_WORKER_NAME = "tomoframe-worker"
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """Return the count that was set, or TOMOFRAME_THREADS, or the cores that this process may use."""
    if limit := _limit.get():
        return limit
    if setting := os.environ.get("TOMOFRAME_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"TOMOFRAME_THREADS is {setting!r}; set it to a count, such as 4.")
        return int(setting)
    return _cores_of(0)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Work with so many threads within the block; with None, with as many as before."""
    if count is not None and (
        isinstance(count, bool) or not isinstance(count, Integral) or count < 1
    ):
        raise InputError(f"threads is {count!r}; give a count, such as 4.")
    token = _limit.set(_limit.get() if count is None else int(count))
    try:
        yield
    finally:
        _limit.reset(token)


def _cores_of(process: int) -> int:
    """Return the number of cores on which a process may run; 0 is this one."""
    if hasattr(os, "sched_getaffinity"):
        with suppress(OSError):
            return len(os.sched_getaffinity(process))
    return os.cpu_count() or 1


@contextmanager
def cores_shared_with(ranks: Communicator) -> Iterator[None]:
    """Divide each machine's cores among its ranks, unless a count of threads has been set.

    All take the least count. Sums then round alike, and so the ranks make the same decisions.
    """
    if ranks.size == 1 and not is_launched():
        yield
        return
    count, bound = thread_count(), _cores_of(0)
    neighbours = ranks.gather(platform.node()).count(platform.node())
    # A script between the launcher and this rank is bound too, to one core's two hardware threads.
    offered = max(bound, _cores_of(os.getppid()), _cores_of(1) if bound <= 2 else 0)
    wanted = min(count, offered)
    if not (_limit.get() or os.environ.get("TOMOFRAME_THREADS")):
        wanted = max(1, offered // neighbours)
        count = min(count, wanted)
        if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
            wanted = min(wanted, int(granted))
    # One rank of several that runs by itself cannot tell how many share its machine.
    if ranks.size >= launched_count():
        _warn_of_binding(ranks.gather((bound, wanted)))
    with using_threads(min(ranks.gather(count))):
        yield


def _warn_of_binding(cores: Sequence[tuple[int, int]]) -> None:
    """Warn if a rank is bound to fewer cores than it could use, given both counts for each rank."""
    for rank, (bound, wanted) in enumerate(cores):
        if bound < wanted:
            warn(
                f"Rank {rank} is bound to {bound} of the {wanted} cores that it could use. Start "
                "it with `mpiexec --bind-to none`, which Open MPI and MPICH both take, or with "
                f"`srun --cpus-per-task={wanted}`. If that is meant, set TOMOFRAME_THREADS={bound}."
            )
            return


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=_WORKER_NAME)


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _submit(job: Callable[..., Outcome], *arguments: object) -> Future[Outcome]:
    """Start a job whose warnings and inputs go on the caller's records."""
    return _pool(thread_count()).submit(copy_context().run, job, *arguments)


def run_together(jobs: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
    """Run a few short jobs at once, the first in this thread, which is already awake."""
    if _must_work_alone():
        return [job() for job in jobs]
    others = [_submit(job) for job in jobs[1:]]
    return [jobs[0](), *(future.result() for future in others)]


def in_background(job: Callable[[], Outcome]) -> Future[Outcome]:
    return _submit(job)


@contextmanager
def meanwhile(job: Callable[[], Outcome]) -> Iterator[Future[Outcome]]:
    """Run a job beside the block, which does not end before the job has."""
    with ThreadPoolExecutor(1) as own:  # not a worker, so the job may use the pool
        yield own.submit(copy_context().run, job)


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
            pending.append(_submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
