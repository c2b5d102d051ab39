"""Real MPI ranks. Run as a script, this file is what each of them does."""

import json
import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from attrs import frozen

import tomoframe as tf
from support import body_survey, command
from tomoframe.recipe.consensus import require_same_recipe
from tomoframe.runtime import threads
from tomoframe.runtime.communicator import ALONE
from tomoframe.runtime.errors import recorded_warnings
from tomoframe.testing.ranks import on_two_ranks as on_two_threads

MPIEXEC = Path(sys.executable).with_name("mpiexec")
needs_mpi = pytest.mark.skipif(not MPIEXEC.exists(), reason="the mpich package is not installed")

TABLE = body_survey(300).assign(event=np.arange(300) // 10, station=np.arange(300) % 7, sigma_s=0.5)
TABLE.loc[[5, 205], "phase"] = "Pxyz"
SHOT, GEOPHONE = np.mgrid[1:50:12, :50:5].reshape(2, -1)
LINE = pd.DataFrame({"sx": SHOT, "sy": 0, "rx": GEOPHONE, "ry": 0, "sigma_s": 1e-3})
LINE["t_s"] = np.abs(SHOT - GEOPHONE) ** 0.7 / 400
RECIPE = {
    "data": TABLE,
    "parameterization": {"size": 45.0, "layers": 2},
    "regularizer": {"weight": 1e6},
    "solver": {"tol": 1e-10},
}
CHANGES = {
    "auto": {"regularizer.weight": "auto"},
    "lsmr": {"solver": "lsmr", "outliers.method": "huber"},
    "cg from disk": {"solver": "cg", "run.memory": "1kB"},
    "sirt": {"solver": "sirt", "solver.max_iter": 30},
    "averaged sirt": {"solver": "sirt", "solver.averaged": True, "solver.max_iter": 30},
    "project": {"location.method": "project", "location.stations": True, "location.depth_km": 9.0},
    "joint": {
        "location.method": "joint",
        "location.horizontal_km": 9.0,
        "location.depth_km": 9.0,
        "location.time_s": 1.0,
    },
    "estimators": {
        "estimator": "checkerboard,monte-carlo,covariance,sola",
        "estimator.monte-carlo.realisations": 16,
    },
    "relocated beside t*": {
        "data.path": [TABLE, TABLE[::2].rename(columns={"dt_s": "dtstar_s"})],
        "location": {"method": "project", "horizontal_km": 9.0, "depth_km": 9.0},
        "nonlinear.steps": 2,
    },
    "bent rays": {
        "data.path": LINE,
        "parameterization": {"name": "grid", "size": 4.0},
        "regularizer.weight": 30,
        "nonlinear.steps": 2,
    },
    "one event": {"data.path": TABLE[:10]},
}


def outcomes(comm=None):
    found = {}
    for name, change in CHANGES.items():
        result = tf.run(RECIPE, change, comm=comm)
        found |= {f"{name} {key}": values.to_numpy() for key, values in result.model.items()}
        found[f"{name} residuals"] = result.residuals[["reference_s", "residual_s"]].to_numpy()
        found[f"{name} rejected"] = result.rejected["line"].to_numpy()
    return found


@frozen
class Parochial:
    """Takes a NumPy norm, which sees the rows of one rank."""

    traits = tf.Traits(needs="products", reaches="none")

    def iterate(self, problem):
        yield tf.State(x=problem.adjoint(problem.rhs) / np.linalg.norm(problem.rhs))


def differing_copies(ranks):
    """The last rank alone is given something else, and every rank must refuse."""
    is_last = ranks.rank == ranks.size - 1
    for change, message in [
        ({"data.path": TABLE[::-1]}, "data differ"),
        ({"data.path": TABLE[:-1]}, "data differ"),
        ({"data.path": TABLE.assign(dt_s=TABLE["dt_s"] + (TABLE.index == 7))}, "data differ"),
        ({"data.path": TABLE.assign(station=TABLE.index % 5)}, "data differ"),
        ({"data.geocentric": True}, "differ"),
        ({"kernel.earth": "ak135"}, "differ"),
        ({"parameterization.size": 30}, "differ"),
        ({"regularizer.weight": 2e6}, "differ in regularizer.weight"),
        ({"estimator": "checkerboard"}, "differ in estimator"),
    ]:
        with pytest.raises(tf.InputError, match=message):
            tf.run(RECIPE, change if is_last else {}, comm=ranks.comm)


def as_one_rank(folder):
    from mpi4py import MPI

    from tomoframe.forward import assembly, binding
    from tomoframe.forward.store import chunks
    from tomoframe.runtime import communicator

    warnings.simplefilter("ignore", tf.TomoframeWarning)
    communicator.LONGEST_MESSAGE = 1000  # so that every long message goes in pieces
    ranks, data = communicator.Communicator(MPI.COMM_WORLD), tf.read_data(TABLE)
    found = outcomes(ranks.comm)
    kernel, blocks = tf.create("kernel", "ray"), tf.create("parameterization", "blocks", size=45)
    (bound,) = binding.bind_fields([kernel], [data], lambda field, kind: blocks)[1]
    A = assembly.assemble(bound, data, chunks.Storage(ranks=ranks))
    found["events"] = np.unique(data.events[A.in_stored_order().order])
    with pytest.raises(tf.PluginError, match="differs between MPI ranks"):
        tf.solve(A, A.delays, solver=Parochial())
    for solver in ("kaczmarz", tf.create("solver", "tsvd", rank=3)):
        with pytest.raises(tf.InputError, match="cannot be distributed"):
            tf.solve(A, A.delays, solver=solver)
    differing_copies(ranks)
    np.savez(Path(folder, f"{ranks.rank}.npz"), **found)


def mpiexec(*arguments):
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    words = [MPIEXEC, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=240, env=environment)


@pytest.fixture(scope="module")
def serial():
    return outcomes()


@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_the_serial_result(tmp_path, serial, ranks):
    outcome = mpiexec("-n", ranks, sys.executable, "-m", "mpi4py", __file__, tmp_path)
    assert outcome.returncode == 0, outcome.stderr
    saved = [np.load(tmp_path / f"{rank}.npz") for rank in range(ranks)]
    assert serial.keys() <= saved[0].keys()
    for key, expected in serial.items():
        for found in saved:
            reach = 1e-6 * np.abs(expected).max(initial=0)
            np.testing.assert_allclose(found[key], expected, rtol=0, atol=reach, err_msg=key)
    assert len(serial.keys() & saved[0].keys()) > 10
    held = [found["events"] for found in saved]
    assert sorted(np.concatenate(held)) == list(range(30))
    assert max(map(len, held)) < 30 * 1.5 / ranks


@pytest.fixture
def invert(tmp_path):
    TABLE.to_csv(tmp_path / "S.csv", index=False)
    options = "--set", "parameterization.size=45", "--set", "regularizer.weight=1e6"
    return ["invert", tmp_path / "S.csv", *options, "-o", tmp_path / "out"]


@needs_mpi
def test_the_command_speaks_once(tmp_path, invert):
    outcome = mpiexec("-n", 2, sys.executable, "-m", "tomoframe", *invert)
    assert outcome.stdout.count("Report:") == outcome.stderr.count("2 of 300 rows") == 1
    assert json.loads((tmp_path / "out/summary.json").read_text())["ranks"] == 2


@needs_mpi
def test_a_mistake_is_named_once(invert):
    outcome = mpiexec("-n", 2, sys.executable, "-m", "tomoframe", *invert, "--set", "solver=lsq")
    assert (outcome.returncode, outcome.stderr.count("Unknown solver")) == (2, 1)


@needs_mpi
def test_a_fault_on_one_rank_ends_all(tmp_path, invert):
    faulty = (
        "import tomoframe.forward.store.chunks as c, tomoframe.cli as i; c.trace = None; i.main()"
    )
    sound = "-n", 1, sys.executable, "-m", "tomoframe", *invert
    outcome = mpiexec(*sound, ":", "-n", 1, sys.executable, "-c", faulty, *invert)
    assert outcome.returncode != 0 and "Error on rank 1" in outcome.stderr
    assert not (tmp_path / "out").exists()


def on_two_ranks(first, second):
    start = "-n", 1, sys.executable, "-m", "tomoframe"
    return mpiexec(*start, *first, ":", *start, *second)


@needs_mpi
def test_a_file_that_one_rank_lacks_costs_one_line(tmp_path, invert):
    outcome = on_two_ranks(invert, ["invert", tmp_path / "gone.csv", *invert[2:]])
    (line,) = (line for line in outcome.stderr.splitlines() if not line.endswith("..."))
    assert line.startswith("Error on rank 1") and "gone.csv" in line
    assert (outcome.returncode, outcome.stdout) == (2, "")


@needs_mpi
def test_a_rank_that_waits_in_a_sum_is_ended_without_a_traceback():
    script = (
        "import numpy, tomoframe as tf, tomoframe.cli.ranks as ranks\n"
        "ranks._SECONDS_TO_WAIT = 0.1\n"
        "with ranks.on_all_ranks() as team:\n"
        "    if team.rank: raise tf.InputError('no room')\n"
        "    team.sum(numpy.ones(2))\n"
        "raise RuntimeError"
    )
    outcome = mpiexec("-n", 2, sys.executable, "-c", script)
    assert outcome.returncode != 0 and "Error on rank 1: no room" in outcome.stderr
    assert "Traceback" not in outcome.stderr


@needs_mpi
def test_copies_may_differ_in_name_and_packing_but_not_in_order(tmp_path, invert):
    second = ["invert", tmp_path / "copy.csv.gz", *invert[2:]]
    TABLE[::-1].to_csv(second[1], index=False)
    outcome = on_two_ranks(invert, second)
    assert (outcome.returncode, outcome.stderr.count("data differ between MPI ranks")) == (2, 1)
    assert not (tmp_path / "out/model.nc").exists()
    TABLE.to_csv(second[1], index=False, lineterminator="\r\n")
    assert on_two_ranks(invert, second).returncode == 0


@pytest.mark.parametrize(
    ("first", "second", "key"),
    [
        ({"regularizer": {"weight": 1}}, {"regularizer": {"weight": 2}}, "regularizer.weight"),
        ({}, {"run": {"seed": 1}}, "run.seed"),
        ({"estimator": [{"name": "sola"}]}, {"estimator": []}, "estimator"),
        ({"corrections": {"crust": "a"}}, {"corrections": {"crust": "b"}}, "corrections.crust"),
    ],
)
def test_recipes_that_differ(tmp_path, first, second, key):
    for name in "ab":
        (tmp_path / name).write_text(name)
    with pytest.raises(tf.InputError, match=f"ranks 0 and 1 differ in {key}"):
        on_two_threads(lambda team: require_same_recipe((first, second)[team.rank], tmp_path, team))


def test_recipes_may_suit_their_machines(tmp_path):
    def check(team):
        (own := tmp_path / str(team.rank)).write_text("the same")
        run = {"store": str(own), "memory": f"{team.rank + 1}GB"}
        kernel = {"earth": own, "lock": threading.Lock()}
        require_same_recipe({"run": run, "kernel": kernel}, tmp_path, team)
        return team.rank

    assert on_two_threads(check) == [0, 1]


def test_slurm_tasks_without_mpi_are_refused(tmp_path, invert, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    outcome = command(*invert)
    assert outcome.exit_code == 2 and not (tmp_path / "out").exists()
    assert all(word in outcome.stderr for word in ("8 tasks", "--mpi=pmix", "--mpi=pmi2"))
    monkeypatch.setenv("PMI_SIZE", "1")  # mpiexec -n 1, inside that step
    assert command(*invert).exit_code == 0


@pytest.mark.parametrize(
    ("environment", "own", "warns"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "1"}, 1, True),
        ({"OMPI_COMM_WORLD_SIZE": "1"}, 4, True),
        ({"OMPI_COMM_WORLD_SIZE": "1", "TOMOFRAME_THREADS": "8"}, 1, True),
        ({"OMPI_COMM_WORLD_SIZE": "1", "TOMOFRAME_THREADS": "1"}, 1, False),
        ({"OMPI_COMM_WORLD_SIZE": "1"}, 8, False),
        ({"SLURM_STEP_NUM_TASKS": "1", "SLURM_CPUS_PER_TASK": "4"}, 4, False),
        ({}, 1, False),
    ],
)
def test_a_rank_that_is_bound_to_too_few_cores_says_so(monkeypatch, environment, own, warns):
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(threads, "_cores_of", lambda process: 8 if process else own)
    with recorded_warnings() as said, threads.cores_shared_with(ALONE):
        assert [f"{own} of the 8" in s and "--bind-to none" in s for s in said] == [True] * warns


def test_without_mpi4py(invert, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert command(*invert).exit_code == 0
    monkeypatch.setenv("PMI_SIZE", "2")
    outcome = command(*invert)
    assert outcome.exit_code == 2 and 'pip install "tomoframe[mpi]"' in outcome.output


def test_a_study_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    outcome = command("compare", tmp_path / "study.toml", "-o", tmp_path / "out")
    assert outcome.exit_code == 2 and "without mpiexec" in outcome.output
    assert not (tmp_path / "out").exists()


if __name__ == "__main__":
    as_one_rank(sys.argv[1])
