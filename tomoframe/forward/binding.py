"""Adapt kernels and parameterizations to the data, and lay the fields out side by side."""

from collections.abc import Callable, Sequence

from attrs import frozen

from tomoframe.data import Data
from tomoframe.data.phases import first_phases, is_differential
from tomoframe.forward.composite import Differential, united
from tomoframe.forward.planets import check_planet
from tomoframe.geometry import EARTH_RADIUS
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.members import bound
from tomoframe.protocols.model import Unknowns, side_by_side
from tomoframe.protocols.parameterization import Parameterization, Survey
from tomoframe.runtime.errors import InputError


@frozen(eq=False)
class Binding:
    """A kernel, and the parameterization and unknowns of each field that it senses."""

    kernel: Kernel
    parameterizations: Sequence[Parameterization]
    unknowns: Sequence[Unknowns]

    @property
    def radius(self) -> float:
        """The planet's, in km."""
        return getattr(self.unknowns[0].field.domain, "radius", EARTH_RADIUS)


def bind_kernel(kernel: Kernel, data: Data) -> tuple[Kernel, Kernel]:
    """Return the kernel adapted to the data, and that again as one that serves every row."""
    paired = bool(is_differential(data).any())
    adapted: Kernel = bound(kernel, first_phases(data) if paired else data)
    return adapted, Differential(adapted) if paired else adapted


def bind_fields(
    kernels: Sequence[Kernel],
    tables: Sequence[Data],
    parameterization_of: Callable[[str, int], Parameterization],
) -> tuple[list[Unknowns], list[Binding]]:
    """Return the unknowns of all fields, and the binding of each kernel to its table.

    The kernels come from `bind_kernel`. A field that several sense is shared, and its
    parameterization is asked for by its name and the number of the first kernel that senses it.
    """
    sensed = [list(kernel.fields(data)) for kernel, data in zip(kernels, tables, strict=True)]
    check_planet([field for fields in sensed for field in fields], tables)
    names = [[field.name for field in fields] for fields in sensed]
    found: dict[str, tuple[Parameterization, Unknowns]] = {}
    for field in united([field for fields in sensed for field in fields]):
        first, *others = (i for i, own in enumerate(names) if field.name in own)
        further = [Survey(tables[i], kernels[i], field) for i in others]
        survey = Survey(tables[first], kernels[first], field, others=further)
        chosen = bound(parameterization_of(field.name, first), survey)
        basis = chosen.basis(field.domain)
        if field.is_sensed_in(basis.domain):
            found[field.name] = chosen, Unknowns(field, basis, slice(0))
    bindings = []
    for kernel, own in zip(kernels, names, strict=True):
        if not (parts := [found[name] for name in own if name in found]):
            raise InputError("The data sense no part of the model. Check its region and depths.")
        parameterizations, unknowns = zip(*parts, strict=True)
        bindings.append(Binding(kernel, parameterizations, side_by_side(unknowns)))
    return side_by_side(block for _, block in found.values()), bindings
