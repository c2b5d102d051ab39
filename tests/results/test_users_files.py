"""No command loses a file of the user's, writes where it was not told to, or gives their name away."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from attrs import evolve

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe.results import writer
from tomoframe.results.paths import with_relative_text

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links and permissions")
SMALL = ["--set", "parameterization.size=45", "--set", "regularizer.weight=1e3"]
STUDY = 'data = "paths.csv"\nparameterization.size = 45\n[sweep]\n"regularizer.weight" = [1e3]\n'


def succeeds(*arguments):
    outcome = command(*arguments)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome


def refused(*arguments, saying):
    outcome = command(*arguments)
    assert outcome.exit_code == 2 and saying in outcome.stderr, outcome.stderr
    return outcome


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    surface_survey(300).to_csv(folder / "paths.csv", index=False)
    succeeds("invert", folder / "paths.csv", *SMALL, "-o", folder / "out")
    return folder


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    """A table and its result, moved together from where they were made."""
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "here"))
    return Path.cwd()


@pytest.mark.parametrize(
    "arguments",
    [
        ["export", "out", "-o", "paths.csv"],
        ["export", "out", "-o", "link.csv"],
        ["export", "out", "-o", "out/../paths.csv"],
        ["predict", "out", "other.csv", "-o", "paths.csv"],
        ["predict", "out", "other.csv", "-o", "other.csv"],
        ["predict", "out/model.nc", "paths.csv", "-o", "link.csv"],
        ["predict", "out/model.nc", "other.csv", "-o", "paths.csv"],
        ["inspect", "paths.csv", "-o", "."],
    ],
)
@posix
def test_no_command_replaces_an_input(here, arguments):
    Path("link.csv").symlink_to("paths.csv")
    before = Path(shutil.copy("paths.csv", "other.csv")).read_bytes()
    refused(*arguments, saying="one of the inputs")
    assert Path("paths.csv").read_bytes() == Path("other.csv").read_bytes() == before


def test_nor_does_python(here):
    with pytest.raises(tf.InputError, match="one of the inputs"):
        tf.export(tf.run("out/recipe.toml"), "paths.csv")
    with pytest.raises(tf.InputError, match="part of a result"):
        tf.export("out", "out/residuals.csv")


@pytest.mark.parametrize("name", ["rejected.csv", "residuals.csv"])
def test_a_result_does_not_replace_its_own_input(here, name):
    before = Path(shutil.copy("paths.csv", f"out/{name}")).read_bytes()
    outcome = refused("invert", f"out/{name}", *SMALL, "-o", "out", saying="one of the inputs")
    assert outcome.stderr.startswith("Error")  # before any work
    with pytest.raises(tf.InputError, match="one of the inputs"):
        tf.run("out/recipe.toml", {"data.path": name}).save("out")
    assert Path("out", name).read_bytes() == before


def test_files_that_only_a_table_names_are_inputs_too(here):
    Path("kernel.csv").write_text("r,G\n0,1\n6e6,1\n")
    Path("means.csv").write_text("kernel,value,sigma\nkernel.csv,3e10,1e7\nmass,6e24,1e21\n")
    succeeds("invert", "means.csv", "--set", "regularizer.weight=1e-6", "-o", "density")
    refused("export", "density", "-o", "kernel.csv", saying="one of the inputs")


def test_a_table_that_came_as_a_dataframe_stays_while_it_is_used(here):
    changes = {"data.path": surface_survey(200)}
    for _ in range(2):
        tf.run("out/recipe.toml", changes).save("out", report=False)
    tf.run("out/recipe.toml").save("out", report=False)
    assert [path.name for path in Path("out").glob("data-*")] == ["data-1.csv.gz"]
    assert tf.run("out/recipe.toml").summary["rows_used"] == 200
    succeeds("invert", "paths.csv", *SMALL, "-o", "out")
    assert not list(Path("out").glob("data-*"))


def test_a_result_keeps_its_own_copy_of_anothers_dataframe(here):
    tf.run("out/recipe.toml", {"data.path": surface_survey(200)}).save("out", report=False)
    tf.load("out").save("copy", report=False)
    succeeds("invert", "paths.csv", *SMALL, "-o", "out")
    assert tf.run("copy/recipe.toml").summary["rows_used"] == 200


def test_data_that_have_moved_are_remembered_and_spared(here):
    Path("paths.csv").rename("moved.csv")
    succeeds("estimate", "out", "covariance", "--set", "data.path=moved.csv")
    refused("export", "out", "-o", "moved.csv", saying="one of the inputs")
    assert tf.run("out/recipe.toml").summary["rows_used"] == 300


def test_a_recipe_is_an_input_but_a_results_own_may_run_again(here):
    shutil.copy("out/recipe.toml", "out/mine.toml")
    succeeds("invert", "out/mine.toml", "-o", "second")
    refused("predict", "second", "paths.csv", "-o", "out/mine.toml", saying="one of the inputs")
    succeeds("invert", "out/recipe.toml", "-o", "out")


@posix
def test_a_link_to_the_data_is_kept_and_so_are_permissions(here, tmp_path):
    (tmp_path / "alice").mkdir()
    Path("paths.csv").rename(tmp_path / "alice/paths.csv")
    Path("data").symlink_to(tmp_path / "alice")
    Path("out/residuals.csv").chmod(0o600)
    succeeds("invert", "data/paths.csv", *SMALL, "-o", "out")
    assert not any(b"alice" in content for _, content in everything_in(Path("out")))
    assert Path("out/residuals.csv").stat().st_mode & 0o777 == 0o600
    (tmp_path / "deeper").mkdir()
    assert len(tf.run(here.rename(tmp_path / "deeper/here") / "out/recipe.toml").residuals) == 300


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_data_in_a_folder_whose_name_is_not_utf8(here):
    (folder := Path(os.fsdecode(b"m\xfcller"))).mkdir()
    pd.read_csv("paths.csv").assign(lat1=[95, *[0] * 299]).to_csv(folder / "d.csv", index=False)
    succeeds("invert", folder / "d.csv", *SMALL, "-o", "out")
    succeeds("inspect", here / folder / "d.csv")
    assert list(tf.run("out/recipe.toml").rejected["line"]) == [2]


@posix
def test_standard_output_may_be_appended_to(here):
    Path("all.csv").write_text("earlier\n")
    with Path("all.csv").open("a") as stream:
        arguments = "predict", "out", "paths.csv", "-o", "/dev/stdout"
        subprocess.run([sys.executable, "-m", "tomoframe", *arguments], stdout=stream, check=True)
    assert Path("all.csv").read_text().startswith("earlier\nlat1,")


def test_a_study_removes_only_the_matrices_that_it_made(here):
    Path("study.toml").write_text(STUDY)
    succeeds("compare", "study.toml", "-o", "study", "--set", "run.store=study/matrices")
    Path("study/matrices/notes.txt").write_text("mine")
    before = set(Path("study/matrices").rglob("*"))
    succeeds("compare", "study.toml", "-o", "study")
    assert set(Path("study/matrices").rglob("*")) == before and len(before) > 3


def test_estimates_never_undo_a_newer_save(here):
    first, second = (tf.estimate("out", name) for name in ("checkerboard", "covariance"))
    first.save("out", report=False)
    first.save("out", report=False)
    with pytest.raises(tf.InputError, match="changed by another run"):
        second.save("out")
    tf.estimate(first, "covariance").save("out", report=False)
    assert list(tf.load("out").estimates) == ["checkerboard", "covariance"]
    late = tf.estimate("out", "covariance")
    tf.estimate("out", "covariance").save("out", report=False)
    with pytest.raises(tf.InputError, match="changed by another run"):
        late.save("out")
    late = tf.estimate("out", "covariance")
    (newer := tf.run("out/recipe.toml", {"regularizer.weight": 1e6})).save("out", report=False)
    with pytest.raises(tf.InputError, match="changed by another run"):
        late.save("out")
    assert (tf.load("out").x == newer.x).all()


RACER = """
import sys
from tomoframe.cli import main
for line in sys.stdin:
    try:
        main(line.split())
    except SystemExit as end:
        print("status", end.code, flush=True)
