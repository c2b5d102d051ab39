"""The whole time that a result predicts: with its corrections, and its event and station terms."""

from pathlib import Path

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.forward.sources import displaced
from tomoframe.inversion.location.catalogues import listed_terms
from tomoframe.recipe.forward_problem import corrections_of
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.kernels import Kernels
from tomoframe.recipe.settings import CorrectionSettings
from tomoframe.registry.options import build
from tomoframe.results.contents import StoredResult
from tomoframe.runtime.errors import held_warnings
from tomoframe.workflows.known_models import KnownModel, Predicted


def whole_times(
    known: KnownModel, kernels: Kernels, group: LoadedGroup, found: Predicted
) -> Floats:
    """Return a time for each row that was read, given its prediction from the listed source."""
    result, rows, total = known.held, found.rows, found.reference + found.delays
    if not (isinstance(result, StoredResult) and rows.are_arrival_times and len(rows)):
        return total
    rows, shifts, station = listed_terms(rows, result.events, result.stations)
    derivatives, at = found.derivatives[rows.positions], rows.positions
    total[at] += np.nan_to_num(derivatives[:, 3], nan=1.0) * (shifts[:, 3] + station)
    if result.recipe.get("nonlinear", {}).get("steps", 1) == 1:
        total[at] += np.einsum("ia,ia->i", np.nan_to_num(derivatives[:, :3]), shifts[:, :3])
    elif shifts[:, :3].any():
        rows = displaced(rows, shifts[:, :3], result.model.attrs["radius_km"])
        with held_warnings():  # they were given for the listed places
            moved = known.predicted(kernels, evolve(group, data=rows))
        total += moved.reference + moved.delays - found.reference - found.delays
    total[at] += _corrections(result, kernels, rows)
    return total


def _corrections(result: StoredResult, kernels: Kernels, rows: Data) -> Floats | float:
    asked = build(CorrectionSettings, result.recipe.get("corrections", {}), "[corrections]")
    if not rows.named("receiver", "height"):
        asked = evolve(asked, elevation=False)
    whole = evolve(rows, totals=np.zeros(len(rows)))
    (corrections,) = corrections_of(asked.located_in(Path()), [kernels], [whole])
    return sum(corrections.of(whole).values())
