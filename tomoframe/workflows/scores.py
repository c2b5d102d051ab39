"""Figures by which runs of any kernel, basis and solver can be compared."""

import math

import numpy as np

from tomoframe.analysis import field_function
from tomoframe.arrays import Floats
from tomoframe.bases import gradient_factors, grid_of, mass_factor, sample
from tomoframe.geometry import Indices
from tomoframe.geometry.domains import scattered_in
from tomoframe.inversion.cross_validation import are_few
from tomoframe.linalg import as_operator
from tomoframe.recipe.studies import Judging
from tomoframe.runtime.errors import InputError
from tomoframe.workflows.stages import Solved
from tomoframe.workflows.summary import variance_reduction

_POINTS = 50_000  # for an rms that is good to about 0.5 %


def figures_of(solved: Solved, judging: Judging) -> dict[str, float]:
    """Those of the model are for its first field, in that field's units."""
    figures = _held_out_fit(solved, judging.held_out) if judging.held_out else {}
    figures |= _sizes(solved)
    return figures if judging.truth is None else figures | _error(solved, judging)


def _held_out_fit(solved: Solved, share: float) -> dict[str, float]:
    """The same events are held out of every run, and the solve starts afresh without them."""
    data, inversion = solved.prepared.data, solved.inversion
    system, delays = inversion.system, solved.prepared.matrix.delays[:, None]
    # These numbers were given before any kernel or basis rejected rows.
    groups = data.positions if are_few(data.events) else data.events
    rng = np.random.default_rng(solved.prepared.plan.run.seed)
    held = rng.random(groups.max() + 1)[groups] < share
    if inversion.driver.solver.traits.needs == "geometry" or held.all() or not held.any():
        return {}  # the first would use every ray, whatever its weight
    rest = system.with_row_scale(system.row_scale * ~held)
    x = inversion.driver.run(rest, delays, inversion.solution.weight).x
    observed, predicted = system.cleaned(delays)[held, 0], system.A.forward(x)[held, 0]
    return {
        "held_out_rms": math.sqrt(np.mean((observed - predicted) ** 2)),
        "held_out_variance_reduction": variance_reduction(observed, predicted, data.sigma[held]),
    }


def _sizes(solved: Solved) -> dict[str, float]:
    block = solved.prepared.matrix.unknowns[0]
    x, volume = solved.inversion.solution.x[block.columns], grid_of(block.basis).measure.sum()

    def rms(*factors: Floats | None) -> float:
        squares = sum(np.sum((as_operator(D) @ x) ** 2) for D in factors if D is not None)
        return block.field.scale * math.sqrt(squares / volume)

    if isinstance(block.basis.domain, Indices):
        return {"norm": rms(mass_factor(block.basis))}
    gradient = gradient_factors(block.basis)
    return {
        "norm": rms(mass_factor(block.basis)),
        "roughness": rms(gradient.lateral, gradient.radial),
    }


def _error(solved: Solved, judging: Judging) -> dict[str, float]:
    """At points that depend on the model's extent alone, so that bases can be compared."""
    block = solved.prepared.matrix.unknowns[0]
    if (function := field_function(judging.truth, block.field)) is None:
        raise InputError(f"study.truth has no {block.field.name}; give a model that has.")
    points, x = scattered_in(block.basis.domain, _POINTS), solved.inversion.solution.x
    found, true = sample(block.basis, x[block.columns], points), function(points)
    moments = np.cov(found, true)
    return {
        "error_rms": block.field.scale * math.sqrt(np.mean((found - true) ** 2)),
        "correlation": float(moments[0, 1] / (math.sqrt(moments[0, 0] * moments[1, 1]) or np.nan)),
    }
