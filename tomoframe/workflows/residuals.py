"""The tables of a result: how each row is fitted, which were left out, and the events and stations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.inversion.location.catalogues import event_table, station_table
from tomoframe.results.spreadsheets import with_columns
from tomoframe.runtime.spill import spilled
from tomoframe.workflows.stages import Solved


@frozen(eq=False)
class Predictions:
    """Each row's corrected delay from its listed source, and what the last step makes of it.

    `predicted` is the sum of `structure` and the `terms` of stations and events.
    """

    delays: Floats
    predicted: Floats
    residuals: Floats
    structure: Floats
    terms: Mapping[str, Floats]


def fit_of(solved: Solved) -> Predictions:
    """Return the predictions of the last step."""
    forward, step = solved.setup.forward, solved.step
    delays, statics = forward.first.A.delays, step.equations.statics
    terms = statics.delays(step.shifts) if statics and step.shifts else {}
    structure = step.structure
    if step.linear is not forward.first:
        # What the linearization leaves out is due to the model if the kernel depends on it, and
        # otherwise to the moves of the events.
        beyond, structure = delays - step.equations.data, structure.copy()
        for group, rows in zip(forward.groups, forward.rows, strict=True):
            due_to = structure if group.is_nonlinear else terms.get("event_s", structure)
            due_to[rows] += beyond[rows]
    predicted = spilled(structure + sum(terms.values())) if terms else structure
    return Predictions(delays, predicted, step.residuals, structure, terms)


def used_rows(solved: Solved) -> list[Data]:
    """Return each group's rows, less those that its kernel cannot serve in the final model."""
    pairs = zip(solved.setup.forward.groups, solved.step.linear.matrices, strict=True)
    return [group.data.reject(A.rejected) for group, A in pairs]


def residual_table(solved: Solved, fit: Predictions) -> pd.DataFrame:
    """Return residuals.csv: the rows of one kind after those of another."""
    forward, step = solved.setup.forward, solved.step
    assert step.fit is not None
    columns: dict[str, Any] = {}
    if len(forward.sets) > 1:
        counts = [one.rows.stop - one.rows.start for one in forward.sets]
        columns["set"] = np.array([one.name for one in forward.sets], dtype=object).repeat(counts)
    if forward.groups[0].binding:
        columns["reference_s"] = forward.first.A.reference
    for name in {name: None for group in forward.groups for name in group.corrected}:
        parts = (group.corrected.get(name, np.zeros(len(group.data))) for group in forward.groups)
        columns[name] = np.concatenate(list(parts))
    columns |= {"structure_s": fit.structure, **fit.terms} if fit.terms else {}
    columns |= {"predicted_s": fit.predicted, "residual_s": fit.residuals}
    if solved.setup.method.outliers.is_on:
        factors = step.fit.solution.row_weights
        columns |= {"outlier": factors < 1, "outlier_weight": factors}
    frames = [data.to_frame() for data in used_rows(solved)]
    if not (kept := step.linear.kept).all():
        columns = {name: values[kept] for name, values in columns.items()}
    return with_columns(one_under_another(frames), columns)


def one_under_another(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return tables of different kinds as one. Text that a kind lacks is empty."""
    if len(frames) == 1:
        return frames[0]
    whole = pd.concat(frames, ignore_index=True)
    texts = [name for name, column in whole.items() if isinstance(column.dtype, pd.StringDtype)]
    return whole.fillna(dict.fromkeys(texts, ""))


def rejected_table(solved: Solved) -> pd.DataFrame:
    """Return rejected.csv."""
    return one_under_another([data.rejected for data in used_rows(solved)])


def catalogues(solved: Solved) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """Return events.csv and stations.csv, as far as they were solved for."""
    setup, step = solved.setup, solved.step
    if (located := setup.located) is None or not (step.shifts and step.fit):
        return None, None
    group, rows = setup.forward.groups[located], setup.forward.rows[located]
    data, statics, system = group.data, setup.statics_in(step.linear)[located], step.fit.system
    assert group.binding
    scale, spread = system.row_scale[rows], 1.0
    if not data.has_sigma:
        lost = np.count_nonzero(system.row_scale) - system.freedom
        freedom = max(int(np.count_nonzero(scale) - lost), 1)
        spread = float(np.sqrt(np.sum((scale * step.residuals[rows]) ** 2) / freedom))
    shifts = evolve(step.shifts, events=step.shifts.events[: len(statics.depths)])
    found = statics, shifts, data, scale, spread
    return (
        event_table(*found, group.binding.radius) if statics.settings.moves_events else None,
        station_table(*found) if statics.settings.stations else None,
    )
