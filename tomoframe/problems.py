"""Test problems with a known truth."""

from typing import Any

import pandas as pd
import xarray as xr
from attrs import frozen

from tomoframe.phantoms.surveys import NAMES
from tomoframe.recipe.recipe import recipe_of
from tomoframe.runtime.errors import InputError
from tomoframe.workflows.synthesize import synthetic_table

__all__ = ["NAMES", "KnownProblem", "make"]


@frozen(eq=False)
class KnownProblem:
    """A table of noisy `data`, the `truth` that made them, and a `recipe` that inverts them."""

    data: pd.DataFrame
    truth: xr.Dataset
    recipe: dict[str, Any]


def make(
    name: str,
    size: int | None = None,
    noise: float | str = 0.01,
    seed: int = 0,
    *,
    views: int | None = None,
) -> KnownProblem:
    """Return a test problem. Its data come from the truth itself, and never from the recipe's basis.

    Parameters
    ----------
    name
        "shepp-logan", "cross-hole", "checkerboard-map" or "mantle".
    size
        The cells across the model. A finer model gets more rays too.
    noise, seed
        The standard error as a share of the rms datum or delay, and the seed of its draw.
    views
        Those of "shepp-logan"; 30 by default.

    Examples
    --------
    >>> problem = make("shepp-logan", size=16, views=10)
    >>> len(problem.data), problem.truth["slowness"].shape
    (160, (16, 16))
    """
    if not isinstance(noise, str):
        if not 0 <= noise <= 10:
            raise InputError(f"noise is {noise!r}; give a share of the data, such as 0.01.")
        noise = f"{100 * noise:.15g}%"
    asked = {"problem": name, "size": size, "views": views, "noise": noise, "seed": seed}
    recipe = recipe_of({"synthetic": {k: v for k, v in asked.items() if v is not None}})
    assert recipe.synthetic and recipe.synthetic.phantom
    data, truth = synthetic_table(recipe), recipe.synthetic.phantom.truth.copy(deep=True)
    tables = {key: value for key, value in recipe.tables.items() if key != "synthetic"}
    return KnownProblem(data, truth, tables | {"data": {"path": data}})
