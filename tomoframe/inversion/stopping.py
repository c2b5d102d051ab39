"""When a solver is stopped, and the monitor that applies the stop rules to a run."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from attrs import frozen, validators

from tomoframe.arrays import Bools, Floats
from tomoframe.inversion.system import System
from tomoframe.linalg import Problem
from tomoframe.linalg.columns import column_dots
from tomoframe.protocols.members import optional
from tomoframe.protocols.options import option
from tomoframe.protocols.solver import Spectrum, State
from tomoframe.protocols.stop_rule import Iterate, StopRule
from tomoframe.registry.factory import label_of, resolve, title
from tomoframe.runtime.errors import InputError, PluginError

DEFAULT_STOP = "tolerance"
# The reasons for stopping that are the core's own, and the default rule's.
CONVERGED, DIRECT, DONE, AT_THE_LIMIT, BY_CALLBACK = (
    "converged", "direct", "done", "max_iter", "callback"
)  # fmt: skip
# Norms that a solver does not give cost a pass, so after this many iterations only one in so
# many is measured.
_MEASURE_EVERY = 10
_FEWEST_JUDGED = 4  # iterations, since a single one may gain little by chance

# Is told each iteration's number, its x, and the passes so far. True ends the run.
Observer: TypeAlias = Callable[[int, Floats, float], bool]


def observer_of(callback: object) -> Observer | None:
    """Return what calls a user's function, which may end the run."""
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback is {callback!r}; give a function of the iteration and x.")

    def observer(iteration: int, x: Floats, passes: float) -> bool:
        try:
            answer = callback(iteration, x)
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return observer


@frozen(kw_only=True)
class Stopping:
    """When a solver is stopped. Each right-hand side stops by itself."""

    tol: float = option(
        1e-8,
        "Stop when ‖r‖ ≤ tol ‖d‖ or ‖Gᵀr‖ ≤ tol ‖G‖ ‖r‖. With 0, run to max_iter.",
        validator=[validators.ge(0), validators.lt(1)],
    )
    max_iter: int = option(5000, "The most iterations.", validator=validators.ge(1))
    stop: Any = option(
        DEFAULT_STOP, "A further stop rule: its name, or a table with its name and options."
    )

    def __attrs_post_init__(self) -> None:
        assert self.rules  # so that a bad name is refused before any work

    @cached_property
    def rules(self) -> list[StopRule]:
        """The further rule, if there is one, and then the default."""
        asked, usual = (resolve("stop-rule", given) for given in (self.stop, DEFAULT_STOP))
        return [usual] if asked == usual else [asked, usual]

    @property
    def is_by_tolerance(self) -> bool:
        """Whether there is no further rule."""
        return len(self.rules) == 1


@frozen(kw_only=True, eq=False)
class Iterated:
    """What a solver reached, in shape (unknowns, k), and why each column stopped.

    The norms, `passes` and each of the solver's `numbers` have a row for the start and for each
    iteration. `misfits` has the rms of residual/σ after each reweighting but the last, and
    `system` is the last that was solved.
    """

    x: Floats
    reasons: list[str]
    residual_norms: Floats
    gradient_norms: Floats
    passes: Floats
    numbers: dict[str, Floats]
    spectrum: Spectrum | None
    system: System
    weight: float
    misfits: tuple[float, ...] = ()


@frozen(eq=False)
class _Iterate:
    _monitor: "StopMonitor"
    _y: Floats
    _residual: Floats
    _gradient: Floats
    _weight: float
    number: int
    passes: float

    @cached_property
    def x(self) -> Floats:
        return self._monitor.problem.model(self._y)

    @cached_property
    def residuals(self) -> Floats:
        return self._monitor.system.residuals(self._monitor.data, self.x)

    @property
    def misfit(self) -> Floats:
        if np.isnan(self._residual).any():
            return column_dots(self.residuals, self.residuals)
        system = self._monitor.system
        penalty = system.penalty_norm(self.x, system.penalty.scale(self._weight))
        return self._residual**2 - penalty**2

    @property
    def freedom(self) -> int:
        return self._monitor.system.freedom

    @property
    def relative_residual(self) -> Floats:
        return self._residual / self._monitor.size

    @property
    def relative_gradient(self) -> Floats:
        return self._gradient / np.maximum(self._monitor.norm * self._residual, 1e-300)

    @property
    def tol(self) -> float:
        return self._monitor.stopping.tol


