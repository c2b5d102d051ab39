"""Kernel: what each row of data senses."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.geometry import Field, Support
from tomoframe.protocols.members import optional

# Fewer rays pay more for each call; more outgrow the memory that the allocator keeps at hand.
_DEFAULT_BATCH = 3072


@frozen(eq=False)
class Quantity:
    """Values on the grid of a field, in their own units. One with the field's name replaces that.

    A report draws one that `is_velocity` in place of a field in a box.
    """

    name: str
    field: str
    values: Floats
    long_name: str
    units: str
    is_velocity: bool = False


@runtime_checkable
class Kernel(Protocol):
    """Turns rows into their support. It knows nothing of how the model is parameterized.

    The core serves a phase such as ScS-S as the difference of two rows. A kernel may also have:

    - ``bind(data) -> Self``: a copy with the options that depend on the whole table filled in. It
      is called before anything else, and again if rows are dropped.
    - ``about(model: Model) -> Kernel``: the kernel in a model, if it depends on the model. That
      one's `Support.reference` is each row's value in the model, and its parts are the Fréchet
      derivatives there. The kernel itself stands for the model whose coefficients are all zero.
      Raise InputError for a model that cannot be served, and the step to it is shortened. If
      `about` is None, the kernel is linear.
    - ``batch_rows: int``: how many rows to take at once, if each has thousands of nodes.
    - ``batch_by: "source" | "receiver"``: keep all the rows of one such place in one batch.
    - ``tracer: RayTracer``: the rays of body waves, if corrections are to follow them.
    - ``quantities(model: Model) -> Sequence[Quantity]``: what else to write into model.nc, such as
      absolute velocities.
    - ``departure(model, field) -> function | None``: the reverse, for a model that is given as a
      Dataset or a dict of functions. It returns the field's coefficient at any points.
    - ``branches(data) -> Sequence`` and ``depth_kernels(branch) -> Mapping[str, DepthKernel]``, by
      field: for a kernel whose parts are `Curtains` with the same paths. Its matrix is then kept
      as (paths over one map for each branch) × (those maps from the model).
    - ``row_sums(rows) -> array``: each row's response to a value of 1 in all fields everywhere,
      found in some other way than from the support. The checks hold the support to it, unless
      it is None.
    """

    def fields(self, data: Data) -> Sequence[Field]:
        """Return the fields that these data sense. Raise InputError for the wrong kind of data."""

    def support(self, rows: Data) -> Support:
        """Return the support of a batch of rows.

        Batches come from several threads at once, and a row's support must not depend on the
        other rows of its batch.
        """


def batch_rows(*kernels: Kernel) -> int:
    """Return how many rows all these kernels can take at once."""
    return min(int(optional(kernel, "batch_rows", _DEFAULT_BATCH)) for kernel in kernels)
