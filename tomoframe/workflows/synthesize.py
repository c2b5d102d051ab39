"""Give the rows of a table the values of a known model, plus noise."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.data.columns import SIGMA
from tomoframe.data.dataset import require_most_rows, warn_of_faults
from tomoframe.data.matrices import load_matrix, rows_of_matrix
from tomoframe.data.parsers.raw_tables import Source
from tomoframe.inversion.location.minimum_model import START
from tomoframe.protocols.model import Model
from tomoframe.protocols.table import FITTED
from tomoframe.recipe.components import component, kernel_like
from tomoframe.recipe.defaults import with_defaults
from tomoframe.recipe.forward_problem import corrections_of, unknowns_of
from tomoframe.recipe.groups import LoadedGroup, read_groups, with_cells
from tomoframe.recipe.kernels import Kernels, bound_kernels, chosen_kernels
from tomoframe.recipe.recipe import Recipe, recipe_of
from tomoframe.recipe.settings import data_sets
from tomoframe.recipe.setup import asked_corrections
from tomoframe.recipe.synthetic import OWN_ERRORS, Synthetic
from tomoframe.recipe.tables import Tables
from tomoframe.results.contents import StoredResult
from tomoframe.runtime.errors import InputError, held_warnings
from tomoframe.runtime.inputs import in_full
from tomoframe.workflows.known_models import KnownModel
from tomoframe.workflows.start import with_reference_of_start
from tomoframe.workflows.value_columns import blank_cells, errors_of, value_column

_STREAM = 0x5EED  # so that the noise owes nothing to the draws of a run with the same seed
_WHY = "The values are synthetic: those of a known model, {}. "


def synthesize(
    model: Any,
    data: Source | Data | Sequence[Source | Data],
    overrides: Mapping[str, Any] | None = None,
    *,
    noise: float | str = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Return the rows of a table with the values of a model, in a form that `run` reads back.

    Parameters
    ----------
    model
        A result or its folder; a Dataset or its netCDF file; a function of (latitude, longitude,
        depth) or (x, y, z) that returns the field's units, or a dict of them by field; or the
        coefficients of the default basis.
    data
        Tables of one kind, which need no values. Rows that cannot be served are left out.
    overrides
        Values for the dotted keys of a recipe, such as ``{"kernel.earth": "ak135"}``.
    noise, seed
        The standard deviation of Gaussian noise, in the units of the data; a share of their rms, as
        in "1%"; or "sigma" for the table's own errors. And the seed of its draw.
    """
    asked = {"model": model, "noise": noise, "seed": seed}
    return synthetic_table(recipe_of({"data": {"path": data}, "synthetic": asked}, overrides))


def synthetic_table(recipe: Recipe) -> pd.DataFrame:
    """Return the one table that a recipe with [synthetic] would invert."""
    first, *others = synthetic_groups(recipe)
    if others or first.matrix is not None:
        kinds = " and ".join(group.data.kind for group in (first, *others))
        raise InputError(f"One table holds one kind of rows, and these are {kinds}. Give one kind.")
    warn_of_faults(first.data, "the rejected.csv of a run with [synthetic]")
    return first.data.to_frame()


def groups_of(recipe: Recipe, need_values: bool = True) -> list[LoadedGroup]:
    """Return the data that a recipe inverts, synthetic or not, with their defaults."""
    if recipe.synthetic is not None:
        return with_defaults(recipe, synthetic_groups(recipe))
    return with_defaults(recipe, with_reference_of_start(recipe, read_groups(recipe, need_values)))


