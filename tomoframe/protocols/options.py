"""How a plugin declares an option."""

from typing import Any, get_args

import attrs

from tomoframe.runtime.errors import PluginError, unknown_name


def option(default: Any, help: str, *, path: bool = False, **settings: Any) -> Any:
    """Return an attrs field with a line of help. Other settings go to `attrs.field`.

    With `path`, a value in a recipe that names a file or a result is taken as relative to the recipe.
    """
    return attrs.field(default=default, metadata={"help": help, "path": path}, **settings)


def among_its_literals(owner: object, attribute: "attrs.Attribute[Any]", value: object) -> None:
    """Validate a field whose type is a Literal, for those who run no type checker."""
    if value not in (valid := get_args(attribute.type)):
        raise PluginError(unknown_name(f"{type(owner).__name__}.{attribute.name}", value, valid))
