"""A finished or invented model, and the values that it gives along the rows of a table."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from attrs import Factory, evolve, frozen

from tomoframe.analysis.sources import field_function
from tomoframe.arrays import Floats, Ints
from tomoframe.bases.carriers import carried
from tomoframe.data import Data
from tomoframe.earth import load_earth
from tomoframe.forward.assembly import warn_of_notices
from tomoframe.forward.batches import Traced, trace
from tomoframe.forward.composite import depends_on_model, in_model
from tomoframe.forward.depth_maps import through_maps
from tomoframe.forward.outside import times_beyond_the_box
from tomoframe.forward.planets import check_planet
from tomoframe.forward.shares import batches_of
from tomoframe.geometry import Box, Domain, Field, Shell, Sphere, angle_between
from tomoframe.model_files.lookup import gridded_field, open_model
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Model, Unknowns, columns_of, side_by_side
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.kernels import Kernels, bound_kernels, is_for
from tomoframe.recipe.tables import Tables
from tomoframe.results.contents import StoredResult
from tomoframe.results.folders import ResultFolder
from tomoframe.results.loader import read_result
from tomoframe.results.paths import model_with_paths, restored_from
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError, unknown_name, warn
from tomoframe.runtime.inputs import note_inputs
from tomoframe.runtime.threads import map_in_threads

_STEPS = 1000  # of quadrature across a box, or along the rays of a planet


class Predicted(NamedTuple):
    """The rows that can be served. For all that were read: reference, delay and source derivatives."""

    rows: Data
    reference: Floats
    delays: Floats
    derivatives: Floats


@frozen(eq=False)
class KnownModel:
    """A result, a Dataset, a function, or coefficients on their bases.

    `choices` name a Dataset's variable for a field, and its "reference".
    """

    held: Any
    name: str = "The model"
    choices: Mapping[str, str] = Factory(dict)
    needs_a_field: bool = False  # of those that the rows sense

    @classmethod
    def opened(cls, model: Any) -> "KnownModel":
        """Return a model, which is read if it is given as a path."""
        name = os.fspath(model) if isinstance(model, str | os.PathLike) else ""
        if name:
            model = read_result(model) if Path(name).is_dir() else open_model(Path(name))
        if isinstance(model, xr.DataArray):
            model = model.to_dataset(name=model.name or "value")
        if isinstance(model, xr.Dataset):
            origin = Path(name or model.encoding.get("source", ""))
            model = model_with_paths(model, restored_from(origin.parent))
            note_inputs(origin, *ResultFolder(origin.parent).inputs())
        elif not (callable(model) or isinstance(model, StoredResult | Model | Mapping)):
            raise InputError(
                "Give a result folder, a netCDF file, a Result, a Dataset or a function."
            )
        return cls(model, name or "The model")

    @property
    def dataset(self) -> xr.Dataset:
        """Its variables, which a function and bare coefficients lack."""
        if isinstance(self.held, StoredResult):
            return self.held.model
        return self.held if isinstance(self.held, xr.Dataset) else xr.Dataset()

    def records(self) -> tuple[Tables, dict[str, Tables]]:
        """Return what a model of ours records of its reference, and its kernel for each kind."""
        if isinstance(self.held, StoredResult) and "kernel" not in self.held.recipe:
            raise InputError(
                "A result from a bare matrix has no geometry to predict in; use A @ x."
            )
        attributes = self.dataset.attrs
        try:
            kernel, extra, kinds = (
                json.loads(attributes.get(f"tomoframe_{key}", "{}"))
                for key in ("kernel", "unknowns", "kinds")
            )
            kernels = {entry["kind"]: entry["kernel"] for entry in kinds}
        except (KeyError, TypeError, ValueError):
            raise InputError(
                "The model's tomoframe_ attributes are not JSON; remove them."
            ) from None
        tables = {
            "kernel": kernel,
            "unknowns": {name: {"kernel": table} for name, table in extra.items()},
            "data": {"geocentric": attributes.get("latitudes") == "geocentric"},
        }
        return tables, kernels

    def predicted(self, kernels: Kernels, group: LoadedGroup) -> Predicted:
        """Return the values of one kind's rows."""
        rows = group.data
        reference, delays = np.full((2, len(rows.origin.cells)), np.nan)
        derivatives = np.full((len(delays), 4), np.nan)
        if not len(rows):
            return Predicted(rows, reference, delays, derivatives)
        extra = {name: k for name, k in kernels.of_fields.items() if is_for(k.plugin, rows)}
        kernels, kernel = bound_kernels(evolve(kernels, of_fields=extra), group, rows)
        fields = kernel.fields(rows)
        model = self.on(fields, kernels.first.plugin, rows)
        check_planet([*fields, *(block.field for block in model.unknowns)], [rows])
        sensed = [u for u in model.unknowns if u.field.name in {field.name for field in fields}]
        self._warn_of_missing(fields, model.unknowns)
        rejected = times_beyond_the_box(rows, sensed)
        notices: Counter[str] = Counter()
        for batch, found in _delays(kernel, model, sensed, rows):
            positions = rows.positions[batch.rows]
            reference[positions], delays[positions] = batch.reference, found
            derivatives[positions] = batch.source_derivatives
            rejected |= batch.rejected
            notices.update(batch.notices)
        rows = rows.reject(rejected)
        warn_of_notices(+notices)
        reference[list(rows.faults)] = delays[list(rows.faults)] = np.nan
        return Predicted(rows, reference, delays, derivatives)

    def on(self, fields: Sequence[Field], kernel: Kernel, rows: Data) -> Model:
        """Return the model in the fields that a kernel senses. A field of a file is one function."""
        if isinstance(self.held, StoredResult | Model) and not self._needs_converting(
            fields, kernel
        ):
            _require_alike(fields, self.held.unknowns)
            return Model(self.held.unknowns, self.held.x)
        keys = {"reference", "dvs", "dvp", *(field.name for field in fields)}
        if unknown := sorted(self.choices.keys() - keys):
            raise unknown_name("key of model:", unknown[0], keys)
        sensed = [field for field in fields if field.is_sensed_in(field.domain)]
        if callable(self.held) and len(sensed) > 1:
            names = " and ".join(field.name for field in sensed)
            raise InputError(f"The data sense {names}; give a dict with a function for each.")
        bases = [(field, self._basis(field, kernel, rows)) for field in sensed]
        found = [(field, basis) for field, basis in bases if basis is not None]
        unknowns = [Unknowns(*pair, slice(i, i + 1)) for i, pair in enumerate(found)]
        return Model(unknowns, np.ones(len(unknowns)))

    def _needs_converting(self, fields: Sequence[Field], kernel: Kernel) -> bool:
        """Return whether a result lacks these fields, and the kernel may find them from its others."""
        held = {block.field.name for block in self.held.unknowns}
        is_other = isinstance(self.held, StoredResult) and held.isdisjoint(f.name for f in fields)
        return is_other and optional(kernel, "departure") is not None

    def function(self, field: Field, kernel: Kernel | None) -> Callable[[Floats], Floats] | None:
        """Return a field's coefficient at any points, against the kernel's own reference if it can."""
        whole = self.held.model if isinstance(self.held, StoredResult) else self.held
        converted = optional(kernel, "departure", lambda model, field: None)(whole, field)
        return converted or field_function(self.held, field)

    def _basis(self, field: Field, kernel: Kernel, rows: Data) -> Any:
        domain = field.domain
        if not (isinstance(self.held, xr.Dataset) and isinstance(domain, Sphere | Shell)):
            function = self.function(field, kernel)
            return function and _Function(domain, function, _span(domain, rows) / _STEPS)
        earth = getattr(optional(kernel, "tracer"), "model", None)
        if reference := self.choices.get("reference"):
            radius = earth.radius if earth and not earth.is_earth else None
            earth = None if reference == "mean" else load_earth(reference, radius)
        return gridded_field(self.held, field, self.name, self.choices.get(field.name), earth)

    def _warn_of_missing(self, fields: Sequence[Field], unknowns: Sequence[Unknowns]) -> None:
        present, is_a_file = {u.field.name for u in unknowns}, isinstance(self.held, xr.Dataset)
        held = ", ".join(sorted(map(str, self.held) if isinstance(self.held, Mapping) else present))
        if self.needs_a_field and present.isdisjoint(field.name for field in fields):
            sensed = " or ".join(field.name for field in fields)
            raise InputError(
                f"{self.name} has no {sensed}, which these rows sense. It holds {held}."
            )
        for name in (f.name for f in fields if f.name not in present and f.is_sensed_in(f.domain)):
            cure = f" Name its variable with model.{name}." * is_a_file
            warn(f"{self.name} has no {name}, which counts as zero. It holds {held}.{cure}")


