"""A study is a recipe with a [sweep], and perhaps a [study] table that says how runs are judged."""

import itertools
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen, validators

from tomoframe.protocols.options import option
from tomoframe.recipe.tables import Tables, as_table, overridden, read_tables
from tomoframe.registry.options import build
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import input_file, locate
from tomoframe.runtime.toml import require_shallow, shortened

_METHOD, _LABEL = "method", "label"  # a swept table of several keys, and its name
_MOST_RUNS = 10_000
_MOST_KEYS = 100
_MOST_VALUES = 100_000  # in the file; a far longer list would take seconds just to parse


@frozen(kw_only=True)
class Judging:
    """The [study] table. A run is named after this class's name and fields, so they must stay."""

    held_out: float = option(
        0.2,
        "The share of the events that a second solve of each run must predict; 0 skips it.",
        validator=[validators.ge(0), validators.le(0.9)],
    )
    truth: Any = option(
        None, "A known model, as a result folder or a netCDF file; by default that of [synthetic]."
    )


@frozen
class Study:
    recipe: Tables
    sweep: dict[str, list[Any]]
    within: dict[str, Any]  # overrides of keys inside tables that are swept whole
    judging: Judging
    folder: Path  # that paths start from

    def runs(self) -> Iterator[tuple[dict[str, Any], Tables]]:
        """Yield each combination, the last key running fastest, with its recipe."""
        for values in itertools.product(*self.sweep.values()):
            choice = dict(zip(self.sweep, values, strict=True))
            changes = {key: value for key, value in choice.items() if key != _METHOD}
            together = {k: v for k, v in choice.get(_METHOD, {}).items() if k != _LABEL}
            changes |= dict(_dotted(together))
            yield choice, overridden(self.recipe, (changes | self.within).items())

    @property
    def seeds(self) -> list[str]:
        """The swept keys that only draw other random numbers."""
        return [key for key in self.sweep if key.endswith(".seed")]


def labelled(choice: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's swept values, with its method's label in place of the method if it has one."""
    return {k: v.get(_LABEL, v) if k == _METHOD else v for k, v in choice.items()}


def study_of(
    given: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]
) -> Study:
    tables = dict(given) if isinstance(given, Mapping) else read_tables(Path(given), _MOST_VALUES)
    folder = Path() if isinstance(given, Mapping) else Path(given).parent
    require_shallow([*tables.items(), *overrides.items()])
    own = {name: dict(_dotted(as_table(name, tables.pop(name, {})))) for name in ("sweep", "study")}
    changes: dict[str, Any] = {}
    for key, value in overrides.items():
        section, _, rest = key.partition(".")
        own.get(section, changes)[rest if section in own else key] = value
    sweep = _checked_sweep(own["sweep"])
    for key, values in sweep.items():
        if key in changes:
            raise InputError(f"{key} is swept, so set sweep.{key} to a list in its place.")
        if key == _METHOD and not all(isinstance(value, Mapping) for value in values):
            raise InputError('[sweep]: each method is a table, as in { solver = "sirt" }.')
        labels = [str(v[_LABEL]) for v in values if key == _METHOD and _LABEL in v]
        if len(set(labels)) < len(labels):
            raise InputError("[sweep]: two methods have one label; give each its own.")
        _refuse_overlaps(key, values, {*sweep, *changes})
    inside = tuple(f"{key}." for key in sweep)
    within = {key: changes.pop(key) for key in list(changes) if key.startswith(inside)}
    judging = _located(build(Judging, own["study"], "[study]"), folder)
    return Study(overridden(tables, changes.items()), sweep, within, judging, folder)


def _checked_sweep(sweep: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return each key's values as a list. The runs are counted before a range is spelt out."""
    if not sweep:
        raise InputError('A study needs a [sweep], as in "solver.name" = ["lsqr", "sirt"].')
    if len(sweep) > _MOST_KEYS:
        raise InputError(
            f"The sweep has {len(sweep):,} keys, and the limit is {_MOST_KEYS}. Move those that "
            "do not vary into the recipe."
        )
    require_shallow(sweep.items())
    for key, values in sweep.items():
        is_list = isinstance(values, list | tuple | range) or (
            isinstance(values, np.ndarray) and values.ndim > 0
        )
        if not is_list or not len(values[:1]):
            raise InputError(
                f"[sweep]: {key} is {shortened(repr(values))}; give a list of one value or more."
            )
    count = math.prod(len(values[: sys.maxsize]) for values in sweep.values())
    if count > _MOST_RUNS:
        runs = f"{count:,}" if count < 10**15 else "over 10¹⁵"
        raise InputError(f"The sweep has {runs} runs, and the limit is {_MOST_RUNS:,}. Split it.")
    return {
        key: values.tolist() if isinstance(values, np.ndarray) else list(values)
        for key, values in sweep.items()
    }


def _refuse_overlaps(key: str, values: Sequence[Any], others: set[str]) -> None:
    """Raise InputError if a key is set and is also part of a swept table.

    A run would otherwise be labelled with a value that it did not have.
    """
    for value in values:
        table = value if isinstance(value, Mapping) else {"name": value}
        for inner, _ in _dotted(table, f"{key}." * (key != _METHOD)):
            if inner in others or (key == _METHOD and f"{inner}.name" in others):
                raise InputError(f"{inner} is set, and is also part of the swept {key}. Keep one.")


def _located(judging: Judging, folder: Path) -> Judging:
    truth = judging.truth
    if isinstance(truth, str | os.PathLike) and input_file(path := locate(truth, folder)):
        return evolve(judging, truth=path)
    if isinstance(truth, str | os.PathLike | int | float | list | dict):
        raise InputError(f"study.truth is {truth!r}; name a result folder or a netCDF file.")
    return judging  # with none, or with a model itself


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables with their dotted keys.

    TOML makes nested tables of a dotted key that lacks its quotes.
    """
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
