"""Discovery, with packages that are built as wheels and installed by pip."""

import subprocess
import sys
import textwrap

import pytest
import tomli_w
from hatchling.builders.wheel import WheelBuilder

import tomoframe as tf
from support import command
from tomoframe.registry.discovery import installed

HOOK = """
import tomoframe as tf

@tf.hookimpl
def tomoframe_plugins():
    return [tf.Manifest("solver", {name!r}, "A test.", __name__ + ":Zero")]

class Zero:
    traits = tf.Traits(needs="products", reaches="none")

    def iterate(self, problem):
        yield tf.State(x={x})
"""


def hook(name="zero", x="0 * problem.adjoint(problem.rhs)"):
    return HOOK.format(name=name, x=x)


@pytest.fixture
def install(tmp_path, monkeypatch):
    names = []

    def install(package, source, targets=("",)):
        points = {f"route{i}": package + target for i, target in enumerate(targets)}
        project = {"name": package, "version": "1.0", "entry-points": {"tomoframe": points}}
        (tmp_path / f"{package}.py").write_text(textwrap.dedent(source))
        (tmp_path / "pyproject.toml").write_text(tomli_w.dumps({"project": project}))
        (wheel,) = WheelBuilder(str(tmp_path)).build(versions=["standard"])
        pip = sys.executable, "-m", "pip", "install", "--no-index", "--target", tmp_path / "site"
        subprocess.run([*pip, wheel], check=True, capture_output=True)
        names.append(package)
        monkeypatch.syspath_prepend(tmp_path / "site")
        installed.cache_clear()

    yield install
    installed.cache_clear()
    for name in names:
        sys.modules.pop(name, None)


def test_a_strangers_plugin_is_used_by_name_and_loaded_once(install):
    install("stranger", hook(), targets=("", ""))
    assert tf.solve([[1.0]], [1.0], solver="zero").stop_reason == "direct"
    assert command("plugins").stdout.count("stranger") == 1


def test_an_entry_point_may_be_a_class(install):
    install(
        "classy",
        hook() + "\nclass Hooks:\n    tomoframe_plugins = staticmethod(tomoframe_plugins)",
        [":Hooks"],
    )
    assert "zero" in installed().names("solver")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise RuntimeError('no licence')", "no licence"),
        (hook().replace("plugins()", "plugins(extra)"), "extra"),
        (hook().replace('"solver"', '"slover"'), "slover"),
        ("", "hookimpl"),
    ],
)
def test_a_broken_package_costs_one_warning(install, source, cause):
    install("broken", source)
    outcome = command("plugins")
    assert (outcome.exit_code, outcome.stderr.count("Warning")) == (0, 1)
    assert "broken" in outcome.stderr
    assert "lsqr" in outcome.stdout
    with pytest.raises(tf.InputError, match=rf"(?s)broken.*{cause}"):
        tf.create("solver", "zero")


def test_a_class_that_fails_to_import_gives_the_cause(install):
    install("hollow", hook().replace('__name__ + ":Zero"', '"not_there:Zero"'))
    with pytest.raises(tf.PluginError, match=r"'zero' of hollow.*not_there"):
        tf.create("solver", "zero")


def test_two_claims_to_one_name(install):
    install("rival", hook("lsqr"))
    with pytest.raises(tf.InputError, match=r"rival .* and tomoframe"):
        tf.create("solver", "lsqr")
    assert command("plugins").exit_code == 2


@pytest.mark.parametrize("x", ["problem.adjoint(problem.rhs) * float('nan')", "problem.rhs[:, 0]"])
def test_a_bad_answer_names_the_plugin(install, x):
    install("sloppy", hook(x=x))
    with pytest.raises(tf.PluginError, match="solver 'zero' returned"):
        tf.solve([[1.0]], [1.0], solver="zero")


def test_a_plugin_for_a_later_protocol_says_so(install):
    install("modern", hook().replace('":Zero")', '":Zero", protocol_version=2)'))
    with pytest.raises(tf.InputError, match=r"'zero' of modern is written for version 2.*Upgrade"):
        tf.create("solver", "zero")
