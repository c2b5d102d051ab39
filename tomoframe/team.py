"""The processes that share one run over MPI. Each runs the same steps, on its own rows of A."""

import os
from typing import Any, TypeVar

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.errors import InputError

Value = TypeVar("Value")

# MPI counts in 32 bits, and some libraries count bytes.
LONGEST_MESSAGE = 2**27  # bytes
_LAUNCHERS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")


@frozen(eq=False)
class Team:
    """The ranks of an mpi4py communicator; or with none, this process alone."""

    comm: Any = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else int(self.comm.rank)

    @property
    def size(self) -> int:
        return 1 if self.comm is None else int(self.comm.size)

    def sum(self, values: Floats) -> Floats:
        """Return the sum over all ranks. The array given may be overwritten."""
        if self.size == 1:
            return values
        total = np.require(values, float, ["C", "W"])
        flat, step = total.reshape(-1), LONGEST_MESSAGE // total.itemsize
        for first in range(0, len(flat), step):
            piece = flat[first : first + step]
            self.comm.Allreduce(piece.copy(), piece)
        return total

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value, in the order of the ranks. It is for small values."""
        return [value] if self.size == 1 else list(self.comm.allgather(value))


ALONE = Team()


def launched_count() -> int:
    """Return the number of ranks that mpiexec or srun has started."""
    names = (*_LAUNCHERS, *["SLURM_STEP_NUM_TASKS"] * ("PMIX_RANK" in os.environ))
    counts = [int(text) for name in names if (text := os.environ.get(name, "")).isdecimal()]
    return max(counts, default=1)


def launched_team() -> Team:
    if (count := launched_count()) == 1:
        return ALONE
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as fault:  # the second if it finds no MPI library
        raise InputError(
            f"This is one of {count} MPI ranks, but mpi4py does not load ({fault}). Run "
            '`pip install "tomoframe[mpi]"`, or start tomoframe without mpiexec.'
        ) from None
    if MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{count} ranks were started, but mpi4py sees only one. Use the mpiexec of the MPI "
            "library that it loads."
        )
    return Team(MPI.COMM_WORLD)
