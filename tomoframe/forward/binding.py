"""Adapt kernels and parameterizations to the data, and lay the fields out side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from attrs import frozen

from tomoframe.data import Data
from tomoframe.data.phases import first_phases, is_differential
from tomoframe.forward.composite import Differential
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization, Survey
from tomoframe.runtime.errors import InputError, PluginError


@frozen(eq=False)
class Binding:
    """A kernel and the parameterization of each field, all adapted to the data."""

    kernel: Kernel
    parameterizations: Sequence[Parameterization]
    unknowns: Sequence[Unknowns]


def bound(plugin: Any, context: object) -> Any:
    """Return the plugin adapted to the data, if it is one that adapts."""
    adapted = plugin.bind(context) if hasattr(plugin, "bind") else plugin
    if adapted is None:
        raise PluginError(f"{type(plugin).__name__}.bind must return the plugin, or a copy of it.")
    return adapted


def bind_kernel(kernel: Kernel, data: Data) -> tuple[Kernel, Kernel]:
    """Return the kernel adapted to the data, and that again as one that serves every row."""
    paired = bool(is_differential(data).any())
    adapted: Kernel = bound(kernel, first_phases(data) if paired else data)
    return adapted, Differential(adapted) if paired else adapted


def bind(
    kernel: Kernel,
    parameterization: Parameterization,
    data: Data,
    by_field: Mapping[str, Parameterization] | None = None,
) -> Binding:
    """The kernel is one from `bind_kernel`. A field in `by_field` has its own parameterization."""
    adapted, unknowns, first = [], [], 0
    for field in kernel.fields(data):
        chosen = bound(
            (by_field or {}).get(field.name, parameterization), Survey(data, kernel, field)
        )
        basis = chosen.basis(field.domain)
        if field.is_sensed_in(basis.domain):
            adapted.append(chosen)
            unknowns.append(Unknowns(field, basis, slice(first, first + basis.n_unknowns)))
            first += basis.n_unknowns
    if not unknowns:
        raise InputError("The data sense no part of the model. Check its region and depths.")
    return Binding(kernel, adapted, unknowns)
