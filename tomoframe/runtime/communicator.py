"""The processes that share one run over MPI. Each runs the same steps, on its own rows of A."""

import os
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.runtime.errors import InputError

Value = TypeVar("Value")

# MPI counts in 32 bits, and some libraries count bytes.
LONGEST_MESSAGE = 2**27  # bytes
_MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"  # mpiexec's own count comes first: it may run inside a step
_PMI_CONTACTS = ("PMIX_RANK", "PMI_RANK", "PMI_FD", "PMI_PORT", "PMI_CONTROL_PORT")
_SRUN_CURE = "Give srun --mpi=pmix for Open MPI, or --mpi=pmi2 for MPICH."


@frozen(eq=False)
class Communicator:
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


ALONE = Communicator()


def launched_count() -> int:
    """Return the number of ranks that mpiexec or srun has started, or 1 if neither did."""
    return max(_counts(_MPI_SIZES) or _counts([_SLURM_SIZE]), default=1)


def is_launched() -> bool:
    """Return whether mpiexec or srun started this process, if only as a single rank."""
    return bool(_counts([*_MPI_SIZES, _SLURM_SIZE]))


def _counts(names: Iterable[str]) -> list[int]:
    return [int(text) for name in names if (text := os.environ.get(name, "")).isdecimal()]


def launched_ranks() -> Communicator:
    """Return the ranks that were started together, or raise InputError if MPI cannot join them."""
    if (count := launched_count()) <= 1:
        return ALONE
    if not any(name in os.environ for name in (*_MPI_SIZES, *_PMI_CONTACTS)):
        raise InputError(
            f"srun started {count} tasks with no MPI to join them, so each would run alone and "
            f"write the same folder. {_SRUN_CURE} For one process use `srun -n 1`, and for tasks "
            f"that are meant to be separate, unset {_SLURM_SIZE}."
        )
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
            f"library that it loads. {_SRUN_CURE}"
        )
    return Communicator(MPI.COMM_WORLD)
