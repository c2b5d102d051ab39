"""Run a command on all the ranks that mpiexec has started, with one voice and one fate."""

import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from tomoframe.cli.terminal import progress_shown
from tomoframe.errors import InputError, PluginError, TomoframeWarning
from tomoframe.team import Team, launched_team

_SECONDS_TO_WAIT = 3.0
_SECONDS_TO_FORWARD = 1.0  # on an abort, mpiexec drops the output that it has not yet passed on


@contextmanager
def on_all_ranks() -> Iterator[Team]:
    """Only the first rank shows progress and warnings. If any rank fails, all end."""
    team = launched_team()
    quiet = warnings.catch_warnings(action="ignore", category=TomoframeWarning)
    with _failing_together(team), progress_shown() if team.rank == 0 else quiet:
        yield team


@contextmanager
def _failing_together(team: Team) -> Iterator[None]:
    if team.size == 1:
        yield
        return
    failed = team.comm.Dup()  # of its own, so that it is never matched with a sum
    try:
        yield
    except Exception as fault:
        status = 2 if isinstance(fault, InputError | MemoryError) else 1
        meeting, deadline = failed.Ibarrier(), time.monotonic() + _SECONDS_TO_WAIT
        while not (together := meeting.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
        if together and team.rank == 0:
            raise
        if together:
            raise SystemExit(status) from None
        if not isinstance(fault, InputError | PluginError):
            traceback.print_exc()
        click.echo(f"Error on rank {team.rank}: {fault}", err=True)
        sys.stderr.flush()
        time.sleep(_SECONDS_TO_FORWARD)
        team.comm.Abort(status)
