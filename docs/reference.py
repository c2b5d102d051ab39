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
from tomoframe.inversion.location.statics import Location
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.setup import Nonlinear
from tomoframe.inversion.stopping import Stopping
from tomoframe.recipe.settings import CorrectionSettings, DataSettings, RunSettings
from tomoframe.recipe.start import Start
from tomoframe.recipe.studies import Judging
from tomoframe.recipe.synthetic import Synthetic
from tomoframe.registry.discovery import installed
from tomoframe.registry.options import describe, fields_of

MODULES = (
    "",
    ".analysis",
    ".arrays",
    ".bases",
    ".data",
    ".earth",
    ".geometry",
    ".linalg",
    ".problems",
    ".testing",
    ".testing.strategies",
)
# Members that the core's own layers share, and that are no promise.
_OF_STORAGE = (
    "column_squares conditioner has_rows hit_counts in_stored_order keeping merged on_disk rough "
    "row_blocks size_of_pass"
)
INTERNAL = {
    "Arrivals": "reject",
    "Check": "kind plugin rule",
    "Column": "is_measured is_numeric",
    "Data": "are_arrival_times faults major named origin place positions reject vocabulary",
    "Field": "is_sensed_in",
    "Harmonics": "on_rings",
    "LinearCase": "operator problem",
    "Operator": _OF_STORAGE,
    "Problem": "conditioner slope tally",
    "Region": "padded",
    "Result": "basis_arrays inputs provenance without_matrix",
    "Rings": "middles",
    "Sensitivity": f"{_OF_STORAGE} with_delays",
    "Survey": "others",
    "TensorBasis": "mass_solver",
    "TradeOff": "for_errors_times",
}
BUILT_BY_THE_CORE = (
    "Arrivals Check Data EarthModel Extent KnownProblem LinearCase Outline PlacedRays Problem "
    "Projection Rays Result Rows Sensitivity Solution Steps TradeOff"
)
SECTIONS = {
    "data": DataSettings,
    "corrections": CorrectionSettings,
    "solver": Stopping,
    "location": Location,
    "nonlinear": Nonlinear,
    "outliers": Outliers,
    "run": RunSettings,
    "start": Start,
    "synthetic": Synthetic,
    "study": Judging,
}


def exported():
    """Yield each module, with the names that no module before it exports."""
    seen = []
    for suffix in MODULES:
        module = importlib.import_module(f"tomoframe{suffix}")
        values = {name: getattr(module, name) for name in module.__all__}
        values = {name: value for name, value in values.items() if not inspect.ismodule(value)}
        yield module, [name for name, value in values.items() if not any(value is s for s in seen)]
        seen += values.values()


def settable(cls):
    """The options, less those in which `bind` keeps what it has learnt."""
    return {
        k: f
        for k, f in fields_of(cls).items()
        if not f.metadata.get("help", "").startswith("Learnt")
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
    for key, field in settable(cls).items():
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
    for module, names in exported():
        yield f"## {module.__name__}\n\n{inspect.getdoc(module).splitlines()[0]}"
        if again := [name for name in module.__all__ if name not in names]:
            yield f"It also has {', '.join(again)}, as above."
        for name in names:
            hidden = "|".join(["_.*", *INTERNAL.get(name, "").split()])
            yield f"::: {module.__name__}.{name}\n    options:\n      filters: ['!^({hidden})$']"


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
