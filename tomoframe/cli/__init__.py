"""The command line."""

from tomoframe.cli.commands import main

__all__ = ["main"]