"""


def test_ten_pairs_of_commands_race_on_one_folder(here):
    def status(racer):
        return next(int(line.split()[1]) for line in racer.stdout if line.startswith("status"))

    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    start = [sys.executable, "-c", RACER]
    with subprocess.Popen(start, **options) as one, subprocess.Popen(start, **options) as two:
        for turn in range(10):
            weights = 1e4 + turn, 1e5 + turn
            invert = (
                "invert paths.csv -o out --set parameterization.size=45 --set regularizer.weight="
            )
            estimate = f"estimate out covariance --set estimator.label=turn{turn}_"
            pair = [
                (f"{invert}{weights[0]}", f"{invert}{weights[1]}"),
                (f"{invert}{weights[0]}", f"{estimate}1"),
                (f"{estimate}0", f"{estimate}1"),
            ][turn % 3]
            for racer, line in zip((one, two), pair, strict=True):
                print(line, file=racer.stdin)
            Path(f"out/note{turn}.txt").write_text("mine")
            statuses, found = (status(one), status(two)), tf.load("out")
            assert statuses in ([(0, 0)], [(0, 0), (0, 2)], [(0, 0), (0, 2), (2, 0)])[turn % 3]
            if turn % 3 < 2:
                assert found.summary["weight"] == found.recipe["regularizer"]["weight"]
                assert found.summary["weight"] in weights[: 2 - turn % 3]
            else:
                saved = [f"turn{turn}_{number}" in found.estimates for number in range(2)]
                assert saved == [code == 0 for code in statuses]
    assert len(list(Path("out").glob("note*.txt"))) == 10


def test_files_of_the_users_are_neither_moved_nor_copied(here, monkeypatch):
    Path("out/notes.txt").write_text("mine")
    before, folder, write = Path("out/notes.txt").stat(), Path("out").stat(), writer.write_csv

    def meanwhile(table, path):
        Path(f"out/beside-{path.name}").write_text("mine")
        write(table, path)

    monkeypatch.setattr(writer, "write_csv", meanwhile)
    tf.load("out").save("out", report=False)
    after = Path("out/notes.txt").stat()
    assert (after.st_ino, after.st_ctime_ns) == (before.st_ino, before.st_ctime_ns)
    assert Path("out").stat().st_ino == folder.st_ino
    assert len(list(Path("out").glob("beside-*"))) == 2


def test_stale_figures_go_and_the_users_stay(here):
    succeeds("plot", "out", "--dpi", 30)
    shutil.copy("out/figures/dc.png", "out/figures/kept.png")
    Path("out/figures/fit.png").write_text("drawn over")
    succeeds("estimate", "out", "covariance")
    assert Path("out/figures/dc.png").exists()
    succeeds("invert", "paths.csv", *SMALL, "-o", "out")
    assert {path.name for path in Path("out/figures").iterdir()} == {"kept.png", "fit.png"}
    assert not Path("out/estimates.nc").exists()


def test_a_mount_point_is_written_in_place(here):
    Path("disk/lost+found").mkdir(parents=True)
    before = Path("disk").stat().st_ino
    succeeds("invert", "paths.csv", *SMALL, "-o", "disk")
    assert Path("disk").stat().st_ino == before and len(tf.load("disk").residuals) == 300


@posix
@pytest.mark.parametrize("protected", ["out", "out/model.nc"])
def test_a_write_protected_result_is_refused_before_any_work(here, protected):
    Path(protected).chmod(0o555)
    for arguments in (["invert", "paths.csv", "-o", "out"], ["estimate", "out", "covariance"]):
        assert refused(*arguments, saying="write-protected").stderr.startswith("Error")
    Path(protected).chmod(0o755)


@posix
def test_plot_writes_nothing_outside_a_received_result(here):
    Path("thesis.png").write_text("mine")
    model = xr.load_dataset("out/model.nc")
    Path("out/figures").mkdir()
    Path("out/figures/dc.png").symlink_to("../../thesis.png")
    result = tf.load("out")
    named = evolve(result, model=result.model.assign({"../../thesis": model["dc"]}))
    with pytest.MonkeyPatch.context() as patch:  # netCDF's own library writes no such name
        patch.setattr("tomoframe.workflows.plot.load", lambda folder: named)
        written = succeeds("plot", "out", "--dpi", 30).stdout.split()
    assert {Path(path).resolve().parent for path in written} == {here / "out/figures"}
    assert Path("thesis.png").read_text() == "mine"
    shutil.rmtree("out/figures")
    Path("out/figures").symlink_to("..")
    refused("plot", "out", saying="outside")
    assert not Path("dc.png").exists()


@posix
def test_nor_does_a_save(here):
    Path("thesis").mkdir()
    Path("thesis/model.nc").write_text("mine")
    Path("out/.tomoframe-complete").symlink_to("../thesis")
    summary = json.loads(Path("out/summary.json").read_text())
    Path("out/summary.json").write_text(json.dumps(summary | {"files": ["../thesis/model.nc"]}))
    Path("out/report.html").unlink()
    succeeds("invert", "paths.csv", *SMALL, "-o", "out")
    assert Path("thesis/model.nc").read_text() == "mine"


def test_estimate_makes_no_store_where_a_received_result_says(here):
    recipe = Path("out/recipe.toml")
    recipe.write_text(recipe.read_text().replace("[run]", '[run]\nstore = "../elsewhere/deep"'))
    succeeds("estimate", "out", "covariance")
    assert not Path("elsewhere").exists()
    succeeds("estimate", "out", "covariance", "--set", "run.store=asked")
    assert list(Path("asked").glob("*/store.json"))


def everything_in(folder):
    for path in filter(Path.is_file, folder.rglob("*")):
        yield (
            path,
            gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes(),
        )


def test_nothing_stored_names_the_user_and_all_runs_when_moved(tmp_path, monkeypatch):
    (home := tmp_path / "alice smith/project").mkdir(parents=True)
    table = body_survey(120)
    table.loc[3, "evlat"] = 95
    table.to_csv(home / "S.csv", index=False)
    shutil.copy(Path(tf.__file__).parent / "earth/models/ak135.nd", home / "earth.nd")
    recipe = {
        "data": str(home / "S.csv"),
        "kernel": {"earth": str(home / "earth.nd")},
        "parameterization": {"size": 90.0, "layers": 2},
        "regularizer": {"weight": 1e5},
        "run": {"store": str(home / "matrices")},
    }
    (result := tf.run(recipe)).save(home / "out")
    sweep = {"data.path": [str(home / "S.csv"), str(home / "absent.csv")]}
    table = tf.compare(recipe | {"sweep": sweep}, folder=home / "study")
    tf.export(result, home / "out/published.nc")
    succeeds("inspect", home / "S.csv", "-o", home / "out/rays")
    for path, content in (*everything_in(home / "out"), *everything_in(home / "study")):
        assert (
            b"alice" not in content and os.fsencode(Path(tf.__file__).parents[1]) not in content
        ), path

    moved = home.rename(tmp_path / "moved")
    for saved in ("out/recipe.toml", f"study/runs/{table['run'][0]}.toml"):
        np.testing.assert_allclose(tf.run(moved / saved).x, result.x, atol=1e-9)
    for model in (
        moved / "out",
        moved / "out/model.nc",
        moved / "out/published.nc",
        xr.load_dataset(moved / "out/model.nc"),
    ):
        reference = tf.predict(model, moved / "S.csv")["reference_s"].dropna()
        np.testing.assert_allclose(reference, result.residuals["reference_s"])
    tf.estimate(moved / "out", "covariance").save(tmp_path / "other/place", report=False)
    np.testing.assert_allclose(tf.run(tmp_path / "other/place/recipe.toml").x, result.x, atol=1e-9)


def test_a_way_into_the_home_folder_starts_there(here, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(here))
    monkeypatch.setenv("USERPROFILE", str(here))
    tf.load("out").save(tmp_path / "shared", report=False)
    assert '"~/paths.csv"' in (tmp_path / "shared/recipe.toml").read_text()
    assert len(tf.run(tmp_path / "shared/recipe.toml").residuals) == 300


def test_text_that_is_no_path_is_left_alone(tmp_path):
    texts = ["km/s and 1/2", "</script>", "https://example.org/tmp/a", "/ a /", "/no such/folder"]
    assert with_relative_text(texts, tmp_path) == texts
    assert with_relative_text(f"{tmp_path / 'a.csv'}, line 3", tmp_path / "b") == "../a.csv, line 3"


@posix
def test_escapes_reach_the_terminal_as_text(here):
    name = "a\x1b]0;title\x07\x9b2J.csv"
    pd.read_csv("paths.csv").assign(lat1=[95, *[0] * 299]).to_csv(name, index=False)
    Path("header.csv").write_text("lat1,\x1b]0;title\x07\n1,2\n")
    for arguments in (
        ["invert", name, *SMALL, "-o", name[:-4]],
        ["invert", "header.csv"],
        ["export", "out", "-o", "b" + name],
        ["export", "out", name, "-o", "b.csv"],
    ):
        said = command(*arguments).output
        assert "\\x1b]0;title" in said and not set(said) & set("\x1b\x07\x9b")
