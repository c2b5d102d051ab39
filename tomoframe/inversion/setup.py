"""All that is settled before the first solve, and the state of the loop after each step."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, field, frozen, validators

from tomoframe.arrays import Floats
from tomoframe.forward.linearization import Forward, Linearization
from tomoframe.inversion.linear import Equations, Fit, Method
from tomoframe.inversion.location.statics import Shifts, Statics, joined_statics
from tomoframe.inversion.penalties import WeightedRegularizer, penalties
from tomoframe.inversion.regularization import Term, Weight
from tomoframe.inversion.stopping import BY_CALLBACK
from tomoframe.protocols.model import Model
from tomoframe.protocols.options import option
from tomoframe.protocols.weight_rule import TradeOff
from tomoframe.runtime.spill import spilled

_USUAL_STEPS = 8


@frozen(kw_only=True)
class Nonlinear:
    """The [nonlinear] table of a recipe."""

    steps: int | None = option(
        None,
        f"The most linear solves; 1 gives the linear answer. By default {_USUAL_STEPS} if a kernel "
        "or regularizer depends on the model. A sparse norm is reweighted until it settles.",
        validator=validators.optional([validators.ge(1), validators.le(10_000)]),
    )
    tol: float = option(
        1e-3,
        "Stop once a step lowers the objective by less than this share.",
        validator=[validators.ge(0), validators.lt(1)],
    )


@frozen(eq=False)
class Balance:
    """The weight of each regularizer, the scale of each band's errors, and a curve of the choice."""

    weights: Sequence[Weight | None]
    scales: Sequence[float]
    trade_off: TradeOff | None = None


@frozen(kw_only=True, eq=False)
class Setup:
    """The data with their kernels and unknowns, the regularizers, and how to solve.

    `statics` holds the event and station terms of some groups, by their numbers; arrival times
    come first. Outliers are sought in the groups with the numbers `judged`.
    """

    forward: Forward
    regularizers: Sequence[WeightedRegularizer]
    method: Method
    nonlinear: Nonlinear = field(factory=Nonlinear)
    statics: Mapping[int, Statics] = field(factory=dict)
    judged: Sequence[int] = (0,)
    start: Model | None = None

    def starting_from(self, model: Model | None) -> "Setup":
        """Return the setup whose steps start at a model, and whose regularizers pull towards it."""
        method = self.method if model is None else evolve(self.method, start=model.x[:, None])
        return evolve(self, start=model, method=method)

    def terms(self, weights: Sequence[Weight | None], model: Model) -> list[Term]:
        """Return the term of each regularizer about a model, at these weights."""
        return penalties(self.regularizers, weights, model, self.start)

    @property
    def depends_on_model(self) -> bool:
        """Whether a kernel or a regularizer does."""
        return self.forward.is_nonlinear or any(r.depends_on_model for r in self.regularizers)

    @property
    def located(self) -> int | None:
        """The number of the group of arrival times, if that has terms."""
        timed = (n for n in self.statics if self.forward.groups[n].data.are_arrival_times)
        return next(timed, None)

    @property
    def moves_events(self) -> bool:
        return any(
            s.settings.moves_events and s.settings.hypocentres for s in self.statics.values()
        )

    @property
    def most_steps(self) -> int:
        if self.depends_on_model:
            return self.nonlinear.steps or _USUAL_STEPS
        return self.nonlinear.steps or 1 if self.moves_events else 1

    @property
    def with_steps_as_reweightings(self) -> "Setup":
        """The setup in which a stated count of steps limits the reweightings, if nothing else steps."""
        steps, driver = self.nonlinear.steps, self.method.driver
        if steps is None or self.most_steps > 1:
            return self
        driver = evolve(driver, reweighting=evolve(driver.reweighting, most=steps))
        return evolve(self, method=evolve(self.method, driver=driver))

    @property
    def as_asked(self) -> Balance:
        """The weights as they were asked for, with the errors as they were stated."""
        return Balance([r.weight for r in self.regularizers], [1.0] * len(self.forward.bands))

    def statics_in(self, linear: Linearization) -> Mapping[int, Statics]:
        """Return the terms, with their derivatives in a linearization."""
        found = dict(self.statics)
        for number, one in self.statics.items():
            if (matrix := linear.matrices[number]) is not self.forward.groups[number].A:
                moves = self.moves_events and number == self.located
                H = (matrix.source_derivatives if moves else one.H).copy()
                H[list(matrix.rejected)] = 0
                found[number] = evolve(one, H=H, at_station=H[:, 3].copy())
        return found

    def equations(self, linear: Linearization, scales: Sequence[float]) -> Equations:
        """Return the linear problem of a linearization, with each band's errors times its scale."""
        forward, A, statics = self.forward, linear.A, self.statics_in(linear)
        parts = [(forward.rows[number], one) for number, one in statics.items()]
        return Equations(
            A=A,
            data=A.delays,
            row_scale=spilled(linear.kept / forward.sigma(scales)),
            events=forward.events,
            statics=joined_statics(parts, A.shape[0]) if parts else None,
            sets=[one.rows for one in forward.sets],
            kinds=[forward.rows[number] for number in self.judged],
            column_kinds=forward.column_kinds,
        )


@frozen(kw_only=True, eq=False)
class Step:
    """A model and shifts, with their linearization and equations, and the solve that led to them.

    `misfits` has the rms of residual/σ after each step so far. The last went this `share` of the
    way, and lowered the objective by the share `gain`.
    """

    model: Model
    shifts: Shifts | None
    linear: Linearization
    equations: Equations
    balance: Balance
    fit: Fit | None = None
    misfits: Sequence[float] = ()
    is_final: bool = False
    share: float = 1.0
    gain: float = 1.0

    @property
    def was_interrupted(self) -> bool:
        """Whether the user's callback has ended the run."""
        return self.fit is not None and self.fit.solution.stop_reason == BY_CALLBACK

    @cached_property
    def structure(self) -> Floats:
        """A x."""
        if not self.model.x.any():
            return np.broadcast_to(0.0, self.equations.data.shape)
        return spilled(self.linear.A.forward(self.model.x[:, None])[:, 0])

    @cached_property
    def residuals(self) -> Floats:
        """What neither the model nor the terms of events and stations explain."""
        statics, left = self.equations.statics, self.equations.data - self.structure
        if statics and self.shifts:
            left -= sum(statics.delays(self.shifts).values())
        return spilled(left)

    def rebalanced(self, setup: Setup, balance: Balance) -> "Step":
        """Return the step with other weights and scales of errors."""
        is_same = list(balance.scales) == list(self.balance.scales)
        equations = self.equations if is_same else setup.equations(self.linear, balance.scales)
        return evolve(self, balance=balance, equations=equations)
