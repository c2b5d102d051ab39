"""Find the rows with gross errors, so that they get no say in the model or in its weight."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from attrs import evolve
from scipy.special import stdtrit

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.data import Data
from tomoframe.forward.linearization import Forward
from tomoframe.inversion.baseline import featureless_residuals
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.outliers import MAD_TO_SIGMA
from tomoframe.inversion.parts import Independent, independent_parts
from tomoframe.inversion.regularization import Term, combine
from tomoframe.inversion.setup import Setup, Step
from tomoframe.inversion.stopping import Stopping
from tomoframe.inversion.weight_sweep import Sweep, balance
from tomoframe.inversion.weights import DEFAULT_RULE, rules_named
from tomoframe.registry.factory import create
from tomoframe.runtime import progress
from tomoframe.runtime.errors import held_warnings
from tomoframe.runtime.spill import release, spilled

_FEWEST_ROWS = 20  # from which a spread can be told
_ENOUGH_PEERS = 500_000
_NEARLY_NONE = 0.002  # of the rows
_MOST_PASSES = 8
_LEAST_GAIN = 2e-3  # of a solve, which leaves errors of about a twentieth of the spread
_ENOUGH_TO_HIDE = 0.08  # blunders that are fewer than this share cannot drag the fit so far
_FEW_ROWS = 10_000  # whose cross-validation costs little
_HELD_OUT = 800  # rows, which are enough to tell a sharp model from a smooth one
_CHANCE = 1e-4  # that a set of Gaussian errors loses a row
_EFFICIENCY = 0.37  # of the median size as an estimate of a Gaussian's spread
# A row has about this little pull on its own prediction, so that no blunder hides in the model.
_PULL = 1 / 30
# No residual is gross below these shares of the strong anomalies, and of the whole time: even the
# mantle's own anomalies change a time by that much.
_OF_ANOMALIES, _OF_TIMES = 0.5, 3e-3


def screened(setup: Setup, step: Step) -> Setup:
    """Return the setup with the blunders at a step marked, if they are to be sought.

    At the first step the verdict does not depend on the run's solver or weights, so a saved recipe
    finds the same rows.
    """
    if setup.method.outliers.method != "auto":
        return setup
    if (known := known_blunders(setup)) is not None:
        blunders = np.isin(setup.forward.positions, known)
        return evolve(setup, method=evolve(setup.method, blunders=blunders))
    blunders = np.zeros(len(step.equations.data), dtype=bool)
    with progress.task("Seeking blunders"), held_warnings():
        for part in independent_parts(setup, step):
            if any(number in setup.judged for number in part.groups):
                found = _blunders_in(part)
                for number, own in zip(part.groups, part.setup.forward.rows, strict=True):
                    blunders[setup.forward.rows[number]] = found[own] & (number in setup.judged)
    return evolve(setup, method=evolve(setup.method, blunders=blunders))


def rescreened(setup: Setup, step: Step) -> Setup:
    """Return the setup with the blunders at a later step, or itself if those are nearly the same."""
    before, lost = setup.method.blunders, strays(step)
    if before is None or known_blunders(setup) is not None or not (before | lost).any():
        return setup
    found = screened(setup, step).method.blunders
    assert found is not None
    # An event that strayed has gone back to its listed place, where it may seem harmless.
    found |= lost | setup.method.strayed
    if np.mean(found != before) < _NEARLY_NONE and not (lost & ~before).any():
        return setup
    method = evolve(setup.method, blunders=found, strayed=lost | setup.method.strayed)
    return evolve(setup, method=method)


def fingerprint_of(forward: Forward) -> float:
    """Return a number that changes with the values of the data and with their order."""
    sums = (np.sum(np.abs(g.data.values) * (1 + g.data.positions % 7)) for g in forward.groups)
    return float(f"{sum(sums):.10g}")


def known_blunders(setup: Setup) -> Sequence[int] | None:
    """Return the rows that the recipe lists as blunders, unless they were found in other data."""
    outliers = setup.method.outliers
    if outliers.fingerprint is None or outliers.rows is None:
        return outliers.rows
    return (
        outliers.rows if math.isclose(outliers.fingerprint, fingerprint_of(setup.forward)) else None
    )


def strays(step: Step) -> Bools:
    """Return the rows of events that fit no place within reach. Their picks or places are wrong."""
    if (statics := step.equations.statics) and step.shifts:
        return statics.strays(step.shifts)
    return np.zeros(len(step.equations.data), dtype=bool)


def _blunders_in(part: Independent) -> Bools:
    """Return the rows that a smooth model misses by far, less those that a sharper one explains."""
    none = np.zeros(part.linear.A.shape[0], dtype=bool)
    if part.linear.kept.sum() < _FEWEST_ROWS:
        return none
    jury = _Jury(part)
    system = jury.system
    if not (system.data_squares.any() and system.penalty_squares.any()):
        return none
    smooth = balance(system) * (1 + len(part.model.x) / len(none) / _PULL)
    accused, sizes = jury.verdict(smooth, none, _OF_ANOMALIES)
    matter = np.sum(sizes[accused] ** 2) > np.sum(sizes[~accused] ** 2)
    if not (accused.any() and (matter or len(none) <= _FEW_ROWS)):
        return accused  # too few to be all that shows of an anomaly
    # The rows through a small, strong anomaly stand out too, but they predict one another.
    rng = np.random.default_rng(part.setup.method.seed)
    sweep = Sweep(jury.driver, system, jury.data, jury.equations.events, rng, is_screened=True)
    sharp = create("weight-rule", DEFAULT_RULE, rows=_HELD_OUT).choose_weight(sweep, rng).chosen
    is_explained = np.abs(jury.residuals(sharp, none)) < sizes / 2
    groups = zip(part.setup.forward.groups, part.setup.forward.rows, strict=True)
    # A wrong clock would pass for an anomaly right under its station.
    is_hopeless = np.concatenate([of_faulty_stations(g.data, accused[rows]) for g, rows in groups])
    acquitted = accused & is_explained & ~is_hopeless
    if acquitted.sum() <= accused.sum() / 4:
        return accused
    return jury.verdict(sharp, accused & ~acquitted, 1.0)[0]


class _Jury:
    """The problem by which rows are judged. No row in it counts for more than a typical one."""

    def __init__(self, part: Independent) -> None:
        self.part, forward = part, part.setup.forward
        equations = part.setup.equations(part.linear, [1.0] * len(forward.bands))
        scale = np.array(equations.row_scale)
        for own in (scale[one.rows] for one in forward.sets):
            np.minimum(own, np.median(own) if len(own) else 0, out=own)
        self.equations = evolve(equations, A=equations.A.rough(), row_scale=spilled(scale))
        asked = part.setup.terms([rules_named()] * len(part.setup.regularizers), part.model)
        terms = [Term(term.parts, term.weight) for term in asked]  # as quadratics
        self.system = self.equations.system(combine(terms, equations.A, scale)[0])
        self.data = equations.data[:, None]
        self.driver = Driver.default(Stopping(tol=1e-5, max_iter=1000), _LEAST_GAIN)
        self.peers = _peers(forward, scale > 0)
        self._x: Floats | None = None

    def residuals(self, weight: float, left_out: Bools) -> Floats:
        """Return residual/σ of every row, in the model of those that are not left out."""
        scale, system = self.equations.row_scale, self.system
        if left_out.any():
            system = system.with_row_scale(scale * ~left_out)
        self._x = self.driver.run(system, self.data, weight, self._x).x
        return spilled(scale * (system.cleaned(self.data) - system.A.forward(self._x))[:, 0])

    def verdict(self, weight: float, suspects: Bools, share: float) -> tuple[Bools, Floats]:
        """Return the blunders and the size of each residual, with suspects left out in turn.

        No blunder is smaller than this `share` of the strong anomalies.
        """
        before = None
        for _ in range(_MOST_PASSES):
            sizes, limits = self._judged(self.residuals(weight, suspects), suspects, share)
            blunders, were_any = sizes > limits, suspects.any()
            suspects = sizes > limits / 2
            is_clean = not (were_any or blunders.any()) and suspects.mean() < _ENOUGH_TO_HIDE
            # Of very many rows, a few always lie on the limit.
            if is_clean or (before is not None and np.mean(blunders != before) < 3e-4):
                break
            before = blunders
        return blunders, sizes

    def _judged(self, residuals: Floats, suspects: Bools, share: float) -> tuple[Floats, Floats]:
        """Return how far each residual lies from those of its peers, and how far is gross."""
        equations, unknowns = self.equations, self.part.model.unknowns
        scale = spilled(equations.row_scale * ~suspects)
        anomalies = featureless_residuals(equations, unknowns, scale)
        sizes, limits = spilled(np.zeros(len(scale))), spilled(np.ones(len(scale)))
        least = self.part.setup.method.outliers.limit
        for rows in self.peers:
            release()
            some = rows[:: len(rows) // _ENOUGH_PEERS + 1]
            own, trusted = residuals[some], ~suspects[some]
            if trusted.sum() < _FEWEST_ROWS / 2:
                trusted[:] = True
            middle = np.median(own[trusted])
            freedom = _EFFICIENCY * len(rows) * self.system.freedom / len(scale)
            spreads = max(least, -stdtrit(max(freedom, 1), _CHANCE / 2 / len(rows)))
            times = self.part.linear.A.reference[some] + equations.data[some]
            limit = max(
                spreads * MAD_TO_SIGMA * np.median(np.abs(own - middle)[trusted]),
                share * np.percentile(np.abs(anomalies[some] - own)[trusted], 99),
                _OF_TIMES * np.median(np.abs(equations.row_scale[some] * times)),
            )
            release()
            sizes[rows], limits[rows] = np.abs(residuals[rows] - middle), limit
        return sizes, limits


def _peers(forward: Forward, in_use: Bools) -> list[Ints]:
    """Return the rows of each set and phase or band, which share a spread. Rare phases go together."""
    phases = np.zeros(len(in_use), dtype=np.int32)
    for group, rows in zip(forward.groups, forward.rows, strict=True):
        for name in group.data.named(None, "phase"):
            codes = pd.factorize(group.data[name])[0]
            phases[rows] = np.where(np.bincount(codes)[codes] < _FEWEST_ROWS, 0, codes + 1)
    for number, band in enumerate(forward.bands):
        phases[band.rows] += number * bool(band.label)
    found = (
        one.rows.start + np.flatnonzero((phases[one.rows] == phase) & in_use[one.rows])
        for one in forward.sets
        for phase in pd.unique(phases[one.rows])
    )
    return [spilled(rows) for rows in found if len(rows)]


def of_faulty_stations(data: Data, blunders: Bools) -> Bools:
    """Return the rows of each station that has several rows, most of them blunders."""
    if not (blunders.any() and (place := data.place("receiver"))):
        return np.zeros(len(data), dtype=bool)
    by_station = pd.Series(blunders).groupby(list(place), sort=False)
    bad = by_station.transform("sum")
    return np.asarray((bad > 2) & (2 * bad > by_station.transform("size")))
