"""How a plugin declares an option."""

from typing import Any

import attrs


def option(default: Any, help: str, *, path: bool = False, **settings: Any) -> Any:
    """Return an attrs field with a line of help. Other settings go to `attrs.field`.

    With `path`, a value in a recipe that names a file or a result is taken as relative to the recipe.
    """
    return attrs.field(default=default, metadata={"help": help, "path": path}, **settings)
