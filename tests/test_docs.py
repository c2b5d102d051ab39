"""The examples in the documentation run.

Every python, sh and toml block of a page is run in turn, on small files and coarse default cells.
A bash block is for what a test cannot do: installing, or using a cluster.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe.bases import coverage
from tomoframe.demos import local
from tomoframe.registry.discovery import installed
from tomoframe.results.pages import report
from tomoframe.testing import check_plugin

ROOT = Path(__file__).parents[1]
BLOCKS = {
    page.name: blocks
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
    if (blocks := re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text(), re.DOTALL))
}
PLUGINS = {
    "landweber": ("solver", "Landweber"),
    "voronoi": ("parameterization", "Voronoi"),
    "tube": ("kernel", "Tube"),
    "depth_damping": ("regularizer", "DepthDamping"),
    "jackknife": ("estimator", "Jackknife"),
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("inputs"), body_survey(120)
    for name in (
        "S.csv.gz",
        "SS.csv.gz",
        "new_picks.csv",
        "picks.csv",
        "onsets.csv",
        "waveforms.csv",
    ):
        table.to_csv(folder / name, index=False)
    table.rename(columns={"dt_s": "lag", "stlat": "Breite"}).to_csv(
        folder / "mine.csv", index=False
    )
    table.rename(columns={"dt_s": "dtstar_s"}).to_csv(folder / "tstar.csv", index=False)
    table.to_csv(folder / "bare.txt", sep=" ", header=False, index=False)
    io.mmwrite(folder / "A.mtx", sparse.eye_array(3))
    np.savetxt(folder / "d.txt", [1, 2, 3])
    result = tf.run({"data": table, "parameterization": {"size": 30, "layers": 3}})
    result.save(folder / "mantle", report=False)
    for file, name in (("SAW24B16_vs.nc", "vs"), ("other.nc", "beta_mean")):
        (6 + result.model["dvs"].drop_attrs() / 20).rename(name).to_netcdf(folder / file)
    return folder


def needs_of(page, request):
    if page == "formats.md":
        real = request.getfixturevalue("real")
        shutil.copy(real / "formats/isc_19670130.isf", "bulletin.isf")
        shutil.copy(real / "local/calaveras_stations.dat", "station.dat")
        Path("picks.pha").write_text(
            "".join((real / "local/calaveras.pha").read_text().splitlines(True)[:150])
        )
    if page == "location.md":
        local.picks(4)[0].to_csv("picks.csv", index=False)
        np.savetxt("layers.txt", local.LAYERS)


@pytest.mark.parametrize("page", BLOCKS)
def test_a_page(page, inputs, tmp_path, monkeypatch, request):
    shutil.copytree(inputs, tmp_path / "here")
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(coverage, "GLOBAL_SIZE", 30.0)
    monkeypatch.setattr(report, "render_report", lambda *_: "")  # it has its own tests
    request.addfinalizer(installed.cache_clear)
    needs_of(page, request)
    names = {"__name__": "__main__"}
    for language, text in BLOCKS[page]:
        text = re.sub(r"\b(size ?= ?)[45]\.0", r"\g<1>30.0", text).replace(
            "size_km = 4.0", "size_km = 30.0"
        )
        if language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.splitlines():
                quick = ["--set=regularizer.weight=1e6"] * (page == "formats.md")
                outcome = command(*shlex.split(line, comments=True)[1:], *quick)
                assert outcome.exit_code == 0, (line, outcome.output)
        else:
            Path("study.toml").write_text(text)
            if "[synthetic]" in text and "[sweep]" in text:
                small = {"synthetic.size": 16, "sweep.synthetic.seed": [0]}
                table = tf.compare("study.toml", small)
                assert set(table["status"]) == {"ok"} and len(text.splitlines()) < 25
            elif "[sweep]" not in text:
                assert (
                    tf.run("study.toml", {"regularizer.weight": 1e6}).summary["variance_reduction"]
                    > 0
                )


@pytest.mark.parametrize("module", PLUGINS)
def test_an_example_plugin(module, request):
    (kind, name), path = PLUGINS[module], ROOT / f"docs/examples/{module}.py"
    cls = runpy.run_path(path)[name]
    check_plugin(cls())
    request.addfinalizer(installed.cache_clear)
    tf.register(kind, module, cls)
    recipe = {"data": body_survey(100), "parameterization": {"size": 45, "layers": 2}}
    result = tf.run(recipe, {kind: module, "regularizer.weight": 1e5, "solver.max_iter": 300})
    assert result.summary["variance_reduction"] > 0.5 and len(path.read_text().splitlines()) < 60


@pytest.mark.parametrize("name", ["solvers", "bases", "kernels"])
def test_a_worked_study(name, request):
    small = {"solver.max_iter": 5, "study.held_out": 0, "sweep.regularizer.weight": [1e6]}
    small["data.path"] = body_survey(30) if name == "kernels" else surface_survey(60)
    if name == "kernels":
        small["study.truth"] = request.getfixturevalue("real") / "models/s40rts.nc"
    assert set(tf.compare(ROOT / f"docs/studies/{name}.toml", small)["status"]) == {"ok"}


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https://)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_comparison_of_solvers():
    compare = runpy.run_path(ROOT / "docs/examples/convergence.py")["compare"]
    _, outcomes = compare(surface_survey(300), size=30.0, weight=1e6)
    assert all(correlation > 0.99 for _, correlation in outcomes.values())


def test_the_picture_of_kernels():
    figure = runpy.run_path(ROOT / "docs/examples/kernels.py")["draw"](refinement=1.0)
    assert all(axes.collections[0].get_array().min() < -0.3 for axes in figure.axes[:2])


def test_the_comparison_of_one_step():
    compare = runpy.run_path(ROOT / "docs/examples/one_step.py")["compare"]
    recipe = {"data": surface_survey(300), "parameterization": {"size": 30}}
    found = compare(recipe | {"regularizer": {"weight": 1e7}})
    assert 1 < found["exact trace"] < 48 and 0.1 < found["median ratio"] < 10
