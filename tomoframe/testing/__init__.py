"""Conformance checks for plugins. Strategies for hypothesis are in `tomoframe.testing.strategies`.

With pytest, each rule becomes a named case::

    @pytest.mark.parametrize("check", checks_for(MySolver()), ids=str)
    def test_conformance(check):
        check()
"""

from tomoframe.testing.linear_cases import LinearCase, check_minimiser
from tomoframe.testing.rules import ConformanceError
from tomoframe.testing.suite import Check, check_plugin, checks_for

__all__ = [
    "Check",
    "ConformanceError",
    "LinearCase",
    "check_minimiser",
    "check_plugin",
    "checks_for",
]
