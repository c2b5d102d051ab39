"""The rules for a Table."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tomoframe.data import Data
from tomoframe.data.parsers.headers import Naming
from tomoframe.data.vocabulary import squeezed
from tomoframe.forward.binding import bind_kernel
from tomoframe.protocols.table import Defaults, Table
from tomoframe.recipe.recognition import known_kinds, vocabulary_of
from tomoframe.recipe.tables import spelt_out
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import create
from tomoframe.runtime.errors import InputError
from tomoframe.testing.rules import ConformanceError, require, require_close
from tomoframe.testing.samples import sample_frame
from tomoframe.workflows.read import read_data


def _sample(table: Table) -> Data:
    return read_data(sample_frame(table), table=table)


def columns_are_well_formed(table: Table) -> None:
    kind = vocabulary_of(table)
    require(isinstance(table.name, str) and table.name, "Its name must be text")
    for name, count in Counter(squeezed(column.name) for column in kind.declared).items():
        require(count == 1, f"Only one column may be called {name}, whatever the case")
    for column in kind.declared:
        low, high = column.limits
        require(low < high, f"The limits of {column.name} must ascend")
        require(low > 0 or column.role != "error", f"The limits of {column.name} must be above 0")
        require(column.is_numeric or not column.is_measured, f"{column.name} must hold numbers")
        require(column.needs in (None, *kind.columns), f"{column.name} needs an unknown column")
    if getattr(table, "arrival_times", False):
        places = kind.named("source", "latitude", "longitude", "depth")
        places += kind.named("receiver", "latitude", "longitude") + kind.named(None, "phase")
        require(len(places) == 6, "Arrival times need a phase, a hypocentre and a station's place")


def its_sample_is_read_whole(table: Table) -> None:
    data = _sample(table)
    require(not data.faults, f"Its sample must have no bad row, but {set(data.faults.values())}")
    require(np.isfinite(data.sigma).all() and (data.sigma > 0).all(), "Errors must be above 0")
    with TemporaryDirectory() as folder:
        sample_frame(table).to_csv(path := Path(folder, "sample.csv"), index=False)
        saved = read_data(path, table=table)
    require_close(saved.values, data.values, "A file must give the values of its DataFrame")


def is_told_apart_from_other_kinds(table: Table) -> None:
    others = [kind for kind in known_kinds() if type(kind.table) is not type(table)]
    kinds = [*others, vocabulary_of(table)]
    naming = Naming(kinds)
    for kind in kinds:
        try:
            header = list(map(str, sample_frame(kind.table)))
        except InputError:  # another plugin's lack of a sample is not this one's fault
            require(kind is not kinds[-1], "It needs a `sample`")
            continue
        try:
            found = naming.kind_of(naming.names(header, "It"), "it", need_values=True)
        except InputError as fault:
            raise ConformanceError(
                f"A table of {kind.name} must be known by its columns: {fault}"
            ) from None
        require(found is kind, f"A table of {kind.name} must not be taken for one of {found.name}")


def rows_keep_their_values_in_any_order(table: Table) -> None:
    frame = sample_frame(table)
    order = np.random.default_rng(0).permutation(len(frame))
    data, shuffled = (read_data(rows, table=table) for rows in (frame, frame.iloc[order]))
    require_close(shuffled.values, data.values[order], "A row's value must not depend on its place")
    require_close(shuffled.sigma, data.sigma[order], "A row's error must not depend on its place")


def defaults_name_plugins_that_serve_it(table: Table) -> None:
    data = _sample(table)
    defaults = table.defaults(data)
    require(isinstance(defaults, Defaults), "defaults must return a tf.Defaults")
    tables = spelt_out(defaults.recipe)
    for kind in ("kernel", "parameterization"):
        name = tables.get(kind, {}).get("name")
        require(
            name in installed().names(kind), f"Its defaults must name a {kind} that is installed"
        )
    options = {key: value for key, value in tables["kernel"].items() if key != "name"}
    try:
        bind_kernel(create("kernel", tables["kernel"]["name"], **options), data)[1].fields(data)
    except InputError as fault:
        raise ConformanceError(f"Its default kernel must take its rows: {fault}") from None


CHECKS = (
    columns_are_well_formed,
    its_sample_is_read_whole,
    is_told_apart_from_other_kinds,
    rows_keep_their_values_in_any_order,
    defaults_name_plugins_that_serve_it,
)
