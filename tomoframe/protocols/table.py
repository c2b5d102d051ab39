"""Table: a kind of datum, with its columns and the defaults that suit it."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from attrs import Factory, frozen

from tomoframe.data import Data
from tomoframe.data.columns import Column

FITTED = "fitted"


@frozen(eq=False)
class Defaults:
    """What a run does with some data, unless its recipe says otherwise.

    Attributes
    ----------
    recipe
        Tables of a recipe, as in ``{"kernel": "ray", "parameterization": {"name": "blocks"}}``.
        They should name a kernel and a parameterization. The regularizer is `smoothing` and the
        solver `lsqr`, unless they name others. Of `data`, they may set `relative`, `geocentric`
        and ``sigma = "auto"``, which holds if the table has no errors and the recipe no weight.
    why
        A sentence on what was recognised and chosen, for the log and the report.
    weight_rules
        The ways to choose the weight. Each is tried if the one before finds none.
    survey
        A word for what was recognised, for summary.json.
    rows_are_independent
        Whether single paths are held out and resampled, and not all those of a source.
    earth
        The 1-D model for whichever kernel is used, if that takes one and is given none. "fitted"
        is the one that best fits the whole times of local earthquakes.
    other_kernel
        The kernel that is meant if a recipe names none, and gives options that only this one has.
    beside
        By the name of another kind of table, the defaults that hold in a run with that kind.
    """

    recipe: Mapping[str, Any]
    why: str = ""
    weight_rules: Sequence[str] = ("auto",)
    survey: str = ""
    rows_are_independent: bool = False
    earth: str | None = None
    other_kernel: str | None = None
    beside: Mapping[str, "Defaults"] = Factory(dict)


@runtime_checkable
class Table(Protocol):
    """A kind of table. The core reads and checks its columns, and recognises it by them.

    It may also have:

    - ``observed(columns) -> Observed``: the data that the checked columns give, if those are not
      just the value column and its errors. `columns` maps each name to an array. Where files are
      joined, a column is NaN in the rows of a file that lacks it.
    - ``sample(rng, rows) -> DataFrame``: rows on which `plugins check` tries this kind and its
      kernels. By default, numbers are drawn within each column's limits.
    - ``arrival_times = True``: the values are times of body waves, so that [corrections] and
      [location] apply to them. Its source needs a latitude, longitude and depth.
    - ``as_released: Defaults``: what a recipe with ``format_version = 1`` gets, if that differs.
    - ``bands(data) -> (names, numbers)``: the names of groups of rows whose errors differ, such as
      periods, and each row's number among them. ``sigma = "auto"`` scales each by itself.
    - ``precedence: int``: if a file has the columns of several kinds, the highest wins. It is 0 by
      default, and 1 for the built-in kinds of travel times and functionals.
    """

    @property
    def name(self) -> str:
        """What messages call such data, as in "body waves". It becomes `Data.kind`."""

    @property
    def columns(self) -> Sequence[Column]:
        """Its columns. The core adds `sigma`, and `event` and `station` where they have a place."""

    def defaults(self, data: Data) -> Defaults:
        """Return the defaults that suit this survey."""
