"""How a check states its rule."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats
from tomoframe.protocols.members import OPTIONAL
from tomoframe.registry.options import fields_of
from tomoframe.runtime.errors import InputError

_WORDS_OF_THEIR_OWN = (
    "trace",
    "integral",
    "integrals",
    "cell_sizes",
    "field",
    "grids",
    "samples",
    "values",
)

Case = TypeVar("Case")
Outcome = TypeVar("Outcome")


class ConformanceError(AssertionError):
    """A plugin broke a rule of its protocol."""


# What a check is trying, for the message should it fail. Checks try their smallest cases first.
example: ContextVar[str] = ContextVar("example", default="")


def require(condition: object, rule: str) -> None:
    if not condition:
        raise ConformanceError(rule)


def require_no_misspelling(kind: str, plugin: object) -> None:
    """Fail if a member is all but named like an optional one, which the core would pass over."""
    absent = [name for name in OPTIONAL[kind] if not hasattr(type(plugin), name)]
    absent = [name for name in absent if name not in getattr(plugin, "__dict__", ())]
    for name in set(dir(plugin)) - {
        *fields_of(type(plugin)),
        *OPTIONAL[kind],
        *_WORDS_OF_THEIR_OWN,
    }:
        for meant in difflib.get_close_matches(name, absent, 1, 0.8) * (name[0] != "_"):
            raise ConformanceError(
                f"The core passes over `{name}`. If `{meant}` is meant, rename it"
            )


def dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)


def require_close(found: Any, expected: Any, rule: str, tolerance: float = 1e-9) -> None:
    """Compare in norm, relative to the larger of the two."""
    found, expected = dense(found), dense(expected)
    require(found.shape == expected.shape, f"{rule}: shape {found.shape}, not {expected.shape}")
    size = max(float(np.linalg.norm(found)), float(np.linalg.norm(expected)), 1e-300)
    error = np.linalg.norm(found - expected) / size
    if not error <= tolerance:
        worst = np.unravel_index(np.abs(found - expected).argmax(), found.shape)
        where = f" at {list(map(int, worst))}" if worst else ""
        raise ConformanceError(
            f"{rule}. It gives {found[worst]:.6g}{where} for {expected[worst]:.6g}, and is off by "
            f"{error:.2g} of the size where {tolerance:g} is allowed"
        )


def served(
    attempt: Callable[[Case], Outcome],
    cases: Iterable[Case],
    what: str,
    describe: Callable[[Case], str] = repr,
) -> Iterator[tuple[Case, Outcome]]:
    """Yield the cases that a plugin does not refuse. It may refuse some, but not all."""
    refusals, count = [], 0
    for case in cases:
        example.set(describe(case))
        try:
            outcome = attempt(case)
        except InputError as refusal:
            refusals.append(str(refusal))
        else:
            count += 1
            yield case, outcome
    example.set("")
    require(count, f"It must serve at least one {what}, but refused all: {' '.join(set(refusals))}")
