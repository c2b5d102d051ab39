"""Options that several commands share."""

from pathlib import Path

import click

from tomoframe.recipe.tables import parse_override

PATH = click.Path(path_type=Path)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=lambda context, option, texts: dict(map(parse_override, texts)),
    help="Override a recipe key with a TOML value or a bare word. May be repeated.",
)
