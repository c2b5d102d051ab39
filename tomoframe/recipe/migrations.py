"""Bring the keys of a recipe from an earlier release up to date."""

from typing import Any

FORMAT_VERSION = 2
# Each key that has moved, as its old section and name, and its new.
RENAMED = {("location", "iterations"): ("nonlinear", "steps")}
NEW_SECTIONS = {section for section, _ in RENAMED.values()}


def migrated(tables: dict[str, Any]) -> dict[str, Any]:
    """Return a recipe's tables with each renamed key under its new name, whatever their version.

    >>> migrated({"location": {"method": "project", "iterations": 3}})
    {'location': {'method': 'project'}, 'nonlinear': {'steps': 3}}
    """
    tables = dict(tables)
    for (old_section, old), (section, key) in RENAMED.items():
        if old in tables.get(old_section, {}):
            tables[old_section] = dict(tables[old_section])
            tables[section] = tables.get(section, {}) | {key: tables[old_section].pop(old)}
    if tables.get("format_version") == 1:
        tables = _with_released_rule(tables)
    return tables


def _with_released_rule(value: Any) -> Any:
    """Return tables in which the weight "auto" is the rule that it stood for in version 1."""
    if isinstance(value, list):
        return [_with_released_rule(item) for item in value]
    if not isinstance(value, dict):
        return value
    is_auto = isinstance(weight := value.get("weight"), str) and weight == "auto"
    inner = {
        key: item if key == "data" else _with_released_rule(item) for key, item in value.items()
    }
    return inner | ({"weight": "one-se"} if is_auto else {})
