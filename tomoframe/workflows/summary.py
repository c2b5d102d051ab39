"""The figures of summary.json."""

import math
from typing import Any

import numpy as np
from attrs import asdict

from tomoframe.arrays import Floats, Ints
from tomoframe.data.dataset import OF_A_PLACE
from tomoframe.data.oddities import warn_of_oddities
from tomoframe.forward.assembly import warn_of_notices
from tomoframe.inversion.baseline import featureless_residuals
from tomoframe.protocols.members import optional
from tomoframe.results.folders import FORMAT_NAME, FORMAT_VERSION
from tomoframe.runtime.errors import warn
from tomoframe.runtime.spill import release
from tomoframe.runtime.threads import thread_count
from tomoframe.workflows.earth import fitted_earth
from tomoframe.workflows.plausibility import tell_of_blunders, warn_of_blunders
from tomoframe.workflows.residuals import Predictions, used_rows
from tomoframe.workflows.stages import Solved

_ROUNDING = 1e-7  # of the whole values; less than that leaves nothing to explain


def summarise(solved: Solved, fit: Predictions) -> dict[str, Any]:
    """Return the summary, and warn of rows that look like mistakes.

    Where kinds are mixed, the figures that have units are those of the first kind.
    """
    forward, step, used = solved.setup.forward, solved.step, used_rows(solved)
    assert step.fit is not None
    solution, trade_off, scale = step.fit.solution, step.balance.trade_off, step.equations.row_scale
    duplicates = sum(map(warn_of_oddities, used))
    if lost := len(step.linear.A.rejected):
        warn(f"{lost:,} rows cannot be traced in the final model, and are listed in rejected.csv.")
    first = forward.first.A.notices
    warn_of_notices({why: n for why, n in step.linear.A.notices.items() if why not in first})
    for number, (group, rows) in enumerate(zip(forward.groups, forward.rows, strict=True)):
        counted = solution.row_weights[rows] == 1
        if solved.setup.method.outliers.method == "auto" and number in solved.setup.judged:
            tell_of_blunders(group.data, fit.residuals[rows], ~counted)
        else:
            warn_of_blunders(group.data, fit.residuals[rows], counted)
    weighted = step.fit.system.usual_scale
    featureless = featureless_residuals(step.equations, step.model.unknowns, weighted)
    release()
    rounding = _ROUNDING**2 * np.einsum("i,i,i,i->", *[weighted, forward.first.A.reference] * 2)
    summary = {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "data_kind": " and ".join(data.kind for data in used),
        "survey": " and ".join(
            filter(None, {g.defaults.survey: None for g in solved.choices.loaded})
        ),
        "data_units": used[0].units,
        "defaults": [group.defaults.why for group in solved.choices.loaded if group.defaults.why],
        "rows_read": sum(len(data.origin.cells) for data in used),
        "rows_used": sum(map(len, used)),
        "rows_rejected": sum(len(data.faults) for data in used),
        "rows_duplicate": duplicates,
        "rows_outlying": int(np.sum(solution.row_weights < 1)),
        "has_sigma": forward.has_sigma,
        "unknowns": len(solution.x),
        "weight": solution.weight,
        "iterations": solution.iterations,
        "stop_reason": solution.stop_reason,
        **_rms(fit, forward.rows[0], scale),
        "variance_explained": _share_removed(featureless, weighted * fit.residuals, rounding),
        "variance_reduction": variance_reduction(fit.delays, fit.predicted, scale),
        "sets": _sets(solved, fit, featureless),
        "bands": [
            {"set": band.of.name, "name": band.label, **_rms(fit, band.rows, scale)}
            for band in forward.bands
            if band.label
        ],
        "depth_kernels": _depth_kernels(solved),
        "steps": step.misfits,
        "versions": solved.choices.versions,
        "checksums": [
            {"file": name, "sha256": checksum}
            for data in used
            for name, checksum in zip(data.origin.files, data.origin.checksums, strict=True)
        ],
        "earth": fitted_earth(solved),
        "estimators": {},
        "trade_off": trade_off and asdict(trade_off),
        "spectrum": solution.spectrum
        and {k: _finite(v) for k, v in asdict(solution.spectrum).items()},
        "history": {
            **{name: _finite(values) for name, values in solution.numbers.items()},
            "residual_norm": _finite(solution.residual_norms),
            "gradient_norm": _finite(solution.gradient_norms),
            "passes": _finite(solution.passes),
        },
        "ranks": forward.storage.ranks.size,
        "threads": thread_count(),
    }
    parts = {"structure": fit.structure, "terms": sum(fit.terms.values())} if fit.terms else {}
    return summary | {
        f"variance_reduction_{name}": variance_reduction(fit.delays, np.asarray(values), scale)
        for name, values in parts.items()
    }


