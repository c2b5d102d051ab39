"""Kernel: what each row of data senses."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from tomoframe.data import Data
from tomoframe.geometry import Field, Support

# Fewer rays pay more for each call; more outgrow the memory that the allocator keeps at hand.
_DEFAULT_BATCH = 3072


@runtime_checkable
class Kernel(Protocol):
    """Turns rows into their support. It knows nothing of how the model is parameterized.

    A kernel whose defaults depend on the whole table also has ``bind(data) -> Self``, which
    returns a copy with those options filled in. It is called once, before anything else.
    One whose rows have thousands of nodes says in ``batch_rows: int`` how many to take at once.
    One for body waves offers ``tracer: RayTracer``, if corrections are to follow its rays.
    The core serves a phase such as ScS-S as the difference of two rows.
    """

    def fields(self, data: Data) -> Sequence[Field]:
        """Return the fields that these data sense. Raise InputError for the wrong kind of data."""

    def support(self, rows: Data) -> Support:
        """Return the support of a batch of rows.

        Batches come from several threads at once, and a row's support must not depend on the
        other rows of its batch.
        """


def batch_rows(*kernels: Kernel) -> int:
    return min(getattr(kernel, "batch_rows", _DEFAULT_BATCH) for kernel in kernels)
