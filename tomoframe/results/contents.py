"""What a result holds."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from attrs import field, frozen
from numpy.typing import NDArray

from tomoframe.arrays import Floats
from tomoframe.protocols.model import Unknowns
from tomoframe.results.stored_fields import restore_field
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import files_named_in, in_full


class Provenance(NamedTuple):
    """The files that a run read, the folder that it was loaded from, and its estimates since.

    `saves` has the stamps of the states of that folder which this result and those before it know.
    """

    files: frozenset[Path] = frozenset()
    folder: Path | None = None
    estimated: frozenset[str] = frozenset()
    saves: tuple[set[object], ...] = ()

    def extended(self, labels: Iterable[str], files: Iterable[Path]) -> "Provenance":
        """Return that of a result which has gained these estimates, by reading these files."""
        return self._replace(
            files=frozenset(filter(os.path.exists, {*self.files, *files})),
            estimated=self.estimated.union(labels),
            saves=(*self.saves, set()),
        )


@frozen(kw_only=True, eq=False, repr=False)
class StoredResult:
    """All of a result that its folder holds. `tomoframe.Result` describes the attributes."""

    model: xr.Dataset
    x: Floats
    recipe: dict[str, Any]
    summary: dict[str, Any]
    residuals: pd.DataFrame
    rejected: pd.DataFrame
    events: pd.DataFrame | None
    stations: pd.DataFrame | None
    rays: pd.DataFrame | None = None
    estimates: Mapping[str, xr.Dataset] = field(factory=dict)
    basis_arrays: Mapping[str, NDArray[Any]]
    provenance: Provenance = field(factory=Provenance)

    def __repr__(self) -> str:
        share = self.summary.get("variance_explained")
        fit = "" if share is None else f", variance explained {share:.3f}"
        return "<Result: {rows_used:,} rows, {unknowns:,} unknowns{}>".format(fit, **self.summary)

    def _repr_html_(self) -> str:
        """A short table, for notebooks."""
        keys = "survey", "rows_used", "unknowns", "weight", "variance_explained", "rms_after"
        shown = {key: self.summary[key] for key in keys if key in self.summary}
        shown = {key: f"{x:.3g}" if isinstance(x, float) else x for key, x in shown.items()}
        shown["model"] = ", ".join(map(str, self.model.data_vars))
        shown["warnings"] = len(self.summary.get("warnings", ()))
        return pd.Series(shown).to_frame().to_html(header=False)

    @cached_property
    def unknowns(self) -> list[Unknowns]:
        """The field and basis behind each range of `x`."""
        try:
            return [restore_field(entry, self.basis_arrays) for entry in self.summary["fields"]]
        except (KeyError, TypeError) as fault:
            raise InputError(f"The fields in summary.json are damaged ({fault!r}).") from None

    @property
    def inputs(self) -> set[Path]:
        """The files that it was made from."""
        return {*self.provenance.files, *map(in_full, files_named_in(self.recipe, Path()))}
