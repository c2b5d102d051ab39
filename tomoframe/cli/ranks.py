"""Run a command on all the ranks that mpiexec has started: one prints, and all fail together."""

import math
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.cli.terminal import say
from tomoframe.runtime.communicator import Communicator, launched_ranks
from tomoframe.runtime.errors import InputError, PluginError, TomoframeWarning
from tomoframe.runtime.progress import progress_shown

_SECONDS_TO_WAIT = 10.0
_SECONDS_TO_SPIN = 0.05  # a short wait must not slow an iteration, nor a long one take a core
_SECONDS_TO_FORWARD = 1.0  # on an abort, mpiexec drops the output that it has not yet passed on


@contextmanager
def on_all_ranks() -> Iterator[Communicator]:
    """Yield the ranks. Only the first shows progress and warnings, and if any fails, all end."""
    ranks = launched_ranks()
    quiet = warnings.catch_warnings(action="ignore", category=TomoframeWarning)
    with _failing_together(ranks) as guarded, progress_shown() if ranks.rank == 0 else quiet:
        yield guarded


class _FailedElsewhere(BaseException):
    """Another rank has failed. No handler of this rank's own errors may catch it."""


class _GuardedComm:
    """An mpi4py communicator that asks before each gather whether any rank has failed."""

    def __init__(self, comm: Any) -> None:
        self.rank, self.size, self.comm = comm.rank, comm.size, comm
        self.faults = comm.Dup()  # of its own, so that it is never matched with a sum
        self._failed, self._count = np.zeros(1), np.zeros(1)

    def allgather(self, value: Any) -> Any:
        self.require_all_sound()
        return self.comm.allgather(value)

    def Allreduce(self, own: Floats, total: Floats) -> None:
        self.comm.Allreduce(own, total)

    def require_all_sound(self) -> None:
        if self.count_failures(failed=False, seconds=math.inf):
            raise _FailedElsewhere

    def count_failures(self, failed: bool, seconds: float) -> int | None:
        """Return how many ranks have failed, or None if some do not answer in time."""
        self._failed[0], began = failed, time.monotonic()
        request = self.faults.Iallreduce(self._failed, self._count)
        while not request.Test():
            if (waited := time.monotonic() - began) > seconds:
                return None
            time.sleep(0.002 * (waited > _SECONDS_TO_SPIN))
        return int(self._count[0])


@contextmanager
def _failing_together(ranks: Communicator) -> Iterator[Communicator]:
    if ranks.size == 1:
        yield ranks
        return
    comm = _GuardedComm(ranks.comm)
    try:
        yield Communicator(comm)
        comm.require_all_sound()
    except _FailedElsewhere:
        _end(comm, None)
    except Exception as fault:
        if comm.count_failures(failed=True, seconds=_SECONDS_TO_WAIT) is None:
            _abort(comm, fault)
        _end(comm, fault)


def _end(comm: _GuardedComm, fault: Exception | None) -> NoReturn:
    """End all ranks in order. Each message is printed by the first rank that has it."""
    own = None if fault is None else (str(fault), _status_of(fault))
    faults = comm.faults.allgather(own)
    if fault is not None and faults.index(own) == comm.rank:
        _report(fault, "" if faults.count(own) == comm.size else f" on rank {comm.rank}")
    comm.faults.Barrier()  # mpiexec may end the others as soon as one exits
    raise SystemExit(min(status for _, status in filter(None, faults)))


def _abort(comm: _GuardedComm, fault: Exception) -> NoReturn:
    """End ranks that are busy, or that wait in a sum."""
    _report(fault, f" on rank {comm.rank}")
    time.sleep(_SECONDS_TO_FORWARD)
    comm.comm.Abort(_status_of(fault))
    os._exit(_status_of(fault))  # Abort may return before the launcher has acted


def _status_of(fault: Exception) -> int:
    return 2 if isinstance(fault, InputError | MemoryError) else 1


def _report(fault: Exception, where: str) -> None:
    message = str(fault)
    if isinstance(fault, MemoryError):
        message = "Out of memory. Use more ranks, a coarser parameterization or a lower run.memory."
    elif not isinstance(fault, InputError | PluginError):
        traceback.print_exception(fault)
    say(f"Error{where}: {message}", err=True)
    sys.stderr.flush()
