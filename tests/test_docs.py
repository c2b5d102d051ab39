"""The examples in the documentation run."""

import re
import runpy
from pathlib import Path

import tomoframe as tf
from support import body_survey, surface_survey
from tomoframe.testing import check_plugin

ROOT = Path(__file__).parents[1]


def first_block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def test_the_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    body_survey(200).to_csv("S.csv.gz", index=False)
    coarse = {
        "size=4.0": "size=30.0",
        '"estimator"': '"parameterization": {"size": 30}, "estimator"',
    }
    exec(
        re.sub(
            "|".join(coarse), lambda found: coarse[found[0]], first_block("README.md", "python")
        ),
        {},
    )
    assert tf.load("mantle").summary["variance_reduction"] > 0.5


def test_the_example_recipe(tmp_path):
    for phase in ("S", "SS"):
        body_survey(100, [phase]).to_csv(tmp_path / f"{phase}.csv.gz", index=False)
    (tmp_path / "recipe.toml").write_text(first_block("docs/recipes.md", "toml"))
    result = tf.run(tmp_path / "recipe.toml", {"parameterization.size": 30})
    assert result.model.sizes["depth"] == 7


def test_the_example_solver():
    check_plugin(runpy.run_path(ROOT / "docs/examples/landweber.py")["Landweber"]())


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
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
