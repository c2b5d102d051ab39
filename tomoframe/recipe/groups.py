"""Read the sets of a recipe, and group them by their kind of table."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from tomoframe.arrays import Ints
from tomoframe.data import Data
from tomoframe.data.bands import with_bands_scaled
from tomoframe.data.matrices import load_matrix
from tomoframe.data.observations import Errors, data_of
from tomoframe.data.parsers.headers import Naming
from tomoframe.data.parsers.raw_tables import RawTable
from tomoframe.data.vocabulary import Vocabulary
from tomoframe.data.weights import weighted
from tomoframe.linalg import Operator
from tomoframe.protocols.members import optional
from tomoframe.protocols.table import Defaults, Table
from tomoframe.recipe.components import Component, with_plugins
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.recognition import known_kinds, table_of
from tomoframe.recipe.settings import AUTO, DataSettings, data_sets
from tomoframe.recipe.tables import spelt_out
from tomoframe.registry.factory import name_of, require_returned
from tomoframe.runtime.inputs import as_text, files_named_in, note_inputs

# What a kind's own defaults leave open. No travel time is good to five digits.
_USUAL = {"regularizer": {"name": "smoothing"}, "solver": {"tol": 1e-5}}
# A matrix has no events to hold out and no gradient, and may be badly conditioned.
_OF_A_MATRIX = Defaults({"regularizer": {"name": "damping"}, "solver": {"tol": 1e-10}}, "", ["gcv"])


@frozen(eq=False)
class LoadedGroup:
    """The rows of all the sets of one kind, and the defaults that the kind chose for them.

    `places` has each of its tables' number among all those of the recipe. `earth` is the 1-D model
    that its kernel gets by default: a name, or rows that were fitted.
    """

    data: Data
    sets: Sequence[DataSettings]
    defaults: Defaults
    places: Sequence[int] = (0,)
    matrix: Operator | None = None  # if it was given ready made
    earth: Any = None
    kinds: Sequence[str] = ()  # of the whole run

    @property
    def table(self) -> Component[Table] | None:
        """The plugin of its kind."""
        plugin = self.data.vocabulary.table
        name = plugin and name_of("table", plugin)
        return Component(name, plugin) if name else None

    @property
    def set_of_file(self) -> list[int]:
        return _set_of_file(self.sets)


@frozen(eq=False)
class _Piece:
    """Those tables of a set that are of one kind."""

    settings: DataSettings
    kind: Vocabulary
    tables: Sequence[RawTable]
    places: Sequence[int]


def read_groups(
    recipe: Recipe, need_values: bool = True, preferred: Collection[str] = ()
) -> list[LoadedGroup]:
    """Return the data of each kind, in the order in which the kinds first appear."""
    sets = data_sets(recipe.tables, recipe.folder)
    note_inputs(*files_named_in(recipe.tables, recipe.folder))
    if sets[0].is_matrix:
        (one,) = _named(sets)
        matrix, data = load_matrix(one.sources[0], one.rhs, one.given_sigma, _scale_of(one))
        return [LoadedGroup(data, [one], _OF_A_MATRIX, matrix=matrix)]
    pieces: list[_Piece] = []
    for one in sets:
        first = sum(len(piece.tables) for piece in pieces)
        pieces += _pieces_of(with_plugins(one, recipe.folder), first, need_values, preferred)
    kinds = list(dict.fromkeys(type(piece.kind.table) for piece in pieces))
    settings = [_with_default_sigma(piece.settings, len(kinds) > 1) for piece in pieces]
    pieces = [evolve(p, settings=s) for p, s in zip(pieces, _named(settings), strict=True)]
    alike = ([p for p in pieces if type(p.kind.table) is kind] for kind in kinds)
    names = [piece.kind.name for piece in pieces]
    return [_group_of(own, need_values, recipe.is_of_version_1, names) for own in alike]


def with_cells(
    group: LoadedGroup,
    cells: pd.DataFrame,
    faults: Mapping[int, str],
    recipe: Recipe,
    need_values: bool = True,
) -> LoadedGroup:
    """Return a group as if its files had held other cells, in which some rows are known to be bad."""
    origin, tables = group.data.origin, []
    edges = np.searchsorted(origin.file_of_row, range(len(origin.files) + 1)).tolist()
    for name, checksum, first, stop in zip(
        origin.files, origin.checksums, edges, edges[1:], strict=False
    ):
        own = cells.iloc[first:stop].reset_index(drop=True)
        # Of joined files, each lacks the columns that only others have.
        own = own[
            [key for key in own if key in group.data.vocabulary.required or own[key].notna().any()]
        ]
        bad = {row - first: why for row, why in faults.items() if first <= row < stop}
        lines = origin.lines[first:stop]
        tables.append(RawTable(name=name, cells=own, lines=lines, checksum=checksum, malformed=bad))
    files = iter(tables)
    pieces = [
        _Piece(one, group.data.vocabulary, [next(files) for _ in one.sources], ())
        for one in group.sets
    ]
    found = _group_of(pieces, need_values, recipe.is_of_version_1, group.kinds)
    data = evolve(found.data, origin=evolve(found.data.origin, has_new_values=True))
    return evolve(found, data=data, places=group.places)


def _pieces_of(
    one: DataSettings, first: int, need_values: bool, preferred: Collection[str]
) -> list[_Piece]:
    naming = Naming(known_kinds(one.table and one.table.plugin), one.columns, preferred)
    reader = one.reader and one.reader.plugin
    read = [table_of(source, naming, one.sheet, reader, need_values) for source in one.sources]
    pieces = []
    for kind in dict.fromkeys(kind for _, kind in read):
        own = [number for number, (_, other) in enumerate(read) if other is kind]
        settings = evolve(one, path=[one.sources[number] for number in own])
        pieces.append(_Piece(settings, kind, [read[n][0] for n in own], [first + n for n in own]))
    return pieces


def _with_default_sigma(one: DataSettings, is_mixed: bool) -> DataSettings:
    """Scale the errors where kinds are mixed, so that their units do not decide the balance.

    Weights are only relative, so their errors are scaled too.
    """
    is_open = one.sigma is None and one.sigma_scale is None
    return evolve(one, sigma=AUTO) if (is_mixed or one.weights) and is_open else one


def _set_of_file(sets: Sequence[DataSettings]) -> list[int]:
    return [number for number, one in enumerate(sets) for _ in one.sources]


def _scale_of(one: DataSettings) -> float | None:
    if one.is_scaled or isinstance(one.sigma_scale, Sequence):
        return 1.0
    return one.sigma_scale


def _named(sets: Sequence[DataSettings]) -> list[DataSettings]:
    """Return the sets each with a name: its own or its first file's, numbered if that is taken."""
    names: list[str] = []
    for one in sets:
        name = stem = one.name or _stem(one.sources[0])
        number = 1
        while name in names:
            number += 1
            name = f"{stem}-{number}"
        names.append(name)
    return [evolve(one, name=name) for one, name in zip(sets, names, strict=True)]


