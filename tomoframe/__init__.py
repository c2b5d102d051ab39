"""Linearised travel-time tomography, with every method a plugin."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tomoframe.data import Data
    from tomoframe.errors import InputError, PluginError, TomoframeWarning, warn
    from tomoframe.geometry import Field, Paths, Points, Segments, Support
    from tomoframe.inversion.assembly import sensitivity
    from tomoframe.inversion.inverting import Solution
    from tomoframe.inversion.matrix import Sensitivity
    from tomoframe.inversion.solving import solve
    from tomoframe.jit import compiled
    from tomoframe.linalg import Problem
    from tomoframe.output.exports import export
    from tomoframe.output.loading import load
    from tomoframe.output.result import Result
    from tomoframe.protocols.estimator import (
        Estimate,
        Inverse,
        Map,
        ResolutionEstimator,
        Unknowns,
    )
    from tomoframe.protocols.kernel import Kernel
    from tomoframe.protocols.options import option
    from tomoframe.protocols.parameterization import Basis, Gradient, Parameterization, Survey
    from tomoframe.protocols.reader import Reader, Records
    from tomoframe.protocols.regularizer import Penalty, Regularizer
    from tomoframe.protocols.solver import Outline, Solver, Spectrum, State, Traits
    from tomoframe.registry.factory import create, register
    from tomoframe.registry.hooks import PROTOCOL_VERSIONS, Manifest, hookimpl
    from tomoframe.workflows.comparing import compare
    from tomoframe.workflows.estimating import estimate
    from tomoframe.workflows.inverting import run
    from tomoframe.workflows.predicting import predict
    from tomoframe.workflows.reading import read_data

# Names are imported on first use, so that listing plugins does not wait for numba or pandas.
_HOMES = {
    "data": ["Data"],
    "errors": ["InputError", "PluginError", "TomoframeWarning", "warn"],
    "geometry": ["Field", "Paths", "Points", "Segments", "Support"],
    "inversion.assembly": ["sensitivity"],
    "inversion.inverting": ["Solution"],
    "inversion.matrix": ["Sensitivity"],
    "inversion.solving": ["solve"],
    "jit": ["compiled"],
    "linalg": ["Problem"],
    "output.exports": ["export"],
    "output.loading": ["load"],
    "output.result": ["Result"],
    "protocols.estimator": ["Estimate", "Inverse", "Map", "ResolutionEstimator", "Unknowns"],
    "protocols.kernel": ["Kernel"],
    "protocols.options": ["option"],
    "protocols.parameterization": ["Basis", "Gradient", "Parameterization", "Survey"],
    "protocols.reader": ["Reader", "Records"],
    "protocols.regularizer": ["Penalty", "Regularizer"],
    "protocols.solver": ["Outline", "Solver", "Spectrum", "State", "Traits"],
    "registry.factory": ["create", "register"],
    "registry.hooks": ["PROTOCOL_VERSIONS", "Manifest", "hookimpl"],
    "workflows.comparing": ["compare"],
    "workflows.estimating": ["estimate"],
    "workflows.inverting": ["run"],
    "workflows.predicting": ["predict"],
    "workflows.reading": ["read_data"],
}

__all__ = [
    "PROTOCOL_VERSIONS", "Basis", "Data", "Estimate", "Field", "Gradient", "InputError", "Inverse",
    "Kernel", "Manifest", "Map", "Outline", "Parameterization", "Paths", "Penalty", "PluginError",
    "Points", "Problem", "Reader", "Records", "Regularizer", "ResolutionEstimator", "Result",
    "Segments", "Sensitivity", "Solution", "Solver", "Spectrum", "State", "Support", "Survey",
    "TomoframeWarning", "Traits", "Unknowns", "compare", "compiled", "create", "estimate", "export",
    "hookimpl", "load", "option", "predict", "read_data", "register", "run", "sensitivity", "solve",
    "warn",
]  # fmt: skip


def _import_on_first_use(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tomoframe")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"tomoframe.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'tomoframe' has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker should still catch a misspelt name
    __getattr__ = _import_on_first_use


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
