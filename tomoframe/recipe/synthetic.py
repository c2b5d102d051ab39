"""The [synthetic] table of a recipe."""

import copy
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen, validators

from tomoframe.phantoms.surveys import Phantom, phantom
from tomoframe.protocols.options import option
from tomoframe.recipe.start import located_model
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import build
from tomoframe.runtime.array_options import with_arrays_read
from tomoframe.runtime.errors import InputError

OWN_ERRORS = "sigma"
_PER_CENT = re.compile(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*%\s*")


@frozen(kw_only=True, eq=False)
class Synthetic:
    """Replaces the values of the data by those of a known model, plus Gaussian noise."""

    model: Any = option(
        None,
        "A netCDF file, a result folder or a list of coefficients; from Python also a Dataset, a "
        "Result, or a function of the coordinates.",
    )
    noise: float | str = option(
        0.0,
        'Its standard deviation in the units of the data; a share of their rms, as in "1%"; or "sigma" '
        "for the table's own errors.",
    )
    seed: int = option(0, "The seed of the noise.", validator=validators.ge(0))
    kernel: Any = option(None, "The kernel that makes the data, if not the one that inverts them.")
    problem: str | None = option(
        None, "A test problem, which brings its own model, rows and parameterization."
    )
    size: int | None = option(None, "The test problem's cells across.")
    views: int | None = option(None, 'The views of "shepp-logan".')

    def __attrs_post_init__(self) -> None:
        if (self.model is None) == (self.problem is None):
            raise InputError("give either a model or a problem.")
        if self.problem is None and (self.size or self.views):
            raise InputError("size and views are for a problem; remove them.")
        is_a_size = not isinstance(self.noise, str) and 0 <= self.noise < math.inf
        if not (is_a_size or self.noise == OWN_ERRORS or self.share is not None):
            raise InputError(
                f'noise is {self.noise!r}; give a number from 0 up, a share such as "1%", or "sigma".'
            )

    @property
    def share(self) -> float | None:
        """The noise as a share of the rms datum, if it is given so."""
        stated = isinstance(self.noise, str) and _PER_CENT.fullmatch(self.noise)
        return float(stated[1]) / 100 if stated else None

    @property
    def phantom(self) -> Phantom | None:
        return None if self.problem is None else phantom(self.problem, self.size, self.views)

    @property
    def truth(self) -> Any:
        """The model, or that of the problem."""
        return self.phantom.truth if self.phantom else self.model

    @property
    def is_plain(self) -> bool:
        """Whether a saved recipe can hold it."""
        return isinstance(self.model, str | np.ndarray | None)


def synthetic_of(table: Tables, folder: Path) -> Synthetic:
    """Return the settings, with a path taken as relative to `folder`."""
    asked = build(Synthetic, with_arrays_read(table, folder), "[synthetic]")
    return evolve(asked, model=located_model(asked.model, folder, "synthetic.model"))


def with_problem(tables: Tables, problem: Phantom) -> Tables:
    """Return a recipe's tables with those of a test problem wherever they leave room."""
    if isinstance(tables.get("data"), list):
        raise InputError("A test problem is one set of data; write [data], and not [[data]].")
    merged = tables | {"data": {"path": problem.table} | tables.get("data", {})}
    for section, usual in copy.deepcopy(problem.recipe).items():
        given = tables.get(section, {})
        # A kernel's options are the reference, which any kernel needs.
        if section == "kernel" or given.get("name", usual["name"]) == usual["name"]:
            merged[section] = usual | given
    return merged