def _stem(source: object) -> str:
    if not isinstance(source, Path):
        return "data"
    return re.sub(r"(\.[A-Za-z]\w*)?(\.gz)?$", "", as_text(source.name), count=1) or "data"


def _group_of(
    pieces: Sequence[_Piece], need_values: bool, is_old: bool, kinds: Sequence[str]
) -> LoadedGroup:
    kind, sets = pieces[0].kind, [piece.settings for piece in pieces]
    data = data_of(
        [table for piece in pieces for table in piece.tables],
        kind,
        [Errors(one.given_sigma, _scale_of(one)) for one in sets for _ in one.sources],
        geocentric=bool(sets[0].geocentric),
        need_values=need_values,
    )
    set_of_file = np.array(_set_of_file(sets))
    for number, one in enumerate(sets):
        if isinstance(one.sigma_scale, Sequence):
            rows = set_of_file[data.origin.file_of_row[data.positions]] == number
            data = with_bands_scaled(data, np.flatnonzero(rows), one.sigma_scale)
        if one.weights and need_values:
            rows = set_of_file[data.origin.file_of_row[data.positions]] == number
            data = weighted(data, one.weights, rows)
    chosen = (is_old and optional(kind.table, "as_released")) or kind.table.defaults(data)
    require_returned("table", kind.table, chosen, Defaults)
    chosen = next((chosen.beside[name] for name in kinds if name in chosen.beside), chosen)
    tables = spelt_out(chosen.recipe)
    tables |= {section: usual | tables.get(section, {}) for section, usual in _USUAL.items()}
    if chosen.rows_are_independent:
        data = evolve(data, events=_paths_of(data))
    places = [place for piece in pieces for place in piece.places]
    return LoadedGroup(data, sets, evolve(chosen, recipe=tables), places, kinds=kinds)


def _paths_of(data: Data) -> Ints:
    """Return a number for each row, shared by those with the same ends."""
    if not (ends := [*data.place("source"), *data.place("receiver")]):
        return data.positions
    numbers = pd.MultiIndex.from_arrays(ends).factorize()[0]
    return np.asarray(data.positions[np.unique(numbers, return_index=True)[1]][numbers])
