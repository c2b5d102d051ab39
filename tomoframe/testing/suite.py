"""The checks that apply to a plugin."""

from collections.abc import Callable, Sequence
from typing import Any

from attrs import frozen

from tomoframe.errors import InputError, PluginError
from tomoframe.registry.factory import PROTOCOLS, title
from tomoframe.testing import estimators, kernels, parameterizations, readers, regularizers, solvers
from tomoframe.testing.rules import ConformanceError

_CHECKS: dict[str, Sequence[Callable[[Any], None]]] = {
    "parameterization": parameterizations.CHECKS,
    "kernel": kernels.CHECKS,
    "regularizer": regularizers.CHECKS,
    "solver": solvers.CHECKS,
    "estimator": estimators.CHECKS,
    "reader": readers.CHECKS,
}


@frozen
class Check:
    """One rule for one plugin. Calling it raises ConformanceError if the rule is broken."""

    kind: str
    plugin: object
    rule: Callable[[Any], None]

    def __str__(self) -> str:
        return f"{title(self.kind, self.plugin)} {self.rule.__name__}"

    def __call__(self) -> None:
        try:
            self.rule(self.plugin)
        except (ConformanceError, PluginError) as fault:
            raise ConformanceError(f"{self}: {fault}") from fault


def checks_for(plugin: object) -> list[Check]:
    """Return the checks for an instance of a plugin, of whichever kind it is."""
    kinds = [kind for kind, protocol in PROTOCOLS.items() if isinstance(plugin, protocol)]
    if not kinds or isinstance(plugin, type):
        raise InputError(f"{plugin!r} is not an instance that follows any of the protocols.")
    return [Check(kind, plugin, rule) for kind in kinds for rule in _CHECKS[kind]]


def check_plugin(plugin: object) -> None:
    """Run all the checks on an instance of a plugin, and raise at the first that fails."""
    for check in checks_for(plugin):
        check()