def synthetic_groups(recipe: Recipe) -> list[LoadedGroup]:
    """Return each kind's rows with their new values. Its default kernel is the one that made them."""
    asked = recipe.synthetic
    assert asked is not None
    rng = np.random.default_rng([asked.seed, _STREAM])
    if data_sets(recipe.tables, recipe.folder)[0].is_matrix:
        return [_of_a_matrix(recipe, asked, rng)]
    known = None if isinstance(asked.truth, np.ndarray) else KnownModel.opened(asked.truth)
    recorded = _recorded_kernels(known, recipe)
    blanks = read_groups(recipe, need_values=False)
    if recorded and not any(b.data.named("value") for b in blanks):  # which would tell their kind
        with held_warnings():
            blanks = read_groups(recipe, need_values=False, preferred=recorded)
    for blank in blanks:
        require_most_rows(blank.data)
    with held_warnings():  # they would be about values that only hold a place
        columns = [value_column(blank, known, recipe) for blank in blanks]
        trials = [_trial(*pair, recorded, recipe) for pair in zip(blanks, columns, strict=True)]
        trials = with_defaults(recipe, trials)
        pairs = zip(chosen_kernels(recipe, trials), blanks, strict=True)
        kernels = [bound_kernels(own, blank, blank.data)[0] for own, blank in pairs]
    if known is None:
        known = KnownModel(_on_the_bases(asked.truth, recipe, trials, kernels))
    known = evolve(known, needs_a_field=len(blanks) == 1)
    corrections = corrections_of(
        asked_corrections(recipe, trials), kernels, [t.data for t in trials]
    )
    groups = []
    for blank, column, trial, own, corrected in zip(
        blanks, columns, trials, kernels, corrections, strict=True
    ):
        rows, reference, delays = _exact(known, asked, own, trial, recipe)
        require_most_rows(rows)
        values = delays + (0 if rows.vocabulary.columns[column].is_delay else reference)
        values[trial.data.positions] += sum(
            corrected.of(trial.data).values()
        )  # as the run takes off
        made = _with_noise(blank, column, values, delays, rows.faults, asked, rng, recipe)
        groups.append(_made_by(made, own.main.table(), asked))
    return groups


def _recorded_kernels(known: KnownModel | None, recipe: Recipe) -> dict[str, Tables]:
    """Return by kind the kernel that a model records, or the recipe's with that one's reference."""
    found = known.records()[1] if known else {}
    if "name" not in (asked := recipe.section("kernel")) or len(found) != 1:
        return found
    ((kind, table),) = found.items()
    own = component("kernel", table, {}, recipe.folder)
    return {kind: kernel_like(own, {"name": asked["name"]}, recipe.folder).table()}


def _trial(
    blank: LoadedGroup, column: str, recorded: Mapping[str, Tables], recipe: Recipe
) -> LoadedGroup:
    """Return the rows as they will be read, with values that only hold a place."""
    bare = [evolve(one, weights=None, sigma=None, sigma_scale=None) for one in blank.sets]
    cells = blank_cells(blank.data, column)
    trial = with_cells(evolve(blank, sets=bare), cells, blank.data.faults, recipe)
    tables, earth = dict(trial.defaults.recipe), trial.defaults.earth
    tables["kernel"] = recorded.get(blank.data.kind, tables.get("kernel", {}))
    defaults = evolve(trial.defaults, recipe=tables, earth=START if earth == FITTED else earth)
    return evolve(trial, defaults=defaults)


def _on_the_bases(
    x: Floats, recipe: Recipe, trials: Sequence[LoadedGroup], kernels: Sequence[Kernels]
) -> Model:
    unknowns = unknowns_of(recipe, trials, kernels)
    return Model(unknowns, _counted(x, unknowns[-1].columns.stop))


def _counted(x: Floats, count: int) -> Floats:
    if len(x) != count:
        raise InputError(f"synthetic.model has {len(x):,} coefficients, and the run has {count:,}.")
    return x


def _exact(
    known: KnownModel, asked: Synthetic, kernels: Kernels, trial: LoadedGroup, recipe: Recipe
) -> tuple[Data, Floats, Floats]:
    """Return the rows that can be served, and the reference and delay of all that were read."""
    rows, ellipses = trial.data, asked.phantom and asked.phantom.ellipses
    if asked.kernel is not None:
        main = kernel_like(kernels.main, asked.kernel, recipe.folder)
        kernels = evolve(kernels, main=main, of_sets=[None] * len(kernels.of_sets))
    elif ellipses and len(rows.named("source", "x", "y", "z")) == 2:
        delays = np.full(len(rows.origin.cells), np.nan)
        delays[rows.positions] = ellipses.integrals(rows.place("source"), rows.place("receiver"))
        return rows, 0 * delays, delays
    unknown = np.full(len(rows), np.nan)  # or a kernel might fit its reference to the placeholders
    blank = evolve(trial, data=evolve(rows, values=unknown, totals=unknown))
    return known.predicted(kernels, blank)[:3]


