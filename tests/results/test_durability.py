"""Results survive kills, full disks and Ctrl-C, and files stay data."""

import csv
import gzip
import itertools
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy import sparse

import tomoframe as tf
from support import command
from tomoframe.analysis import rms_profile
from tomoframe.results.folders import ResultFolder

V1 = Path(__file__).parents[1] / "formats/v1"
NO_HANG = 120  # seconds
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, locks and limits")


@pytest.fixture(scope="module")
def result():
    return tf.load(V1 / "result")


@pytest.fixture
def out(tmp_path):
    """An earlier result, with a file of the user's in it."""
    shutil.copytree(V1 / "result", tmp_path / "out")
    (tmp_path / "out/notes.txt").write_text("mine")
    return tmp_path / "out"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def child(program, *arguments):
    """Run Python in a process group of its own, with its output and errors in one pipe."""
    process = subprocess.Popen(
        [sys.executable, "-u", "-c", program, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        bufsize=1,
        start_new_session=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )

    def end():
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

    watchdog = threading.Timer(NO_HANG, end)
    watchdog.start()
    with process:
        try:
            yield process
        finally:
            watchdog.cancel()
            end()


# Only saving touches the folder, so each run is a fork that starts there and imports nothing.
# Its number goes into several files, which shows if old and new ones are mixed. Half are
# killed by the clock, and half at a step on the file system, to reach the brief move on any machine.
KILLER = """
import os, signal, sys, time
from attrs import evolve
import tomoframe as tf

out = sys.argv[1]
first = tf.load(out)

def save(number, fatal_step=None):
    global steps, fatal
    steps, fatal = -float("inf"), fatal_step
    evolve(
        first,
        x=first.x * 0 + number,
        model=first.model.assign_attrs(run=number),
        residuals=first.residuals.assign(run=number),
        summary=first.summary | {"run": number},
    ).save(out, report=False)

def count_step(event, arguments):
    global steps
    if event == "open" and steps < 0 and str(arguments[0]).endswith("recipe.toml"):
        steps = 0  # the first write; the steps before it depend on what earlier kills left
    if event == "open" or event.startswith(("os.", "shutil.")):
        steps += 1
        if steps == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

save(0)
sys.addaudithook(count_step)
began = time.perf_counter()
save(0)
seconds, all_steps = time.perf_counter() - began, steps
for number, share in enumerate(map(float, sys.stdin), start=1):
    by_clock = number % 2
    if not (pid := os.fork()):
        save(number, None if by_clock else 1 + int(share * all_steps))
        os._exit(0)
    if by_clock:
        time.sleep(share * seconds)
        os.kill(pid, signal.SIGKILL)
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_thirty_killed_runs_leave_the_old_result_or_the_new(out, result):
    standing, outcomes = 0, []
    with child(KILLER, out) as killer:
        for number, share in enumerate(np.random.default_rng(0).uniform(0, 1.2, 30), start=1):
            print(share, file=killer.stdin)
            status = int(killer.stdout.readline())
            found = tf.load(out)
            (run,) = {found.summary["run"], found.model.run, *found.x, *found.residuals["run"]}
            assert (run, status) in [(standing, -9), (number, -9), (number, 0)]
            assert (out / "notes.txt").read_text() == "mine"
            outcomes.append("old" if run == standing else "new" if status else "finished")
            standing = run
    print(outcomes)
    assert {"old", "new"} <= set(outcomes)
    result.save(out, report=False)
    assert list(out.parent.iterdir()) == [out] and not list(out.glob(".*"))


@pytest.mark.parametrize("moved", range(8))
def test_a_move_cut_short_is_read_as_the_new_result_and_finished_later(out, result, moved):
    replace, count = os.replace, itertools.count()

    def failing(*paths):
        if next(count) >= moved:
            raise OSError("cut short")
        replace(*paths)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", failing)
        model = result.model.assign(dvp=result.model["dvp"].copy(data=result.model["dvp"] * 0 + 3))
        evolve(result, x=result.x + 1, model=model, stations=None).save(out, report=False)
    before, found = contents(out), tf.load(out)
    assert (found.x == result.x + 1).all() and found.stations is None
    assert rms_profile(out).values == pytest.approx(3)
    assert contents(out) == before
    evolve(found, x=result.x + 2).save(out, report=False)
    assert (tf.load(out).x == result.x + 2).all()
    assert not list(out.glob(".*")) and not (out / "stations.csv").exists()


def test_a_reader_never_sees_a_mixture(out, result):
    def save(number):
        marked = result.residuals.assign(run=number)
        evolve(result, x=result.x * 0 + number, residuals=marked).save(out, report=False)

    program = "import sys, tomoframe as tf\nfor _ in sys.stdin:\n r = tf.load(sys.argv[1])\n"
    save(0)
    with child(program + " print(len({*r.x, *r.residuals['run']}))", out) as reader:
        for number in range(1, 20):
            print("\n\n", file=reader.stdin)
            save(number)
            assert [reader.stdout.readline() for _ in range(3)] == ["1\n"] * 3


FULL_DISK = """
import resource, sys
from pathlib import Path
import numpy as np
from attrs import evolve
import tomoframe as tf
from tomoframe.results.files import new_file

out = Path(sys.argv[1])
result = tf.load(out)
result = evolve(
    result, x=np.zeros(10_000), residuals=result.residuals.sample(2000, replace=True)
)

def one_file():
    with new_file(out / "notes.txt") as scratch:
        scratch.write_bytes(bytes(10**6))

# These run out in recipe.toml, model.nc twice, solution.npz and residuals.csv.
for room in (0, 2_000, 20_000, 70_000, 200_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    for write in (lambda: result.save(out, report=False), one_file):
        try:
            write()
        except tf.InputError as fault:
            print(fault)
"""


@posix
def test_a_full_disk_leaves_the_earlier_result(out):
    before = contents(out.parent)
    with child(FULL_DISK, out) as process:
        said = process.communicate()[0].splitlines()
    assert (process.returncode, len(said)) == (0, 10), said
    assert all(line.startswith(f"Cannot write {out}") for line in said)
    assert all(line.endswith("Any earlier result there is intact.") for line in said[::2])
    assert "the disk may be full" in said[2]
    assert contents(out.parent) == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("thesis.tex", "mine"),
        (".hidden", ""),
        ("model.nc", "mine"),
        ("summary.json", '{"format": "another program", "format_version": 1}'),
        ("summary.json", '["tomoframe result"]'),
        ("summary.json", "{"),
    ],
)
def test_a_foreign_folder_is_never_overwritten(tmp_path, result, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(tf.InputError, match="not a tomoframe result"):
        result.save(tmp_path)
    outcome = command("invert", V1 / "recipe.toml", "-o", tmp_path)
    assert outcome.exit_code == 2
    assert outcome.stderr.startswith("Error")  # before any work
    assert contents(tmp_path) == {tmp_path / name: text.encode()}


def test_nor_is_one_that_appears_during_the_save(tmp_path):
    out = tmp_path / "out"
    with pytest.raises(tf.InputError, match="not a tomoframe"), ResultFolder(out).saving([]) as new:
        (new / "model.nc").write_text("ours")
        (out / "model.nc").write_text("mine")
    assert contents(tmp_path) == {out: False, out / "model.nc": b"mine"}


@posix
def test_users_files_and_links_stay(out, result):
    (out / "figures").mkdir()
    (out / "figures/model.nc").write_text("mine")
    (out / "dangling").symlink_to("nowhere")
    (link := out.with_name("latest")).symlink_to(out)
    evolve(result, x=result.x + 1).save(link, report=False)
    assert (tf.load(out).x == result.x + 1).all()
    assert (out / "notes.txt").read_text() == (out / "figures/model.nc").read_text() == "mine"
    assert link.is_symlink() and (out / "dangling").is_symlink()
    assert set(out.parent.iterdir()) == {out, link}


# A shell's background jobs inherit a SIGINT that is ignored.
AT_A_TERMINAL = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
INVERT = "from tomoframe.cli import main; main()"
SLOW_REPORT = """
import sys, time, types
def render_report(*arguments):
    print("Drawing...")
    time.sleep(1000)
sys.modules["tomoframe.results.pages.report"] = types.SimpleNamespace(render_report=render_report)
"""
# This is one call into C, during which Python runs no handler.
COMPILED = """
import hashlib, threading
from tomoframe.cli.interrupts import ended_by_ctrl_c
with ended_by_ctrl_c():
    threading.Timer(0.2, print, ["Busy..."]).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 6400)
"""
ENDLESS = ["--set", "solver.tol=0", "--set", "solver.max_iter=1000000000"]


@posix
@pytest.mark.parametrize(
    ("program", "options", "cue"),
    [
        (INVERT, ENDLESS, "Solving"),
        (SLOW_REPORT + INVERT, [], "Drawing"),
        (COMPILED, [], "Busy"),
    ],
    ids=["solving", "writing", "compiled"],
)
def test_ctrl_c_ends_cleanly(out, program, options, cue):
    before = contents(out.parent)
    arguments = "invert", V1 / "recipe.toml", "-o", out, *options
    with child(AT_A_TERMINAL + program, *arguments) as process:
        assert f"{cue}...\n" in process.stdout
        process.send_signal(signal.SIGINT)
        assert (process.stdout.read(), process.wait()) == ("Interrupted.\n", 130)
    assert contents(out.parent) == before


class Touch:
    """Makes a file if it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("bare", [False, True], ids=["in an array", "bare"])
@pytest.mark.parametrize("name", ["A.npz", "d.npy", "out/solution.npz", "out/basis.npz"])
def test_a_pickle_is_refused(out, monkeypatch, name, bare):
    monkeypatch.chdir(out.parent)
    sparse.save_npz("A.npz", sparse.eye_array(1, format="csr"))
    np.save("d.npy", [1.0])
    objects = np.array([Touch(out / "ran")])
    if bare:
        Path(name).write_bytes(pickle.dumps(objects))
    elif name == "d.npy":
        np.save(name, objects)
    else:
        np.savez(name, **dict(np.load(name)) | {"x": objects, "data": objects})
    with pytest.raises(tf.InputError, match=Path(name).name):
        tf.load(out) if "/" in name else tf.run({"data": {"path": "A.npz", "rhs": "d.npy"}})
    assert not (out / "ran").exists()


def test_a_newer_format_is_refused_by_name(out):
    (out / "summary.json").write_text('{"format": "tomoframe result", "format_version": 2}')
    with pytest.raises(tf.InputError, match=r"format_version 2.*version 1\. Upgrade"):
        tf.load(out)
    (out / "recipe.toml").write_text('format_version = 3\n[unheard_of]\nkey = "value"')
    with pytest.raises(tf.InputError, match=r"format_version.* 3.*[Uu]pgrade"):
        tf.run(out / "recipe.toml")


@pytest.mark.parametrize("damage", ["missing", "empty", "cut"])
@pytest.mark.parametrize(
    "name",
    [
        *("summary.json", "model.nc", "estimates.nc", "solution.npz", "basis.npz"),
        *("residuals.csv", "rejected.csv", "events.csv", "stations.csv"),
    ],
)
def test_a_damaged_file_is_named(out, name, damage):
    content = (out / name).read_bytes()
    (out / name).unlink()
    if damage != "missing":
        (out / name).write_bytes(content[: len(content) // 2 if damage == "cut" else 0])
    with pytest.raises(tf.InputError, match=f"{name} is (missing|damaged)"):
        tf.load(out)


def test_a_missing_recipe_is_named(out):
    (out / "recipe.toml").unlink()
    with pytest.raises(tf.InputError, match=r"recipe\.toml is missing"):
        tf.load(out)


def test_a_version_1_result_opens_whole(result):
    summary = json.loads((V1 / "result/summary.json").read_text())
    assert summary["format_version"] == 1
    assert (len(result.residuals), len(result.events), len(result.stations)) == (79, 8, 10)
    assert result.events["event"][7] == "007"
    assert result.rejected["line"].tolist() == [9]
    assert list(result.estimates) == ["covariance"]
    assert {"dvp", "coverage", "std"} <= set(result.model)
    assert result.unknowns[0].basis.n_unknowns == len(result.x) == summary["unknowns"]
    found = tf.predict(V1 / "result", V1 / "picks.csv")["predicted_s"].dropna()
    np.testing.assert_allclose(found, result.residuals["structure_s"], atol=1e-5)


@pytest.mark.parametrize("recipe", ["recipe.toml", "result/recipe.toml"])
def test_a_version_1_recipe_gives_the_same_model(result, recipe):
    np.testing.assert_allclose(tf.run(V1 / recipe).x, result.x, atol=1e-5)


MARKUP = "<script>alert(1)</script>"
NAMES = ["=1+1", "+A1", "-A1", "@SUM(1)", "'=x", "a;=1", 'a,"b"', MARKUP, r"$\x$", "NA"]


def test_users_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picks = pd.read_csv(V1 / "picks.csv").assign(**{"=note": "=A1", MARKUP: " =A1"})
    picks["event"] = [NAMES[number] for number in picks["event"]]
    picks["station"] = [NAMES[number] for number in pd.factorize(picks["station"])[0]]
    picks.loc[0, "phase"] = MARKUP
    picks[:40].to_csv("=picks.csv", index=False)
    changes = {"data.path": [tmp_path / "=picks.csv", picks[40:]], "title": MARKUP}
    result = tf.run(V1 / "recipe.toml", changes | {"description": MARKUP + "{{ 6 * 7 }}"})
    result.save("out")
    assert command("predict", "out", "=picks.csv", "-o", "out/predicted.csv").exit_code == 0

    page = Path("out/report.html").read_text()
    assert "<script" not in page
    assert "&lt;/script&gt;{{ 6 * 7 }}" in page
    tables = list(Path("out").glob("*.csv*"))
    assert len(tables) == 6
    for path in tables:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
            for cell in {cell.strip() for row in csv.reader(file) for cell in row}:
                if cell.startswith(tuple("=+-@")):
                    float(cell)
    loaded = tf.load("out")
    assert set(loaded.stations["station"]) == set(NAMES)
    for name in ("residuals", "rejected", "events", "stations"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(result, name), check_dtype=False
        )
