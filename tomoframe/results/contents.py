"""The outcome of a run."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from attrs import field, frozen
from numpy.typing import NDArray

from tomoframe.arrays import Floats
from tomoframe.protocols.estimator import Unknowns
from tomoframe.results.stored_fields import restore_field
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import files_named_in


class Provenance(NamedTuple):
    """The files that a result's run read, the folder that it was loaded from, and the labels of the
    estimates that it has gained since."""

    files: frozenset[Path] = frozenset()
    folder: Path | None = None
    estimated: frozenset[str] = frozenset()


@frozen(kw_only=True, eq=False, repr=False)
class Result:
    """A model with all that is known of it.

    Attributes
    ----------
    model
        The fields on a regular grid, with their coverage and the estimators' maps.
    x
        The coefficients; `unknowns` says which belong to which field.
    recipe
        The recipe with every default and chosen value filled in.
    summary, residuals, rejected
        As in summary.json, residuals.csv and rejected.csv.
    estimates
        By each estimator's label, its numbers and arrays as an xarray.Dataset.
    events, stations
        As in events.csv and stations.csv, if they were solved for.
    """

    model: xr.Dataset
    x: Floats
    recipe: dict[str, Any]
    summary: dict[str, Any]
    residuals: pd.DataFrame
    rejected: pd.DataFrame
    events: pd.DataFrame | None
    stations: pd.DataFrame | None
    estimates: Mapping[str, xr.Dataset] = field(factory=dict)
    basis_arrays: Mapping[str, NDArray[Any]]
    provenance: Provenance = field(factory=Provenance)

    def __repr__(self) -> str:
        return (
            "<Result: {rows_used:,} rows, {unknowns:,} unknowns, "
            "variance reduction {variance_reduction:.3f}>".format(**self.summary)
        )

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
        return {*self.provenance.files, *(p.resolve() for p in files_named_in(self.recipe, Path()))}

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the result folder, whole or not at all. Only an earlier result is replaced."""
        from tomoframe.results.writer import save

        save(self, Path(folder), report)
