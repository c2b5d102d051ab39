"""Long tasks report here; whoever runs them decides whether anything is shown."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias

from tomoframe.runtime.errors import printable

Advance: TypeAlias = Callable[[int], None]
Display: TypeAlias = Callable[[str, int | None], AbstractContextManager[Advance]]

logger = logging.getLogger("tomoframe")
_display: ContextVar[Display | None] = ContextVar("display", default=None)


def task(title: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Open a task of `total` steps. The context gives a function that counts steps as done."""
    display = _display.get()
    return display(title, total) if display else nullcontext(lambda steps: None)


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    """Hand the tasks within the block to a display."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def stage(name: str, seconds: dict[str, float]) -> Iterator[None]:
    """Log a stage of a run, and add the time that it takes to `seconds`."""
    logger.info("Stage %s begins", name)
    began = time.perf_counter()
    yield
    taken = time.perf_counter() - began
    seconds[name] = round(seconds.get(name, 0.0) + taken, 3)
    logger.info("Stage %s took %.3f s", name, taken)


def reported_to(report: Callable[[str, int, int | None], object]) -> AbstractContextManager[None]:
    """Call a function with each task's title, steps done and total, as it starts and advances."""

    @contextmanager
    def display(title: str, total: int | None) -> Iterator[Advance]:
        done = 0

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            report(title, done, total)

        advance(0)
        yield advance

    return shown_by(display)


@contextmanager
def progress_shown() -> Iterator[None]:
    """Show bars on a terminal, and in a log a line for each stage."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn()
    counts = bars.MofNCompleteColumn(), bars.TimeElapsedColumn()
    live = bars.Progress(
        *columns, *counts, console=console, transient=True, disable=not console.is_terminal
    )

    told: set[str] = set()

    @contextmanager
    def display(title: str, total: int | None) -> Iterator[Advance]:
        if not (console.is_terminal or live.tasks or title in told):
            told.add(title)
            print(printable(f"{title}..."), file=sys.stderr, flush=True)
        task = live.add_task("  " * len(live.tasks) + title, total=total)
        try:
            yield lambda steps: live.advance(task, steps)
        finally:
            live.remove_task(task)

    with live, shown_by(display):
        yield
