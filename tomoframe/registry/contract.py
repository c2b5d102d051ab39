"""What every plugin must be, whatever its kind."""

import inspect

import attrs

from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.protocols.reader import Reader
from tomoframe.protocols.regularizer import Regularizer
from tomoframe.protocols.solver import Solver
from tomoframe.protocols.stop_rule import StopRule
from tomoframe.protocols.table import Table
from tomoframe.protocols.weight_rule import WeightRule
from tomoframe.registry.hooks import CORE_KEYS
from tomoframe.registry.options import fields_of
from tomoframe.runtime.errors import PluginError

PROTOCOLS: dict[str, type] = {
    "parameterization": Parameterization,
    "kernel": Kernel,
    "regularizer": Regularizer,
    "solver": Solver,
    "estimator": ResolutionEstimator,
    "reader": Reader,
    "table": Table,
    "stop-rule": StopRule,
    "weight-rule": WeightRule,
}


def members_of(kind: str) -> list[str]:
    """Return what a plugin of this kind must have.

    >>> members_of("solver")
    ['traits', 'iterate']
    """
    return [name for name in vars(PROTOCOLS[kind]) if not name.startswith("_")]


def require_members(kind: str, plugin: object, title: str) -> None:
    if missing := [name for name in members_of(kind) if not hasattr(plugin, name)]:
        raise PluginError(
            f"The {title} lacks {' and '.join(missing)}, which tf.{PROTOCOLS[kind].__name__} needs."
        )


def require_usable_options(kind: str, cls: type, title: str) -> None:
    """Raise PluginError unless all of a plugin's options are attrs fields with free names.

    An option that recipes cannot set, or results do not keep, would be lost in silence.
    """
    fields = fields_of(cls)
    stray = [
        name
        for name, parameter in inspect.signature(cls).parameters.items()
        if name not in fields
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    unprocessed = type(attrs.field())
    stray += [name for name in dir(cls) if isinstance(getattr(cls, name, None), unprocessed)]
    if stray:
        fault = f"{stray[0]} is not an attrs field. Decorate its class with @attrs.frozen"
    elif taken := [name for name in CORE_KEYS[kind] if name in fields]:
        fault = f"a recipe's {taken[0]} goes to the core, and never reaches its option. Rename that"
    elif "traits" in fields and kind == "solver":
        fault = "an annotation has made traits an option. Write ClassVar[tf.Traits], or none"
    else:
        return
    raise PluginError(f"The {title} cannot be used: {fault}.")
