"""Keep rows with gross errors from dragging the model, whatever the solver."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from attrs import frozen, validators

from tomoframe.arrays import Floats
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.system import System
from tomoframe.protocols.options import option
from tomoframe.runtime import progress
from tomoframe.runtime.errors import warn
from tomoframe.runtime.spill import spilled

MAD_TO_SIGMA = 1.4826
_SETTLED = 0.01
_GENTLE_PASSES = 3
# Residuals below this share of the data are the solver's tolerance, and say nothing of errors.
_NEGLIGIBLE = 1e-5


@frozen(kw_only=True)
class Outliers:
    """The [outliers] table of a recipe, and the reweighting that it asks for.

    Residuals over σ are judged against their own robust spread, so σ need only be relative.
    """

    method: Literal["none", "auto", "reject", "huber"] = option(
        "none",
        '"auto" leaves only gross blunders out, and is the default for travel times. "reject" '
        'leaves all outliers out, and "huber" weights them down.',
    )
    threshold: float | None = option(
        None,
        'Where outliers begin, in standard deviations: 6 for "auto", 3 for "reject" and 1.345 for '
        '"huber".',
        validator=validators.optional(validators.gt(0)),
    )
    passes: int = option(
        20, "The most times that the data are reweighted.", validator=validators.ge(1)
    )
    rows: Sequence[int] | None = option(
        None,
        'The blunders of "auto", if they are known: rows counted from 0 through all the tables. '
        "Studies and runs of several steps save them so.",
    )
    fingerprint: float | None = option(
        None, "Stands for the data in which those rows were found. In others, they are sought anew."
    )

    @property
    def limit(self) -> float:
        """The threshold, or that of the method."""
        return self.threshold or {"auto": 6.0, "reject": 3.0}.get(self.method, 1.345)

    @property
    def is_on(self) -> bool:
        return self.method != "none"

    @property
    def reweights(self) -> bool:
        """Whether each solve judges the rows anew."""
        return self.method in ("reject", "huber")

    def reweighted(
        self, driver: Driver, system: System, data: Floats, weight: float, kinds: Sequence[slice]
    ) -> tuple[System, Floats]:
        """Return the system with outliers weighted down, and the factor on each squared residual.

        The rows of each of the `kinds` have a spread of their own, and others are no outliers.
        """
        if not self.reweights:
            return system, spilled(np.ones(len(data)))
        factors = spilled(self._factors(driver, system, data, weight, kinds))
        changed = bool((factors < 1).any())
        return system.with_row_scale(
            system.row_scale * np.sqrt(factors)
        ) if changed else system, factors

    def _factors(
        self, driver: Driver, system: System, data: Floats, weight: float, kinds: Sequence[slice]
    ) -> Floats:
        """Solve and reweight in turn, until the factors settle."""

        def medians(sizes: Floats) -> Floats:
            found = np.full(len(sizes), 1e100)
            for rows in kinds:
                found[rows] = np.median(sizes[rows][system.row_scale[rows] > 0])
            return found

        factors, x = np.ones(len(data)), None
        floor = np.maximum(_NEGLIGIBLE * medians(np.abs(system.row_scale * data[:, 0])), 1e-300)
        warm = driver.solver.traits.scalable and driver.stopping.is_by_tolerance
        with progress.task("Reweighting", self.passes) as advance:
            for done in range(self.passes):
                weighted = system.with_row_scale(system.row_scale * np.sqrt(factors))
                x = driver.run(weighted, data, weight, x if warm else None).x
                size = np.abs(
                    system.row_scale * (weighted.cleaned(data) - weighted.A.forward(x))[:, 0]
                )
                limit = self.limit * np.maximum(MAD_TO_SIGMA * medians(size), floor)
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
