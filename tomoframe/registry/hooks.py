"""What a package tells tomoframe about its plugins. This module is light to import."""

from typing import Literal, NamedTuple, TypeAlias, get_args

import pluggy

Kind: TypeAlias = Literal[
    "parameterization", "kernel", "regularizer", "solver", "estimator", "reader"
]
KINDS: tuple[Kind, ...] = get_args(Kind)

hookspec = pluggy.HookspecMarker("tomoframe")
hookimpl = pluggy.HookimplMarker("tomoframe")


class Manifest(NamedTuple):
    """One plugin. `target` is "module:Class", and is not imported until the plugin is used."""

    kind: Kind
    name: str
    summary: str
    target: str


@hookspec
def tomoframe_plugins() -> list[Manifest]:
    """Return the plugins that this package offers."""
    raise NotImplementedError
