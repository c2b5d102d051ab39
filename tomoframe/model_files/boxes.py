"""Read models that lie in a box, along a radius, or on the columns of a matrix."""

from collections.abc import Callable

import numpy as np
import scipy
import xarray as xr

from tomoframe.arrays import Floats
from tomoframe.geometry import Field
from tomoframe.model_files.lookup import nodes_of
from tomoframe.model_files.published import coefficients_of, variable_for
from tomoframe.runtime.errors import InputError


def field_in_box(model: xr.Dataset, field: Field, source: str) -> Callable[[Floats], Floats] | None:
    """Return a field as a function of points, in the units of coefficients, if the model has it.

    It is constant in cells that have bounds, linear between other nodes, and zero outside.
    """
    if (variable := variable_for(model, field, source)) is None:
        return None
    where, count = f"{source}: {variable.name}", len(getattr(field.domain, "bounds", ()))
    axes = list("xyz"[:count]) if count > 1 else ["radius" if count else "unknown"]
    dims = {str(dim).partition("_")[0]: dim for dim in variable.dims if dim in model.coords}
    if dims.keys() != set(axes) or variable.ndim != len(axes):
        raise InputError(f"{where} lies on {variable.dims}; it needs the coordinates {axes}.")
    variable = variable.transpose(*(dims[axis] for axis in axes))
    # A table that does not state its unit of length suits a model in any.
    known, stated = (str(u).partition("/") for u in (field.units, variable.attrs.get("units")))
    if known[0] == stated[0] and "length" in (known[2], stated[2]):
        variable = variable.assign_attrs(units=field.units)
    flat = xr.DataArray(
        variable.to_numpy().reshape(1, -1), name=variable.name, attrs=variable.attrs
    )
    values = coefficients_of(flat, field, where, np.zeros(1), None).reshape(variable.shape)
    nodes = [nodes_of(model, model[dims[axis]], where) for axis in axes]
    # A jump has two nodes in one place, so the interpolation goes by the nodes' numbers.
    numbers = [np.arange(len(at), dtype=float) for at, _ in nodes]
    between = scipy.interpolate.RegularGridInterpolator(
        numbers, values[np.ix_(*(slot for _, slot in nodes))], bounds_error=False, fill_value=0.0
    )

    def function(points: Floats) -> Floats:
        places = zip(points.T, nodes, numbers, strict=True)
        found: Floats = between(np.transpose([np.interp(p, n.at, i, -1, -1) for p, n, i in places]))
        return found

    return function
