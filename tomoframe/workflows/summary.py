"""The figures of summary.json."""

import math
import platform
from importlib.metadata import version
from typing import Any

import numpy as np
from attrs import asdict

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.inversion.linear import Solution
from tomoframe.recipe.recipe import Recipe
from tomoframe.registry.discovery import installed
from tomoframe.results.folders import FORMAT_NAME, FORMAT_VERSION


def summarise(
    plan: Recipe,
    data: Data,
    delays: Floats,
    predicted: Floats,
    solution: Solution,
) -> dict[str, Any]:
    residuals = delays - predicted
    return {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "data_kind": data.kind,
        "data_units": data.units,
        "rows_read": len(data.origin.cells),
        "rows_used": len(data),
        "rows_rejected": len(data.faults),
        "has_sigma": data.has_sigma,
        "unknowns": len(solution.x),
        "weight": solution.weight,
        "iterations": solution.iterations,
        "stop_reason": solution.stop_reason,
        "rms_before": math.sqrt(np.mean(delays**2)),
        "rms_after": math.sqrt(np.mean(residuals**2)),
        "variance_reduction": variance_reduction(delays, predicted, data.sigma),
        "versions": versions_for(plan),
        "checksums": [
            {"file": name, "sha256": checksum}
            for name, checksum in zip(data.origin.files, data.origin.checksums, strict=True)
        ],
        "estimators": {},
        "rows_outlying": int(np.sum(solution.row_weights < 1)),
        "trade_off": solution.trade_off and asdict(solution.trade_off),
        "spectrum": solution.spectrum
        and {k: _finite(v) for k, v in asdict(solution.spectrum).items()},
        "history": {
            "residual_norm": _finite(solution.residual_norms),
            "gradient_norm": _finite(solution.gradient_norms),
        },
    }


def variance_reduction(delays: Floats, predicted: Floats, sigma: Floats) -> float:
    before, after = (
        float(np.sum((values / sigma) ** 2)) for values in (delays, delays - predicted)
    )
    return 1 - after / before if before else 0.0


def _finite(values: Floats) -> list[float | None]:
    """JSON has no NaN and no infinity."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


def versions_for(plan: Recipe) -> dict[str, str]:
    libraries = {name: version(name) for name in ("tomoframe", "numpy", "scipy", "numba")}
    entries = (installed().find(kind, part.name) for kind, part in plan.components)
    plugins = {entry.package: entry.version for entry in entries}
    return {"python": platform.python_version(), **libraries, **plugins}
