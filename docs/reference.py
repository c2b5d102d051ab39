"""An MkDocs hook that writes the reference pages from the code."""

import importlib
import inspect
import itertools
from pkgutil import resolve_name
from typing import get_type_hints

import attrs
import click
from mkdocs.structure.files import File

from tomoframe.cli import main
from tomoframe.inversion.location import Location
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.stopping import Stopping
from tomoframe.recipe.settings import Corrections, DataSettings, RunSettings
from tomoframe.recipe.studies import Judging
from tomoframe.registry.discovery import installed
from tomoframe.registry.options import describe, fields_of

MODULES = (
    "",
    ".analysis",
    ".bases",
    ".data",
    ".earth",
    ".geometry",
    ".linalg",
    ".testing",
    ".testing.strategies",
)
SECTIONS = {
    "data": DataSettings,
    "corrections": Corrections,
    "solver": Stopping,
    "location": Location,
    "outliers": Outliers,
    "run": RunSettings,
    "study": Judging,
}


def commands(command=main, words=("tomoframe",)):
    yield " ".join(words), command
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, (*words, name))


def command_page():
    yield "# Commands"
    for name, command in commands():
        yield f"## {name}\n\n```text\n{command.get_help(click.Context(command, info_name=name))}\n```"


def option_table(cls):
    hints, rows = get_type_hints(cls), []
    for key, field in fields_of(cls).items():
        default = (
            ""
            if field.default is None or isinstance(field.default, attrs.Factory)
            else f"`{field.default!r}`"
        )
        kind = describe(hints[field.name]).replace("Any", "")
        rows.append(
            " | ".join(
                [
                    "",
                    f"`{key}`",
                    kind,
                    default,
                    field.metadata.get("help", "").replace("|", "\\|"),
                    "",
                ]
            ).strip()
        )
    return (
        "\n".join(["| Key | Takes | Default | Means |", "|---|---|---|---|", *rows]) if rows else ""
    )


def recipe_page():
    yield "# Recipe keys\n\nThese belong to the core. [Plugins](plugins.md) has the others."
    for section, cls in SECTIONS.items():
        yield f"## [{section}]\n\n{option_table(cls)}"


def plugin_page():
    yield "# Built-in plugins"
    manifests = (entry.manifest for entry in installed().listings if entry.package == "tomoframe")
    for kind, group in itertools.groupby(manifests, lambda manifest: manifest.kind):
        yield f"## {kind}"
        for manifest in group:
            cls = resolve_name(manifest.target)
            yield f"### {manifest.name}\n\n{manifest.summary} `{manifest.target}`"
            yield from (inspect.getdoc(cls), option_table(cls))


def api_page():
    yield "# Python API"
    for suffix in MODULES:
        module = importlib.import_module(f"tomoframe{suffix}")
        yield f"## {module.__name__}\n\n{inspect.getdoc(module).splitlines()[0]}"
        yield from (f"::: {module.__name__}.{name}" for name in module.__all__)


def on_files(files, config):
    pages = {
        "commands": command_page,
        "recipe": recipe_page,
        "plugins": plugin_page,
        "api": api_page,
    }
    for name, page in pages.items():
        files.append(File.generated(config, f"reference/{name}.md", content="\n\n".join(page())))
    return files
