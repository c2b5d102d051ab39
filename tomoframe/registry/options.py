"""A plugin's options are the fields of its attrs class: check values against them."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import attrs

from tomoframe.runtime.errors import InputError, unknown_name

Built = TypeVar("Built")

_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def fields_of(cls: type) -> "dict[str, attrs.Attribute[Any]]":
    declared = attrs.fields(cls) if attrs.has(cls) else ()
    return {field.alias: field for field in declared if field.init}


def options_of(instance: object) -> dict[str, Any]:
    """Return the options from which an equal instance can be built."""
    return {key: getattr(instance, field.name) for key, field in fields_of(type(instance)).items()}


def build(cls: type[Built], options: Mapping[str, Any], owner: str) -> Built:
    """Return ``cls(**options)``, or raise an InputError that names `owner` and the option."""
    fields = fields_of(cls)
    try:
        hints = get_type_hints(cls)
    except NameError:  # a type that is imported only for type checkers
        hints = {}
    checked = {}
    for key, value in options.items():
        if key not in fields:
            raise unknown_name(f"option of {owner}:", key, fields)
        hint = hints.get(fields[key].name, Any) if fields[key].converter is None else Any
        try:
            checked[key] = _conform(value, hint)
        except (TypeError, OverflowError):
            raise InputError(f"{owner}: {key} is {value!r}; it must be {describe(hint)}.") from None
    for key, field in fields.items():
        if field.default is attrs.NOTHING and key not in options:
            raise InputError(f"{owner} needs the option {key}.")
    try:
        return cls(**checked)
    except (ValueError, TypeError) as fault:
        raise InputError(f"{owner}: {fault.args[0] if fault.args else repr(fault)}") from None


def describe(hint: Any) -> str:
    """Return in words what a type admits.

    >>> describe(int | Sequence[float] | None)
    'a whole number or a list, each a number'
    """
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(describe(choice) for choice in arguments if choice is not NoneType)
    if origin is Literal:
        return " or ".join(f'"{choice}"' for choice in arguments)
    if origin in (Sequence, list, tuple) and arguments:
        return f"a list, each {describe(arguments[0])}"
    return _NAMES.get(hint, getattr(hint, "__name__", str(hint)))


def _conform(value: Any, hint: Any) -> Any:
    """Return the value as the plain type, or raise TypeError. Types beyond TOML's pass unchecked."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        for choice in arguments:
            try:
                return _conform(value, choice)
            except TypeError:
                continue
        raise TypeError
    if origin in (Sequence, list, tuple) and arguments:
        if isinstance(value, str | Mapping):
            raise TypeError
        items = [_conform(item, arguments[0]) for item in value]
        return items if origin is list else tuple(items)
    if hint is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    if hint in (int, float):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
            raise TypeError
        if hint is int and not float(value).is_integer():
            raise TypeError
        return hint(value)
    if origin is Literal and not (isinstance(value, str | int) and value in arguments):
        raise TypeError
    if hint in (bool, str, NoneType) and not isinstance(value, hint):
        raise TypeError
    return value
