"""From a kind, a name and options to a plugin, and back."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any, Literal, overload

from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.protocols.reader import Reader
from tomoframe.protocols.regularizer import Regularizer
from tomoframe.protocols.solver import Solver
from tomoframe.protocols.stop_rule import StopRule
from tomoframe.protocols.table import Table
from tomoframe.protocols.weight_rule import WeightRule
from tomoframe.registry.contract import (
    PROTOCOLS,
    members_of,
    require_members,
    require_usable_options,
)
from tomoframe.registry.discovery import installed
from tomoframe.registry.hooks import KINDS, NAME, PROTOCOL_VERSIONS, Kind, Manifest
from tomoframe.registry.options import build
from tomoframe.runtime.errors import InputError, PluginError, unknown_name


def plugin_class(kind: str, name: str) -> type:
    manifest, package, _, registered = installed().find(kind, name)
    if manifest.protocol_version > PROTOCOL_VERSIONS[kind]:
        raise InputError(
            f"The {kind} {name!r} of {package} is written for version {manifest.protocol_version} "
            f"of its protocol, and this tomoframe has version {PROTOCOL_VERSIONS[kind]}. Upgrade "
            f"tomoframe, or install an earlier {package}."
        )
    try:
        cls: type = registered or resolve_name(manifest.target)
    except Exception as fault:
        raise PluginError(
            f"The {kind} {name!r} of {package} failed to load: {type(fault).__name__}: {fault}"
        ) from fault
    require_usable_options(kind, cls, f"{kind} {name!r} of {package}")
    return cls


@overload
def create(kind: Literal["parameterization"], name: str, /, **options: Any) -> Parameterization: ...
@overload
def create(kind: Literal["kernel"], name: str, /, **options: Any) -> Kernel: ...
@overload
def create(kind: Literal["regularizer"], name: str, /, **options: Any) -> Regularizer: ...
@overload
def create(kind: Literal["solver"], name: str, /, **options: Any) -> Solver: ...
@overload
def create(kind: Literal["estimator"], name: str, /, **options: Any) -> ResolutionEstimator: ...
@overload
def create(kind: Literal["reader"], name: str, /, **options: Any) -> Reader: ...
@overload
def create(kind: Literal["table"], name: str, /, **options: Any) -> Table: ...
@overload
def create(kind: Literal["stop-rule"], name: str, /, **options: Any) -> StopRule: ...
@overload
def create(kind: Literal["weight-rule"], name: str, /, **options: Any) -> WeightRule: ...
@overload
def create(kind: str, name: str, /, **options: Any) -> Any: ...
def create(kind: str, name: str, /, **options: Any) -> Any:
    """Return the installed plugin of this kind and name, built with these options.

    >>> create("kernel", "ray", earth="ak135")
    Ray(earth='ak135', radius=None, local=None)
    """
    plugin: object = build(plugin_class(kind, name), options, f"{kind} {name!r}")
    require_members(kind, plugin, f"{kind} {name!r}")
    return plugin


def register(kind: Kind, name: str, cls: type) -> None:
    """Make a plugin's class known by name in this process, with no package.

    A result that names it can be run again, or its basis rebuilt, only where it is known.
    """
    if kind not in KINDS:
        raise unknown_name("kind of plugin", kind, KINDS)
    if not (isinstance(cls, type) and isinstance(name, str) and NAME.fullmatch(name)):
        raise InputError("register takes a kind, a name of letters, digits and -, and a class.")
    require_usable_options(kind, cls, f"{kind} {name!r}")
    summary = (cls.__doc__ or "").strip().partition("\n")[0]
    installed().add(Manifest(kind, name, summary, f"{cls.__module__}:{cls.__name__}"), cls)


def resolve(kind: str, plugin: Any) -> Any:
    """Return a plugin that is given by name, as a table of its name and options, or as itself."""
    if isinstance(plugin, str):
        return create(kind, plugin)
    if isinstance(plugin, Mapping) and isinstance(plugin.get("name"), str):
        return create(kind, plugin["name"], **{k: v for k, v in plugin.items() if k != "name"})
    if isinstance(plugin, type) or not isinstance(plugin, PROTOCOLS[kind]):
        members = " and ".join(members_of(kind))
        raise InputError(f"{plugin!r} is no {kind}. Give a name, or an instance with {members}.")
    return plugin


def name_of(kind: str, plugin: object) -> str | None:
    """Return the name under which an instance's class is installed or registered."""
    cls = type(plugin)
    targets = {
        f"{module}:{cls.__name__}" for module in (cls.__module__, cls.__module__.split(".")[0])
    }
    for manifest, _, _, registered in installed().listings:
        is_it = registered is cls if registered else manifest.target in targets
        if is_it and manifest.kind == kind:
            return manifest.name
    return None


def label_of(kind: str, plugin: object) -> str:
    """Return a plugin's installed name, or else that of its class."""
    return name_of(kind, plugin) or type(plugin).__name__


def title(kind: str, plugin: object) -> str:
    """Return how messages speak of a plugin."""
    return f"{kind} {label_of(kind, plugin)!r}"


def require_returned(kind: str, plugin: object, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        raise PluginError(
            f"The {title(kind, plugin)} must return a tf.{expected.__name__}, "
            f"not {type(value).__name__}."
        )