def _sigma(asked: Synthetic, delays: Floats, stated: Floats | None) -> Floats | None:
    """Return the error of each row; with no noise, the one that the table states, if any."""
    if asked.noise == OWN_ERRORS and stated is None:
        raise InputError('noise = "sigma" needs errors in the table. Give the noise as a number.')
    if asked.share is not None:
        level = float(f"{asked.share * np.sqrt(np.nanmean(delays**2)):.4g}")
    else:
        level = 0.0 if isinstance(asked.noise, str) else asked.noise
    return np.full(len(delays), level) if level else stated


def _noise(
    asked: Synthetic, sigma: Floats | None, stated: Floats | None, rng: Any
) -> Floats | float:
    is_noisy = sigma is not None and (sigma is not stated or asked.noise == OWN_ERRORS)
    return sigma * rng.standard_normal(len(sigma)) if is_noisy and sigma is not None else 0.0


def _with_noise(
    blank: LoadedGroup,
    column: str,
    values: Floats,
    delays: Floats,
    faults: Mapping[int, str],
    asked: Synthetic,
    rng: np.random.Generator,
    recipe: Recipe,
) -> LoadedGroup:
    stated = errors_of(blank, column, values, recipe)
    sigma = _sigma(asked, delays, stated)
    cells = blank_cells(blank.data, column)
    cells[column] = values + _noise(asked, sigma, stated, rng)
    if sigma is not None:
        # A set's own `sigma` is what the run is to believe, whatever the noise.
        is_given = np.array([one.given_sigma is not None for one in blank.sets])
        believed = is_given[blank.set_of_file][blank.data.origin.file_of_row] & (
            sigma is not stated
        )
        kind = blank.data.vocabulary
        name = kind.errors_like(column) if kind.columns[column].units else SIGMA
        cells[name] = np.where(believed, np.nan, sigma)
    return with_cells(blank, cells, faults, recipe)


def _made_by(group: LoadedGroup, kernel: Tables | None, asked: Synthetic) -> LoadedGroup:
    noise = f"plus noise of {asked.noise}".replace(OWN_ERRORS, "their stated errors")
    why = _WHY.format(noise if asked.noise else "with no noise") + group.defaults.why
    tables = {**group.defaults.recipe, **({"kernel": kernel} if kernel else {})}
    if group.defaults.earth == FITTED:
        why += " The 1-D model is the one that made the data, and is not fitted."
    defaults = evolve(group.defaults, recipe=tables, why=why.strip(), earth=None)
    return evolve(group, defaults=defaults)


def _of_a_matrix(recipe: Recipe, asked: Synthetic, rng: np.random.Generator) -> LoadedGroup:
    (one,) = data_sets(recipe.tables, recipe.folder)
    held = (
        asked.truth if isinstance(asked.truth, np.ndarray) else KnownModel.opened(asked.truth).held
    )
    if not isinstance(x := held.x if isinstance(held, StoredResult) else held, np.ndarray):
        raise InputError("For a matrix, synthetic.model is a list of coefficients or a result.")
    count = rows_of_matrix(one.sources[0])
    A, rows = load_matrix(one.sources[0], np.zeros(count), one.given_sigma, None)
    values, errors = np.zeros(count), np.ones(count)
    values[rows.positions], errors[rows.positions] = A @ _counted(x, A.shape[1]), rows.sigma
    stated = errors if rows.has_sigma else None
    sigma = _sigma(asked, values, stated)
    given: Tables = {"rhs": values + _noise(asked, sigma, stated, rng)}
    if sigma is not None and one.sigma in (None, "stated"):
        given["sigma"] = float(sigma[0])
    section = recipe.tables["data"]
    section = section[0] if isinstance(section, list) else section
    path = in_full(one.sources[0]) if isinstance(one.sources[0], Path) else one.sources[0]
    tables = recipe.tables | {"data": section | {"path": path} | given}
    return _made_by(read_groups(evolve(recipe, tables=tables))[0], None, asked)
