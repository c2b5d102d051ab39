"""Figures by which runs of any kernel, basis and solver can be compared."""

import math

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.bases import gradient_factors, grid_of, mass_factor
from tomoframe.geometry import Indices
from tomoframe.inversion.weight_sweep import are_few
from tomoframe.linalg import as_operator
from tomoframe.recipe.studies import Judging
from tomoframe.workflows.stages import Solved
from tomoframe.workflows.summary import variance_reduction


def figures_of(solved: Solved, judging: Judging) -> dict[str, float]:
    """Return the fit to held-out events, and the size of the first field."""
    figures = _held_out_fit(solved, judging.held_out) if judging.held_out else {}
    return figures | _sizes(solved)


def _held_out_fit(solved: Solved, share: float) -> dict[str, float]:
    """Return the fit to events that a second solve leaves out. They are the same in every run."""
    forward, fit = solved.setup.forward, solved.step.fit
    assert fit is not None
    system, delays = fit.system, solved.step.equations.data[:, None]
    # These numbers were given before any kernel or basis rejected rows.
    groups = forward.positions if are_few(forward.events) else forward.events
    held = np.random.default_rng(solved.recipe.run.seed).random(groups.max() + 1)[groups] < share
    if fit.driver.solver.traits.needs == "geometry" or held.all() or not held.any():
        return {}  # the first would use every ray, whatever its weight
    rest = system.with_row_scale(system.row_scale * ~held)
    x = fit.driver.run(rest, delays, fit.solution.weight).x
    observed, predicted = system.cleaned(delays)[:, 0], system.A.forward(x)[:, 0]
    misses = (observed - predicted)[forward.rows[0]][held[forward.rows[0]]]  # in one kind's units
    scale = solved.step.equations.row_scale * held
    return {
        "held_out_rms": math.sqrt(np.mean(misses**2)) if len(misses) else math.nan,
        "held_out_variance_reduction": variance_reduction(observed, predicted, scale),
    }


def _sizes(solved: Solved) -> dict[str, float]:
    block = solved.step.model.unknowns[0]
    x, volume = solved.step.model.x[block.columns], grid_of(block.basis).measure.sum()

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
