"""Time several rivals in turn, so that a change in the machine's load touches them all alike."""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import tomoframe as tf

TOMOFRAME = Path(sys.executable).with_name("tomoframe")
# A child's peak memory starts from its parent's, so a small process stands between.
_WATCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
MANTLE_PHASES = ("S", "SS", "ScS", "SKS")


def real_files(*names):
    if "TOMOFRAME_DATA" not in os.environ:
        sys.exit("Set TOMOFRAME_DATA to the folder of real data; see CONTRIBUTING.md.")
    warnings.simplefilter("ignore", tf.TomoframeWarning)
    return [Path(os.environ["TOMOFRAME_DATA"], name) for name in names]


def real_data(*names):
    return tf.read_data(real_files(*names))


def mantle_files():
    return real_files(*(f"ritsema/{phase}.csv.gz" for phase in MANTLE_PHASES))


def mantle_data():
    return tf.read_data(mantle_files())


@contextmanager
def one_thread():
    before = os.environ.get("TOMOFRAME_THREADS", "")
    os.environ["TOMOFRAME_THREADS"] = "1"
    try:
        yield
    finally:
        os.environ["TOMOFRAME_THREADS"] = before


def race(*rivals, rounds=3):
    """Return the median seconds of each function, and what each returned."""
    seconds, outcomes = [[] for _ in rivals], [None] * len(rivals)
    for _ in range(rounds):
        for i, rival in enumerate(rivals):
            began = time.perf_counter()
            outcomes[i] = rival()
            seconds[i].append(time.perf_counter() - began)
    return [statistics.median(times) for times in seconds], outcomes


def measured(*words, **environment):
    """Run a program, and return its seconds, its peak resident bytes and what it printed."""
    command = [sys.executable, "-c", _WATCHER, *map(str, words)]
    outcome = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert outcome.returncode == 0, outcome.stderr
    seconds, peak = map(float, outcome.stdout.split()[-2:])
    return seconds, peak * (1 if sys.platform == "darwin" else 1024), outcome.stdout


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def judge(statement, holds):
    print(f"{statement}: {'met' if holds else 'MISSED'}", flush=True)
    return bool(holds)


def report(work, ours, peer, theirs, target):
    """Print one line of the table, and return whether the target is met."""
    ratio = theirs / ours
    times = f"{work}: {ours * 1e3:.4g} ms; {peer}: {theirs * 1e3:.4g} ms"
    return judge(f"{times}; ratio {ratio:,.2f}, target {round(target, 2):,g}", ratio >= target)
