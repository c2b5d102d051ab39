"""The error of a run against the truth, at each iteration."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.bases import sample
from tomoframe.geometry import Indices
from tomoframe.geometry.domains import scattered_in
from tomoframe.protocols.model import Unknowns

_POINTS = 50_000  # for an rms that is good to about 0.5 %
_MOST_WAITING = 2**23  # values; iterates are evaluated together, since a smooth basis is slow


class ErrorLog:
    """Follows a run as its observer. The points depend on the model's extent, and not on its basis."""

    def __init__(self, block: Unknowns, truth: Callable[[Floats], Floats]) -> None:
        self.block, self.truth, domain = block, truth, block.basis.domain
        self._points = scattered_in(domain, _POINTS)
        if isinstance(domain, Indices):
            self._points = np.arange(domain.count, dtype=float)[:, None]
        self._true = truth(self._points)
        self._waiting: list[Floats] = []
        self.errors, self.passes = [self._rms(self._true)], [0.0]
        self._before, self.seconds = 0.0, 0.0

    def __call__(self, iteration: int, x: Floats, passes: float) -> bool:
        if iteration == 1:  # each step of a nonlinear run counts afresh
            self._before = self.passes[-1]
        self.passes.append(self._before + passes)
        self._waiting.append(x[self.block.columns])
        if len(self._waiting) * max(len(x), len(self._points)) >= _MOST_WAITING:
            began = time.perf_counter()
            self._evaluate()
            self.seconds += time.perf_counter() - began
        return False

    def _evaluate(self) -> None:
        if self._waiting:
            found = sample(self.block.basis, np.column_stack(self._waiting), self._points)
            found -= self._true[:, None]
            squares = np.einsum("ij,ij->j", found, found) / len(found)
            self.errors += (self.block.field.scale * np.sqrt(squares)).tolist()
            self._waiting = []

    def _rms(self, values: Floats) -> float:
        return self.block.field.scale * math.sqrt(np.mean(values**2))

    def history(self) -> dict[str, Any]:
        """Return the error and the passes so far, at the start and after each iteration."""
        self._evaluate()
        return {"error_rms": self.errors, "error_passes": self.passes}

    def figures(self, x: Floats) -> dict[str, float]:
        """Return the error of the final model, and where the run would best have stopped."""
        self._evaluate()
        found = sample(self.block.basis, x[self.block.columns], self._points)
        moments, error = np.cov(found, self._true), self._rms(found - self._true)
        best = int(np.argmin(self.errors))
        return {
            "error_rms": error,
            "relative_error": error / (self.errors[0] or math.nan),
            "correlation": float(
                moments[0, 1] / (math.sqrt(moments[0, 0] * moments[1, 1]) or np.nan)
            ),
            "best_iteration": best,
            "best_passes": self.passes[best],
            "best_error_rms": self.errors[best],
        }
