"""Two threads that stand in for MPI ranks."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.runtime.communicator import Communicator
from tomoframe.testing.rules import require


@frozen
class _Communicator:
    rank: int
    barrier: threading.Barrier
    slots: list[Any]
    size = 2

    def allgather(self, value: Any) -> list[Any]:
        self.slots[self.rank] = value
        self.barrier.wait()
        values = list(self.slots)
        self.barrier.wait()
        return values

    def Allreduce(self, own: Floats, total: Floats) -> None:
        total[:] = np.sum(self.allgather(own), axis=0)


def on_two_ranks(work: Callable[[Communicator], Floats]) -> list[Floats]:
    barrier, slots = threading.Barrier(2, timeout=60), [None, None]

    def rank(number: int) -> Floats | None:
        communicator = _Communicator(number, barrier, slots)
        try:
            found = work(Communicator(communicator))
            communicator.allgather(None)
        except threading.BrokenBarrierError:
            return None
        except BaseException:
            barrier.abort()
            raise
        return found

    with ThreadPoolExecutor(2) as pool:
        outcomes = [found for found in pool.map(rank, range(2)) if found is not None]
    require(len(outcomes) == 2, "Every rank must take the same steps")
    return outcomes
