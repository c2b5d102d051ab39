"""What tomoframe raises and warns with."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Control characters but the line feed, marks that reorder text, and bytes of a name that is not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""Return text with an escape in place of each character that could command a terminal.

    >>> print(printable("\x1b[2J"))
    \x1b[2J
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


class InputError(ValueError):
    """A mistake in a table, a recipe or an option. The message says how to mend it."""

    def __str__(self) -> str:
        return printable(super().__str__())


class PluginError(RuntimeError):
    """A plugin failed to load, or broke the rules of its protocol."""


class TomoframeWarning(UserWarning):
    """Something was left out, moved or assumed. The work goes on."""


class TomoframeNotice(TomoframeWarning):
    """A warning that only informs, and asks for no action."""


class Notice(str):
    """The text of a notice. It stays one when it is recorded and issued again."""


_record: ContextVar[list[str] | None] = ContextVar("record", default=None)
_is_held = ContextVar("is_held", default=False)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect the text of each warning, whether or not the user's filters show it."""
    messages: list[str] = []
    token = _record.set(messages)
    try:
        yield messages
    finally:
        _record.reset(token)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the text of each warning in place of issuing it."""
    token = _is_held.set(True)
    try:
        with recorded_warnings() as messages:
            yield messages
    finally:
        _is_held.reset(token)


def warn(message: str, *, notice: bool = False) -> None:
    """Issue a TomoframeWarning, which a run also keeps for its summary and report.

    A `notice` only informs, and is shown apart from the warnings that need action.
    """
    notice = notice or isinstance(message, Notice)
    message = Notice(printable(message)) if notice else printable(message)
    if (messages := _record.get()) is not None:
        if message in messages:  # a run may go through a stage more than once
            return
        messages.append(message)
    if _is_held.get():
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("tomoframe"):
        level, frame = level + 1, frame.f_back  # the caller's line says more than one of ours
    warnings.warn(message, TomoframeNotice if notice else TomoframeWarning, stacklevel=level)


def listed_warnings(messages: Iterable[str]) -> dict[str, list[str]]:
    """Return all the warnings of a run and those of them that are notices, for its summary."""
    distinct = dict.fromkeys(messages)
    notices = [str(text) for text in distinct if isinstance(text, Notice)]
    return {"warnings": list(map(str, distinct)), "notices": notices}


def unknown_name(what: str, name: object, valid: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the valid ones."""
    names = sorted(valid)
    close = difflib.get_close_matches(str(name), names, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {name!r}.{guess} Valid names: {', '.join(names) or 'none'}.")