def _sets(solved: Solved, fit: Predictions, featureless: Floats) -> list[dict[str, Any]]:
    forward, step, sigma = solved.setup.forward, solved.step, solved.sigma
    assert step.fit is not None
    release()
    kinds = [group.data for group in forward.groups for _ in group.sets]
    scale, weighted = step.equations.row_scale, step.fit.system.usual_scale
    return [
        {
            "name": one.name,
            "kind": data.kind,
            "units": data.units,
            "places": {role: data.named(role, *OF_A_PLACE) for role in ("source", "receiver")},
            "heights": data.named("receiver", "height"),
            "is_on_a_planet": bool(data.named(None, "latitude")),
            "rows": int(np.count_nonzero(scale[one.rows])),
            "sigma": float(np.median(sigma[one.rows])) if len(sigma[one.rows]) else None,
            **_rms(fit, one.rows, scale),
            "variance_explained": _share_removed(
                featureless[one.rows], weighted[one.rows] * fit.residuals[one.rows]
            ),
        }
        for one, data in zip(forward.sets, kinds, strict=True)
    ]


def _depth_kernels(solved: Solved) -> dict[str, Any]:
    """Return by name some branches' kernels for their first field, as far down as they matter."""
    found = {}
    for group, kernels in zip(
        solved.setup.forward.groups, solved.choices.bound.kernels, strict=False
    ):
        plugin = kernels.first.plugin
        branches = optional(plugin, "branches", lambda data: [])(group.data)
        for number in np.unique(np.linspace(0, len(branches) - 1, min(len(branches), 7)).round()):
            kernel = next(iter(optional(plugin, "depth_kernels")(branches[int(number)]).values()))
            sizes = np.cumsum(np.abs(kernel.values[-1]))
            stop = int(np.searchsorted(sizes, 0.99 * sizes[-1])) + 1
            shown = {"depths": kernel.depths[: stop + 1], "values": kernel.values[-1, :stop]}
            found[str(branches[int(number)])] = {
                k: [float(f"{x:.5g}") for x in v] for k, v in shown.items()
            }
    return found


def _rms(fit: Predictions, rows: slice | Ints, row_scale: Floats) -> dict[str, float]:
    used = row_scale[rows] > 0
    return {
        name: math.sqrt(np.sum(values[rows] ** 2, where=used) / max(used.sum(), 1))
        for name, values in (("rms_before", fit.delays), ("rms_after", fit.residuals))
    }


def variance_reduction(delays: Floats, predicted: Floats, row_scale: Floats) -> float:
    """Return 1 − ‖r/σ‖²/‖d/σ‖², given the factors 1/σ."""
    release()
    after = delays - predicted
    after *= row_scale
    return _share_removed(row_scale * delays, after)


def _share_removed(before: Floats, after: Floats, negligible: float = 0.0) -> float:
    first, second = (float(np.einsum("i,i->", values, values)) for values in (before, after))
    return 1 - second / first if first > negligible else 0.0


def _finite(values: Floats) -> list[float | None]:
    """Return the values with None for NaN and infinity, which JSON lacks."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
