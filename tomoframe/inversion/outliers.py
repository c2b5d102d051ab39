"""Keep rows with gross errors from dragging the model, whatever the solver."""

from typing import Literal

import numpy as np
from attrs import frozen, validators

from tomoframe.arrays import Floats
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.system import System
from tomoframe.protocols.options import option
from tomoframe.runtime import progress
from tomoframe.runtime.errors import warn

_MAD_TO_SIGMA = 1.4826
_SETTLED = 0.01
_GENTLE_PASSES = 3
# Residuals below this share of the data are the solver's tolerance, and say nothing of errors.
_NEGLIGIBLE = 1e-5


@frozen(kw_only=True)
class Outliers:
    """Residuals over σ are judged against their own robust spread, so σ need only be relative."""

    method: Literal["none", "reject", "huber"] = option(
        "none", '"reject" leaves outliers out, and "huber" weights them down.'
    )
    threshold: float | None = option(
        None,
        'Where outliers begin, in standard deviations: 3 for "reject" and 1.345 for "huber".',
        validator=validators.optional(validators.gt(0)),
    )
    passes: int = option(
        20, "The most times that the data are reweighted.", validator=validators.ge(1)
    )

    @property
    def limit(self) -> float:
        return self.threshold or (3.0 if self.method == "reject" else 1.345)

    def row_weights(self, driver: Driver, system: System, data: Floats, weight: float) -> Floats:
        """Return the factor on each row's squared residual, by solving and reweighting in turn."""
        factors, x = np.ones(len(data)), None
        if self.method == "none":
            return factors
        floor = _NEGLIGIBLE * float(np.median(np.abs(system.row_scale * data[:, 0]))) or 1e-300
        warm = driver.solver.traits.scalable and driver.stopping.stop == "tolerance"
        with progress.task("Reweighting", self.passes) as advance:
            for done in range(self.passes):
                weighted = system.with_row_scale(system.row_scale * np.sqrt(factors))
                x = driver.run(weighted, data, weight, x if warm else None).x
                size = np.abs(
                    system.row_scale * (weighted.cleaned(data) - weighted.A.forward(x))[:, 0]
                )
                limit = self.limit * max(_MAD_TO_SIGMA * float(np.median(size)), floor)
                before, factors = factors, limit / np.maximum(size, limit)
                # Rejection starts gently, or a dragged first fit would condemn the good rows too.
                gentle = self.method == "reject" and done < min(_GENTLE_PASSES, self.passes - 1)
                if self.method == "reject" and not gentle:
                    factors = np.floor(factors)
                advance(1)
                # Of very many rows, a few always lie on the threshold.
                if not gentle and np.mean(np.abs(factors - before) > _SETTLED * before) < 1e-4:
                    return factors
        warn(f"The outliers had not settled after {self.passes} passes; raise outliers.passes.")
        return factors
