"""The commands that list, write and check plugins."""

import json
from pathlib import Path
from typing import Any

import click

import tomoframe as tf
from tomoframe.cli.options import PATH, set_option
from tomoframe.cli.terminal import say
from tomoframe.registry.discovery import installed
from tomoframe.registry.hooks import KINDS
from tomoframe.runtime.errors import unknown_name


@click.group(invoke_without_command=True)
@click.option("--json", "as_json", is_flag=True, help="Print a list of objects.")
@click.pass_context
def plugins(context: click.Context, as_json: bool) -> None:
    """List the installed plugins."""
    if context.invoked_subcommand:
        return
    rows = [
        {
            "kind": manifest.kind,
            "name": manifest.name,
            "package": package,
            "summary": manifest.summary,
        }
        for manifest, package, *_ in installed().listings
    ]
    if as_json:
        say(json.dumps(rows, indent=2))
    else:
        widths = {
            key: max((len(row[key]) for row in rows), default=0)
            for key in ("kind", "name", "package")
        }
        for row in rows:
            say("  ".join(text.ljust(widths.get(key, 0)) for key, text in row.items()))
    for row in rows:
        installed().find(row["kind"], row["name"])  # raises if two packages claim the name


@plugins.command()
@click.argument("kind", type=click.Choice(KINDS))
@click.argument("name")
@click.option("-o", "--output", type=PATH, metavar="DIR", help="[default: tomoframe-NAME]")
def new(kind: str, name: str, output: Path | None) -> None:
    """Write an installable package with a working plugin and its tests."""
    from tomoframe.templates import write_package

    folder = output or Path(f"tomoframe-{name}")
    source = write_package(kind, name, folder)
    say(f"Wrote {folder}. The plugin is in {source}. Next:")
    say(f"  pip install -e {folder.resolve()}\n  tomoframe plugins check {kind}/{name}")


@plugins.command()
@click.argument("name", metavar="[[KIND/]NAME]", required=False)
@set_option
@click.pass_context
def check(context: click.Context, name: str | None, overrides: dict[str, Any]) -> None:
    """Run the conformance checks on one plugin or all. --set gives the plugin an option."""
    if overrides and not name:
        raise tf.InputError("--set gives options to one plugin; name it.")
    faults = [_faults(*pair, overrides) for pair in _named(name)]
    faults += [] if name else [[failure] for failure in installed().failures]
    say(f"{faults.count([]):,} of {len(faults):,} plugins passed.")
    context.exit(int(any(faults)))


def _named(name: str | None) -> list[tuple[str, str]]:
    known = list(
        dict.fromkeys((str(e.manifest.kind), e.manifest.name) for e in installed().listings)
    )
    kind, _, bare = (name or "").rpartition("/")
    if kind:
        installed().find(kind, bare)
    if chosen := [pair for pair in known if kind in ("", pair[0]) and bare in ("", pair[1])]:
        return chosen
    unknown = unknown_name("plugin", bare, {pair[1] for pair in known})
    raise tf.InputError(" ".join([str(unknown), *installed().failures]))


def _faults(kind: str, name: str, options: dict[str, Any]) -> list[str]:
    from tomoframe.testing import ConformanceError, checks_for

    faults, checks = [], []
    try:
        checks = checks_for(tf.create(kind, name, **options))
    except (tf.InputError, tf.PluginError) as fault:
        if options:
            raise
        faults.append(str(fault))
    for rule in checks:
        try:
            rule()
        except ConformanceError as fault:
            faults.append(str(fault))
    say(f"{kind}/{name}: {'FAILED' if faults else f'{len(checks)} checks passed'}")
    for text in faults:
        say("  " + text.replace("\n", "\n    "))
    return faults
