"""How warnings, errors and progress reach the terminal."""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from tomoframe.cli.interrupts import ended_by_ctrl_c
from tomoframe.runtime.errors import (
    InputError,
    PluginError,
    TomoframeNotice,
    TomoframeWarning,
    printable,
)


def say(text: object, err: bool = False) -> None:
    """Print a line in which no character can command the terminal."""
    click.echo(printable(str(text)), err=err)


class Commands(click.Group):
    """Prints warnings and expected errors as plain lines, and sets the exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        with ended_by_ctrl_c(), _collecting_seldom(), warnings.catch_warnings():
            warnings.simplefilter("always", TomoframeWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except (InputError, PluginError) as fault:
                say(f"Error: {fault}", err=True)
                ctx.exit(2 if isinstance(fault, InputError) else 1)
            except click.UsageError as fault:
                if (text := fault.format_message()) == printable(text):
                    raise
                raise click.UsageError(printable(text), fault.ctx) from None
            except MemoryError as fault:
                detail = f" ({fault})" if str(fault) else ""
                say(
                    f"Error: Out of memory{detail}. Use a coarser parameterization, an iterative "
                    "solver or a lower run.memory.",
                    err=True,
                )
                ctx.exit(2)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Run the garbage collector less often.

    Searching the libraries' objects for cycles, as they load and at exit, takes over a second.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    # Through sys.stderr as it now is, which the progress bars redirect.
    label = "Note" if isinstance(message, TomoframeNotice) else "Warning"
    print(printable(f"{label}: {message}"), file=sys.stderr)
