"""The command line."""

import json
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, command, correlation_at
from tomoframe.phantoms.mantle import true_model

SMALL = ["--set", "parameterization.size=30", "--set", "parameterization.layers=3"]


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    table = body_survey(300)
    table.loc[0, "evlat"], table.loc[5, "phase"] = 95, "Q"
    table.to_csv(folder / "t.csv", index=False)
    return folder, command("invert", folder / "t.csv", *SMALL, "-o", folder / "out")


def test_invert_warns_once_of_bad_rows(work):
    folder, outcome = work
    assert outcome.exit_code == 0
    assert outcome.stderr.count("Warning") == 1
    assert str(folder / "out/report.html") in outcome.stdout
    assert pd.read_csv(folder / "out/rejected.csv")["line"].tolist() == [2, 7]


def test_mostly_bad_rows_stop_the_run(tmp_path):
    table = body_survey(10)
    table.loc[:5, "phase"] = "Q"
    table.to_csv(tmp_path / "t.csv", index=False)
    outcome = command("invert", tmp_path / "t.csv", *SMALL, "-o", tmp_path / "out")
    assert outcome.exit_code == 2
    assert "unknown phase 'Q'" in outcome.stderr
    assert not (tmp_path / "out").exists()


def test_predict(work):
    folder, _ = work
    assert (
        command("predict", folder / "out", folder / "t.csv", "-o", folder / "p.csv").exit_code == 0
    )
    table = pd.read_csv(folder / "p.csv")
    assert (
        table.index[table["predicted_s"].isna()].tolist()
        == table["reason"].dropna().index.tolist()
        == [0, 5]
    )


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot_what_is_named(work, suffix, start):
    arguments = ["--depth", 2800, "--section", -30, -20, 20, 60, "--format", suffix, "--dpi", 50]
    outcome = command("plot", work[0] / "out", *arguments, "-o", work[0] / suffix)
    paths = sorted((work[0] / suffix).iterdir())
    assert [path.stem for path in paths] == ["dvs_2800km", "dvs_section_1"]
    assert all(
        path.read_bytes().startswith(start) and str(path) in outcome.stdout for path in paths
    )


def test_plot_everything(work):
    command("plot", work[0] / "out", "--dpi", 40)
    names = {path.stem for path in (work[0] / "out/figures").iterdir()}
    assert names >= {"dvs", "dvs_section", "coverage", "fit", "convergence", "trade_off"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["invert", "none.csv", "-o", "new"], "Cannot read none.csv"),
        (["invert", "t.csv", "--set", "size", "-o", "new"], "KEY=VALUE"),
        (["invert", "t.csv", "a.toml"], "one recipe"),
        (["invert", "t.csv", "-o", "t.csv"], "not a tomoframe result"),
        (["predict", "t.csv", "t.csv", "-o", "new"], "netCDF"),
        (["predict", "out", "t.csv", "-o", "t.csv"], "one of the inputs"),
        (["plot", "."], "not a result folder"),
        (["plot", "out", "--depth", 5000], "outside the model"),
        (["plot", "out", "--variable", "dvz"], "Did you mean 'dvs'"),
    ],
)
def test_mistakes_exit_with_2(work, monkeypatch, arguments, message):
    monkeypatch.chdir(work[0])
    outcome = command(*arguments)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert not (work[0] / "new").exists()


def test_plugins_are_listed_without_the_heavy_imports():
    program = (
        "import sys; from tomoframe.cli import main; "
        "main(['plugins', '--json'], standalone_mode=False); "
        "assert not {'numpy', 'numba', 'pandas'} & set(sys.modules)"
    )
    listed = json.loads(
        subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout
    )
    lsqr = next(entry for entry in listed if entry["name"] == "lsqr")
    assert (lsqr["kind"], lsqr["package"], sorted(lsqr)) == (
        "solver",
        "tomoframe",
        ["kind", "name", "package", "summary"],
    )


def test_the_mantle_demo_says_that_it_is_synthetic_and_finds_its_model(tmp_path):
    outcome = command("demo", "mantle", "-o", tmp_path / "out")
    assert "Synthetic" in outcome.stdout
    assert "Synthetic" in (tmp_path / "out/report.html").read_text()
    found = xr.load_dataset(tmp_path / "out/model.nc")["dvs"]
    assert correlation_at(found, true_model()["dvs"], 2700) > 0.9
    assert tf.load(tmp_path / "out").summary["rms_after"] == pytest.approx(1.0, abs=0.1)