class StopMonitor:
    """Follows the states of one run, and keeps each column as it was when it met a stop rule.

    `norm` is a lower bound on ‖G‖. With a `forcing` above 0, a column has converged once its
    gradient has fallen to that share. With a `least_gain`, it has once the last quarter of the
    iterations lowered ‖r‖² by less than that share, which is about what is left to gain. In data
    that are mostly noise, the share is of twice the part that has been explained.
    """

    def __init__(
        self,
        problem: Problem,
        system: System,
        data: Floats,
        stopping: Stopping,
        norm: float,
        forcing: float = 0.0,
        least_gain: float = 0.0,
    ) -> None:
        self.problem, self.system, self.data = problem, system, data
        self.stopping, self.norm, self.forcing = stopping, norm, forcing
        self.least_gain = least_gain
        self.y = np.zeros((problem.shape[1], problem.rhs.shape[1]))
        self.running = np.ones(self.y.shape[1], dtype=bool)
        self.reasons = np.full(self.y.shape[1], "", dtype=object)
        self.weight = problem.weight
        self.spectrum: Spectrum | None = None
        residual, gradient = problem.norm(problem.rhs), _length(problem.adjoint(problem.rhs))
        self.latest, self.steepest = (residual, gradient), 0 * gradient
        self.history, self.passes = [self.latest], [0.0]
        self.numbers: dict[str, dict[int, float]] = defaultdict(dict)
        size = np.sqrt(np.einsum("i,i,ij,ij->j", *[system.usual_scale] * 2, data, data))
        self.size = np.maximum(np.where(size > 0, size, residual), 1e-300)
        self._judges = [_Judge(rule) for rule in stopping.rules]

    @property
    def finished(self) -> bool:
        if self.stopping.tol == 0 and self.stopping.is_by_tolerance and not self.forcing:
            return False
        return not self.running.any()

    def stop(self, columns: Bools, reason: str) -> None:
        if columns.any():
            self.reasons[columns & self.running] = reason
            self.running = self.running & ~columns

    def record(self, state: State) -> None:
        number = len(self.history)
        self.y = state.x if self.running.all() else np.where(self.running, state.x, self.y)
        self.passes.append(self.problem.tally.add(state.passes))
        self.spectrum, self.weight = state.spectrum, state.weight or self.weight
        for name, value in {**state.numbers, "weight": state.weight}.items():
            if value is not None:
                self.numbers[name][number] = float(value)
        residual = gradient = np.full(len(self.running), np.nan)
        if norms := self._norms(state):
            residual, gradient = self.latest = (
                np.where(self.running, norms[0], self.latest[0]),
                np.where(self.running, norms[1], self.latest[1]),
            )
        self.history.append((residual, gradient))
        iterate = _Iterate(self, self.y, residual, gradient, self.weight, number, self.passes[-1])
        for judge in self._judges:
            if (verdict := judge.verdict(iterate, len(self.running))).any():
                self.stop(verdict, judge.reason)
        if self.forcing:
            self.steepest = np.fmax(self.steepest, gradient)
            self.stop(gradient <= self.forcing * self.steepest, CONVERGED)
        if self.least_gain and number >= 2 * _FEWEST_JUDGED:
            before = self.history[number - max(number // 4, _FEWEST_JUDGED)][0]
            stake = np.minimum(residual**2, 2 * np.abs(self.size**2 - residual**2))
            self.stop(np.abs(before**2 - residual**2) <= self.least_gain * stake, CONVERGED)

    def _norms(self, state: State) -> tuple[Floats, Floats] | None:
        if state.residual_norm is not None and state.gradient_norm is not None:
            return state.residual_norm, state.gradient_norm
        iteration = len(self.history)
        due = iteration < _MEASURE_EVERY or iteration % _MEASURE_EVERY == 0
        if not (due or iteration == self.stopping.max_iter or not self.stopping.is_by_tolerance):
            return None
        misfit = self.problem.rhs.copy()
        slope = self.problem.forward_adjoint(self.y, misfit, 1.0)
        self.problem.tally.add(-1)  # the solver did not need this pass
        return self.problem.norm(misfit), _length(slope)

    def outcome(self) -> Iterated:
        self._judges.clear()  # their last iterate refers back to this, and so would keep the matrix
        residual_norms, gradient_norms = np.array(self.history).transpose(1, 0, 2)
        steps = range(len(self.history))
        return Iterated(
            x=self.problem.model(self.y),
            reasons=self.reasons.tolist(),
            residual_norms=residual_norms,
            gradient_norms=gradient_norms,
            passes=np.array(self.passes),
            numbers={
                name: np.array([values.get(step, np.nan) for step in steps])
                for name, values in self.numbers.items()
            },
            spectrum=self.spectrum,
            system=self.system,
            weight=self.weight,
        )


class _Judge:
    """Hands a rule one iterate at a time."""

    def __init__(self, rule: StopRule) -> None:
        self.rule = rule
        self._waiting: list[Iterate] = []
        self._verdicts: Iterator[Bools | bool] = iter(rule.verdicts(iter(self._waiting.pop, None)))

    @property
    def reason(self) -> str:
        return str(optional(self.rule, "reason") or label_of("stop-rule", self.rule))

    def verdict(self, iterate: Iterate, count: int) -> Bools:
        self._waiting.append(iterate)
        verdict = np.asarray(next(self._verdicts, None))
        if self._waiting or verdict.dtype != bool or verdict.shape not in ((), (count,)):
            raise PluginError(
                f"The {title('stop-rule', self.rule)} must take each iterate, and then yield True or "
                "False, for all right-hand sides or for each."
            )
        return verdict


def _length(models: Floats) -> Floats:
    return np.sqrt(column_dots(models, models))