@frozen(eq=False)
class _Function:
    """A basis of one function."""

    domain: Domain
    function: Callable[[Floats], Floats]
    spacing: float
    n_unknowns = 1

    def evaluate(self, points: Floats) -> Floats:
        return np.where(self.domain.contains(points), self.function(points), 0.0)[:, None]


def _span(domain: Domain, rows: Data) -> float:
    """Return the side of a box, or on a planet about the km of the longest rays."""
    if isinstance(domain, Box):
        return domain.size
    assert isinstance(domain, Sphere | Shell)
    ends = [rows.place(role)[:2] for role in ("source", "receiver")]
    longest = angle_between(*ends[0], *ends[1]).max() if all(map(len, ends)) else 1.0
    return 3 * domain.radius * max(float(longest), 1e-3)


def _delays(
    kernel: Kernel, model: Model, sensed: Sequence[Unknowns], data: Data
) -> Iterator[tuple[Traced, Floats]]:
    """Yield each batch as it is traced in the reference model, with its delays in `model`."""
    there = in_model(kernel, model) if depends_on_model(kernel) else None
    cells, B = carried(side_by_side(sensed))
    x = model.x[columns_of(sensed)] if sensed else np.empty(0)
    x = x if B is None else B @ x
    through, K = through_maps(there or kernel, [] if there else cells, data)
    x = x if K is None else K @ x

    def work(rows: Ints) -> tuple[Traced, Floats]:
        batch, block = trace(kernel, through, data, rows)
        if there is None:
            return batch, block @ x
        moved = trace(there, [], data, rows)[0]
        lost = {**moved.rejected, **batch.rejected}
        return evolve(
            batch, rejected=lost, notices=moved.notices
        ), moved.reference - batch.reference

    everything = np.ones(len(data), dtype=bool)
    batches = (rows for _, rows in batches_of(there or kernel, data, everything, ~everything))
    with progress.task("Tracing", len(data)) as advance:
        for batch, delays in map_in_threads(work, batches):
            advance(len(delays))
            yield batch, delays


def _require_alike(fields: Sequence[Field], unknowns: Sequence[Unknowns]) -> None:
    for field in fields:
        for held in (block.field for block in unknowns if block.field.name == field.name):
            if isinstance(field.domain, Box) and isinstance(held.domain, Box):
                given, needed = len(field.domain.bounds), len(held.domain.bounds)
                if given != needed:
                    raise InputError(
                        f"The rays are {given}-D and the model is {needed}-D; they must agree."
                    )
            elif field.total or held.total:  # which says what the field is, however it is labelled
                if field.total and held.total and field.total.long_name != held.total.long_name:
                    raise InputError(
                        f"The model holds {held.total.long_name!r}, not {field.total.long_name!r}."
                    )
            elif field.long_name and field.long_name != held.long_name:
                raise InputError(f"The model holds {held.long_name!r}, not {field.long_name!r}.")
