"""A kernel's answer, which is made of parts."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from attrs import field, frozen

from tomoframe.arrays import Floats
from tomoframe.geometry.curtains import Curtains
from tomoframe.geometry.supports import Paths, Points, Segments

Part: TypeAlias = Paths | Points | Segments | Curtains


@frozen(kw_only=True, eq=False)
class Support:
    """A kernel's answer for a batch of rows.

    Attributes
    ----------
    parts
        What the rows sense. Each part covers every row; parts of one field add up.
    reference
        Each row's datum, such as a travel time in s, in the model that the kernel is about.
    source_derivatives
        For body waves: ∂T/∂(north, east, depth, origin time) in s/km and s/s, of shape (rows, 4).
    rejected
        Why a row cannot be served, by its position in the batch. Such a row has no nodes.
    notices
        How many rows each remark applies to. A remark reads on from "12 rows ".
    """

    parts: Sequence[Part]
    reference: Floats
    source_derivatives: Floats | None = None
    rejected: Mapping[int, str] = field(factory=dict)
    notices: Mapping[str, int] = field(factory=dict)
