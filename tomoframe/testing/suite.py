"""The checks that apply to a plugin."""

import traceback
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from attrs import frozen

from tomoframe.registry.contract import PROTOCOLS, members_of, require_usable_options
from tomoframe.registry.factory import title
from tomoframe.runtime.errors import InputError, PluginError, TomoframeWarning
from tomoframe.testing import (
    choices,
    estimators,
    kernels,
    parameterizations,
    readers,
    regularizers,
    solvers,
    tables,
)
from tomoframe.testing.rules import ConformanceError, example, require_no_misspelling

_CHECKS: dict[str, Sequence[Callable[[Any], None]]] = {
    "parameterization": parameterizations.CHECKS,
    "kernel": kernels.CHECKS,
    "regularizer": regularizers.CHECKS,
    "solver": solvers.CHECKS,
    "estimator": estimators.CHECKS,
    "reader": readers.CHECKS,
    "table": tables.CHECKS,
    "stop-rule": choices.OF_STOP_RULES,
    "weight-rule": choices.OF_WEIGHT_RULES,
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
        example.set("")
        try:
            with warnings.catch_warnings(action="ignore", category=TomoframeWarning):
                self.rule(self.plugin)
        except Exception as fault:
            is_stated = isinstance(fault, ConformanceError | PluginError)
            broken = str(fault) if is_stated else f"It must not raise {fault!r} {_place_of(fault)}"
            shown = example.get() and f"\nExample: {example.get()}"
            raise ConformanceError(f"{self}: {broken.rstrip('.')}.{shown}") from fault


def _place_of(fault: Exception) -> str:
    frames = traceback.extract_tb(fault.__traceback__)
    own = [
        f for f in frames if not {"tomoframe", "numpy", "scipy"} & {*Path(f.filename).parts[-4:-1]}
    ]
    frame = (own or frames)[-1]
    return f"({Path(frame.filename).name}, line {frame.lineno})"


def checks_for(plugin: object) -> list[Check]:
    """Return the checks for an instance of a plugin, of whichever kind it is."""
    kinds = [kind for kind, protocol in PROTOCOLS.items() if isinstance(plugin, protocol)]
    if not kinds or isinstance(plugin, type):
        needs = "; ".join(f"{kind}, {' and '.join(members_of(kind))}" for kind in PROTOCOLS)
        raise InputError(f"{plugin!r} is not an instance with the members of any kind: {needs}.")
    return [
        Check(kind, plugin, rule) for kind in kinds for rule in (*_CHECKS[kind], *_of_any(kind))
    ]


def _of_any(kind: str) -> Sequence[Callable[[Any], None]]:
    def options_can_be_set_and_saved(plugin: object) -> None:
        require_usable_options(kind, type(plugin), title(kind, plugin))

    def optional_members_are_spelt_right(plugin: object) -> None:
        require_no_misspelling(kind, plugin)

    return options_can_be_set_and_saved, optional_members_are_spelt_right


def check_plugin(plugin: object) -> None:
    """Run all the checks on an instance of a plugin, and raise at the first that fails."""
    for check in checks_for(plugin):
        check()
