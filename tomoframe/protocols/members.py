"""The members that a plugin may have beyond those of its protocol. Each protocol describes its own."""

from typing import Any, TypeVar

from tomoframe.runtime.errors import PluginError

Plugin = TypeVar("Plugin")

OPTIONAL = {
    "table": ("observed", "sample", "arrival_times", "precedence", "as_released", "bands"),
    "kernel": (
        "bind", "about", "batch_rows", "batch_by", "tracer", "row_sums", "quantities", "departure",
        "branches", "depth_kernels",
    ),
    "parameterization": ("bind",),
    "basis": (
        "spacing", "grid", "on_grid", "integrate", "mass_factor", "gradient_factors", "conditioner",
        "cell_size", "on_rings", "mass_solver", "convention",
    ),
    "regularizer": ("about", "value", "fields", "only_couples"),
    "solver": ("bind", "objective"),
    "estimator": ("bind",),
    "reader": (),
    "stop-rule": ("needs_errors", "reason"),
    "weight-rule": ("needs_errors", "follows_the_solver"),
}  # fmt: skip
_ALL = {name for names in OPTIONAL.values() for name in names}


def optional(plugin: object, name: str, default: Any = None) -> Any:
    """Return an optional member of a plugin, or the default if it has none."""
    assert name in _ALL, f"{name} is not listed in OPTIONAL"
    return getattr(plugin, name, default)


def bound(plugin: Plugin, context: object) -> Plugin:
    """Return the plugin adapted to what it will work on, if it has `bind`, and else as it is."""
    adapted: Plugin | None = optional(plugin, "bind", lambda context: plugin)(context)
    if adapted is None:
        raise PluginError(f"{type(plugin).__name__}.bind must return the plugin, or a copy of it.")
    return adapted
