"""What tomoframe raises and warns with."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a table, a recipe or an option. The message says how to mend it."""


class PluginError(RuntimeError):
    """A plugin failed to load, or broke the rules of its protocol."""


class TomoframeWarning(UserWarning):
    """Something was left out, moved or assumed. The work goes on."""


def warn(message: str) -> None:
    warnings.warn(message, TomoframeWarning, stacklevel=3)


def unknown_name(what: str, name: object, valid: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the valid ones."""
    names = sorted(valid)
    close = difflib.get_close_matches(str(name), names, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {name!r}.{guess} Valid names: {', '.join(names) or 'none'}.")
