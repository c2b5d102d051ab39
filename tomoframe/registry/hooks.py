"""What a package tells tomoframe about its plugins. This module is light to import."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeAlias, get_args

import pluggy

Kind: TypeAlias = Literal[
    "parameterization", "kernel", "regularizer", "solver", "estimator", "reader", "table",
    "stop-rule", "weight-rule",
]  # fmt: skip
KINDS: tuple[Kind, ...] = get_args(Kind)

NAME = re.compile(r"[A-Za-z][\w-]*", re.ASCII)
# The latest of each kind. Plugins written for an earlier one keep working.
PROTOCOL_VERSIONS: Mapping[str, int] = MappingProxyType(dict.fromkeys(KINDS, 1))
# The keys of each plugin's table in a recipe that the core reads. All others are the plugin's options.
CORE_KEYS = {
    "kernel": ("name",),
    "parameterization": ("name",),
    "regularizer": ("name", "weight"),
    "solver": ("name", "tol", "max_iter", "stop", "scale_columns"),
    "estimator": ("name", "label"),
    "reader": ("name",),
    "table": ("name",),
    "stop-rule": ("name",),
    "weight-rule": ("name",),
}
WITHIN_DATA = ("reader", "table")
WITH_A_SECTION = ("kernel", "parameterization", "regularizer", "solver", "estimator")

hookspec = pluggy.HookspecMarker("tomoframe")
hookimpl = pluggy.HookimplMarker("tomoframe")


class Manifest(NamedTuple):
    """One plugin. `target` is "module:Class", and is not imported until the plugin is used.

    `protocol_version` is the version of its kind's protocol for which it was written.
    """

    kind: Kind
    name: str
    summary: str
    target: str
    protocol_version: int = 1


@hookspec
def tomoframe_plugins() -> list[Manifest]:
    """Return the plugins that this package offers."""
    raise NotImplementedError
