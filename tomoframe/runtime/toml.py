"""Parse TOML, and refuse what is too large or too deep to be a recipe."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from tomoframe.runtime.errors import InputError

MOST_BYTES = 2**24
MOST_LEVELS = 16
MOST_VALUES = 500_000
_MOST_KEY_PARTS = 50_000
_MOST_LINES = 1_000_000
_LONGEST_NUMBER = 300  # digits
_ENDLESS = 10**_LONGEST_NUMBER

# No closing quote is required, so that a missing one cannot make the search quadratic.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_DEEP_KEY = re.compile(rf"\.(?:[^\S\n]*+[\w-]++[^\S\n]*+\.){{{MOST_LEVELS - 1}}}")
_KEY = re.compile(r"(?:^|[{,])[^\n{,=\[]*+=|^[^\S\n]*+\[[^\n,\]]*+\]", re.MULTILINE)


def parse_toml(text: str, most_values: int | None = MOST_VALUES) -> dict[str, Any]:
    """Return the tables of a TOML text.

    Raises InputError if it passes a limit, and another ValueError if it is not TOML. With no
    `most_values` only the depth is limited: a result's own recipe may hold a matrix's data.
    """
    if most_values is None:
        _require_short_keys(_without_text(text))
    else:
        _require_small(text, most_values)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise _too_deep("it") from None
    require_shallow(tables.items())
    return tables


def _require_small(text: str, most_values: int) -> None:
    """Count before parsing, since tomllib's time and memory grow as the square of a key's parts."""
    _require_at_most(len(text), MOST_BYTES, "characters")
    _require_at_most(text.count("\n"), _MOST_LINES, "lines")
    bare = _without_text(text)
    _require_short_keys(bare)
    _require_at_most(bare.count(",") + bare.count("["), most_values, "values")
    parts = sum(key.count(".") + 1 for key in _KEY.findall(bare))
    _require_at_most(parts, _MOST_KEY_PARTS, "keys")


def _without_text(text: str) -> str:
    """Return TOML with a letter in place of each string and comment, and its lines in place."""
    return _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)


def _require_short_keys(bare: str) -> None:
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise _too_deep(f"the key in line {line}")


def _require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"it has {count:,} {what}, and the limit is {limit:,}. Keep long lists in files of "
            "their own, and split a large sweep."
        )


def require_shallow(items: Iterable[tuple[Any, Any]]) -> None:
    """Raise InputError if a dotted key or its value nests too deeply, or holds an endless number."""
    for key, value in items:
        level = [value]
        for _ in range(MOST_LEVELS - str(key).count(".")):
            if any(isinstance(v, int) and abs(v) >= _ENDLESS for v in level):
                raise InputError(
                    f"{shortened(key)} holds a number of over {_LONGEST_NUMBER} digits. Lower it."
                )
            # By identity, since a list from Python may hold itself.
            nests = {id(v): v for v in level if isinstance(v, dict | list | tuple)}.values()
            level = [v for n in nests for v in (n.values() if isinstance(n, Mapping) else n)]
            if not level:
                break
        if level:
            raise _too_deep(shortened(key))


def _too_deep(what: str) -> InputError:
    return InputError(
        f"{what} is nested too deeply: the limit is {MOST_LEVELS} levels of dotted parts, tables "
        "and lists. Write keys such as parameterization.size."
    )


def shortened(value: object) -> str:
    """Return a key or value as text that is short enough for a message."""
    text = str(value)
    return text if len(text) <= 60 else f"{text[:60]}…"
