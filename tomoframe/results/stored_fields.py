"""Fields and their bases as plain values, from which they are rebuilt without the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import asdict
from numpy.typing import NDArray

from tomoframe.bases.bare import BareBasis
from tomoframe.geometry import Box, Field, Indices, Level, Region, Shell, Sphere, Total
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Unknowns
from tomoframe.registry.factory import create
from tomoframe.registry.options import options_of
from tomoframe.runtime.errors import InputError

_DOMAINS: dict[str, type] = {"sphere": Sphere, "shell": Shell, "box": Box, "indices": Indices}


def store_field(
    unknowns: Unknowns, table: Mapping[str, Any] | None, parameterization: object
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return a field's entry in summary.json, and its arrays for basis.npz."""
    field = unknowns.field
    entry = asdict(
        field,
        filter=lambda key, value: key.name != "layers" and (key.name, value) != ("level", None),
    )
    entry["domain"]["type"] = type(field.domain).__name__.lower()
    entry["columns"] = [unknowns.columns.start, unknowns.columns.stop]
    entry["parameterization"] = table and {
        key: value for key, value in table.items() if not isinstance(value, np.ndarray)
    }
    if convention := optional(unknowns.basis, "convention"):
        entry["convention"] = convention
    options = options_of(parameterization).items()
    return entry, {f"{field.name}.{k}": v for k, v in options if isinstance(v, np.ndarray)}


def restore_field(stored: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Unknowns:
    entry, domain = dict(stored), dict(stored["domain"])
    if "region" in domain:
        domain["region"] = Region(**domain["region"])
    if "bounds" in domain:
        domain["bounds"] = tuple(map(tuple, domain["bounds"]))
    entry["domain"] = _DOMAINS[domain.pop("type")](**domain)
    entry["total"] = entry["total"] and Total(**entry["total"])
    entry["level"] = Level(**entry["level"]) if entry.get("level") else None
    entry["sensed_depths"] = entry["sensed_depths"] and tuple(entry["sensed_depths"])
    columns, options = slice(*entry.pop("columns")), dict(entry.pop("parameterization") or {})
    entry.pop("convention", None)
    field = Field(**entry)
    if isinstance(field.domain, Indices):
        return Unknowns(field, BareBasis(field.domain), columns)
    prefix = f"{field.name}."
    options |= {key.removeprefix(prefix): v for key, v in arrays.items() if key.startswith(prefix)}
    basis = create("parameterization", options.pop("name"), **options).basis(field.domain)
    if basis.n_unknowns != columns.stop - columns.start:
        raise InputError(
            f"summary.json and basis.npz give {basis.n_unknowns:,} unknowns for {field.name}, but "
            f"{columns.stop - columns.start:,} were saved. Run the recipe again."
        )
    return Unknowns(field, basis, columns)
