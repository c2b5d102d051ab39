"""Nothing that users rely on may disappear. To record what has been added, run this file."""

import inspect
import runpy
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name

import attrs
from hatchling.builders.wheel import WheelBuilder

import tomoframe as tf
from support import matrix
from support import surface as surface_table
from tomoframe.recipe.migrations import RENAMED
from tomoframe.recipe.tables import SECTIONS
from tomoframe.registry.discovery import installed
from tomoframe.registry.hooks import CORE_KEYS
from tomoframe.registry.options import fields_of

ROOT = Path(__file__).parents[1]
PROMISED = Path(__file__).with_name("public_api.txt")
REFERENCE = runpy.run_path(ROOT / "docs/reference.py")


def arguments(name, function):
    """An argument's place counts if it may be given by position, and so does its having a default."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            by_position = argument.kind in (
                argument.POSITIONAL_ONLY,
                argument.POSITIONAL_OR_KEYWORD,
            )
            optional = "" if argument.default is argument.empty else "=..."
            yield f"{name}({f'{place}: ' * by_position}{argument.name}{optional})"


def names_in(name, value):
    yield name
    if inspect.isfunction(value):
        yield from arguments(name, value)
    elif inspect.isclass(value):
        ours = [cls for cls in value.__mro__ if cls.__module__.startswith("tomoframe")]
        has_constructor = attrs.has(value) or hasattr(value, "_fields") or "__init__" in vars(value)
        is_protocol = getattr(value, "_is_protocol", False)
        if (
            ours
            and has_constructor
            and not is_protocol
            and value.__name__ not in REFERENCE["BUILT_BY_THE_CORE"].split()
        ):
            yield from arguments(name, value)
        members = {key for cls in ours for key in vars(cls) if not key.startswith("_")}
        for key in members - set(REFERENCE["INTERNAL"].get(value.__name__, "").split()):
            member = getattr(value, key)
            yield from names_in(f"{name}.{key}", getattr(member, "__func__", member))


def surface():
    for module, names in REFERENCE["exported"]():
        yield from (f"{module.__name__}.{key}" for key in module.__all__)
        for key in names:
            yield from names_in(f"{module.__name__}.{key}", getattr(module, key))
    for name, command in REFERENCE["commands"]():
        yield from (
            f"$ {name} {flag}".strip()
            for flag in ["", *(f for p in command.params for f in p.opts if f[0] == "-")]
        )
    yield from (f"[{section}]" for section in SECTIONS)
    yield from (f"[{section}] {key}" for section, key in RENAMED)  # which are migrated
    for section, keys in [
        *CORE_KEYS.items(),
        *((s, fields_of(c)) for s, c in REFERENCE["SECTIONS"].items()),
    ]:
        yield from (f"[{section}] {key}" for key in keys)
    for (kind, name, _, target, *_), package, *_ in installed().listings:
        if package == "tomoframe":
            yield f"{kind} {name} is {target}"
            yield from (
                f"{kind} {name}: {key}" for key in REFERENCE["settable"](resolve_name(target))
            )


def test_nothing_promised_is_gone():
    assert sorted(set(PROMISED.read_text().splitlines()) - set(surface())) == []


def test_all_that_is_public_is_recorded():
    assert sorted(set(surface()) - set(PROMISED.read_text().splitlines())) == []


def test_a_sensitivity_has_its_attributes():
    """They are set on the instance, where `surface` does not look."""
    names = ["unknowns", "data", "reference", "delays", "source_derivatives", "rejected", "notices"]
    assert set(names) <= set(vars(matrix(surface_table((0, 0, 10, 10)))))


def test_every_package_says_that_it_is_typed():
    assert all(
        (folder / "py.typed").exists()
        for folder in (ROOT / "tomoframe", *ROOT.glob("plugins/tomoframe_*"))
    )


def test_the_wheel_has_the_stub_that_lists_the_names():
    shipped = {file.distribution_path for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    assert str(Path("tomoframe/__init__.pyi")) in shipped


def test_the_version_is_that_of_the_package():
    assert tf.__version__ == version("tomoframe")


if __name__ == "__main__":
    earlier = PROMISED.read_text().splitlines() if PROMISED.exists() else []
    PROMISED.write_text("\n".join(sorted({*earlier, *surface()})) + "\n")
