"""The commands. Each imports what it needs when it runs, so that --help is quick."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import tomoframe as tf
from tomoframe import demos
from tomoframe.cli.options import PATH, set_option
from tomoframe.cli.plugins import plugins
from tomoframe.cli.terminal import Commands, say
from tomoframe.recipe.tables import is_recipe, opened, parse_override
from tomoframe.runtime.inputs import files_named_in, recorded_inputs
from tomoframe.runtime.progress import progress_shown, task

if TYPE_CHECKING:
    import pandas as pd

_USED = "Used {rows_used:,} of {rows_read:,} rows for {unknowns:,} unknowns"
_FITTED = (
    ", at weight {weight:.3g}.\n"
    "Variance explained {variance_explained:.3f}; rms from {rms_before:.3g} to {rms_after:.3g}."
)
_OF_A_SET = (
    "  {name}: {rows:,} rows of {kind} with errors of {sigma:.3g}; rms from {rms_before:.3g} to "
    "{rms_after:.3g}; variance explained {variance_explained:.3f}."
)
_variable_option = click.option(
    "--variable", "variables", multiple=True, metavar="NAME", help="A variable of model.nc."
)
_format_option = click.option(
    "--format", "suffix", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True
)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tomoframe", prog_name="tomoframe")
def main() -> None:
    """Travel-time tomography. Start with `tomoframe demo`."""


@main.command()
@click.argument("name", type=click.Choice(demos.NAMES), default=demos.NAMES[0])
@set_option
@click.option("-o", "--output", type=PATH, metavar="DIR", help="[default: tomoframe-NAME]")
def demo(name: str, overrides: dict[str, Any], output: Path | None) -> None:
    """Run a shipped recipe: rayleigh (the default), or another survey's."""
    recipe = import_module(f"tomoframe.demos.{name}").recipe()
    say(f"{recipe['title']}. {recipe['description']}")
    _invert(recipe, overrides, output or Path(f"tomoframe-{name}"))


@main.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@set_option
@click.option(
    "-o", "--output", type=PATH, metavar="DIR", default="tomoframe-result", show_default=True
)
def invert(inputs: Sequence[Path], overrides: dict[str, Any], output: Path) -> None:
    """Invert data files, or run a recipe (.toml), and write a result folder."""
    _invert(_recipe(inputs), overrides, output)


def _recipe(inputs: Sequence[Path]) -> Path | Mapping[str, Any]:
    if len(inputs) > 1 and any(map(is_recipe, inputs)):
        raise tf.InputError(
            "Give one recipe or else data files. A recipe lists its data in [data]."
        )
    return inputs[0] if is_recipe(inputs[0]) else {"data": list(inputs)}


def _invert(recipe: Path | Mapping[str, Any], overrides: dict[str, Any], output: Path) -> None:
    _save(
        lambda comm: tf.run(recipe, overrides, comm=comm),
        output,
        lambda: files_named_in(*opened(recipe, overrides)),
    )


def _outcome(summary: Mapping[str, Any]) -> Iterable[str]:
    """Yield the lines that sum a run up. Each of several sets gets its own."""
    sets = [one for one in summary.get("sets", ()) if one["rows"]]
    is_mixed = len({one["kind"] for one in sets}) > 1
    yield from summary.get("defaults", ())
    yield (_USED + ("." if is_mixed or "variance_explained" not in summary else _FITTED)).format(
        **summary
    )
    yield from (_OF_A_SET.format(**one) for one in sets if len(sets) > 1)


def _save(
    run: "Callable[[Any], tf.Result]", output: Path, inputs: Callable[[], Iterable[Path]] = tuple
) -> None:
    from tomoframe.cli.ranks import on_all_ranks
    from tomoframe.results.folders import ResultFolder

    with on_all_ranks() as ranks:
        ResultFolder(output).require_savable(set(inputs()))
        with task("Starting"):
            import_module("tomoframe.workflows.run")
        result = run(ranks.comm)
        if ranks.rank != 0:
            return
        result = result.without_matrix()
        result.save(output)
    say("\n".join(_outcome(result.summary)))
    say(f"Report: {output.resolve() / 'report.html'}")


@main.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("names", metavar="ESTIMATOR...", nargs=-1, required=True)
@set_option
@click.option("-o", "--output", type=PATH, metavar="DIR", help="[default: the same folder]")
def estimate(
    folder: Path, names: Sequence[str], overrides: dict[str, Any], output: Path | None
) -> None:
    """Run estimators on a saved result, and add what they find to it."""
    _save(lambda comm: tf.estimate(folder, ",".join(names), overrides, comm=comm), output or folder)


@main.command()
@click.argument("study", metavar="STUDY.toml", type=PATH)
@set_option
@click.option(
    "-o", "--output", type=PATH, metavar="DIR", default="tomoframe-study", show_default=True
)
def compare(study: Path, overrides: dict[str, Any], output: Path) -> None:
    """Run a recipe for every combination in its [sweep], and compare the models."""
    from tomoframe.recipe.studies import study_of
    from tomoframe.runtime.communicator import launched_count

    if (ranks := launched_count()) > 1:
        raise tf.InputError(
            f"A study is not distributed, so each of the {ranks} ranks would run all of it. "
            "Start compare without mpiexec."
        )
    if os.path.isfile(study):  # noqa: PTH113  (a pipe can be read only once)
        study_of(study, overrides)  # so that a bad study does not wait for the heavy imports
    with progress_shown():
        table = tf.compare(study, overrides, folder=output)
    failed = int((table["status"] == "failed").sum())
    say(f"{len(table) - failed:,} of {len(table):,} runs succeeded: {output / 'comparison.csv'}")
    say(f"Report: {output.resolve() / 'report.html'}")
    if failed == len(table):
        raise tf.InputError(f"Every run failed. The first: {table['error'][0]}")


@main.command()
@click.argument("model", type=PATH)
@click.argument("data", nargs=-1, required=True, type=PATH)
@set_option
@click.option("-o", "--output", type=PATH, metavar="FILE.csv", required=True)
def predict(model: Path, data: Sequence[Path], overrides: dict[str, Any], output: Path) -> None:
    """Predict the delays and whole times of DATA in MODEL, a result folder or an EMC netCDF file."""
    table = _write_table(lambda: tf.predict(model, list(data), overrides), output)
    say(f"Predicted {table['predicted_s'].count():,} of {len(table):,} rows: {output}")


@main.command()
@click.argument("model", type=PATH)
@click.argument("data", nargs=-1, required=True, type=PATH)
@set_option
@click.option(
    "--noise",
    default="0",
    show_default=True,
    help="Its standard deviation in the data's units, a share such as 1%, or sigma for the table's.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("-o", "--output", type=PATH, metavar="FILE.csv", required=True)
def synthesize(
    model: Path,
    data: Sequence[Path],
    overrides: dict[str, Any],
    noise: str,
    seed: int,
    output: Path,
) -> None:
    """Write the rows of DATA with the values of MODEL plus noise, ready for `invert`."""
    level = parse_override(f"noise={noise}")[1]
    table = _write_table(
        lambda: tf.synthesize(model, list(data), overrides, noise=level, seed=seed), output
    )
    say(f"Wrote {len(table):,} synthetic rows: {output}")


def _write_table(make: "Callable[[], pd.DataFrame]", output: Path) -> "pd.DataFrame":
    from tomoframe.results.folders import named_output
    from tomoframe.results.spreadsheets import write_csv

    if output.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise tf.InputError(
            f"Tables are written as CSV; name {output.with_suffix('.csv')} with -o."
        )
    with recorded_inputs(), progress_shown():
        table = make()
        with task("Writing"), named_output(output) as scratch:
            write_csv(table, scratch)
    return table


@main.command()
@click.argument("folder", metavar="DIR", type=PATH)
@_variable_option
@click.option(
    "--depth", "--period", "depths", multiple=True, type=float, help="A depth or period to map."
)
@click.option(
    "--section",
    "sections",
    multiple=True,
    type=float,
    nargs=4,
    metavar="LAT1 LON1 LAT2 LON2",
    help="The ends of a cross-section; in a box, X1 Y1 X2 Y2.",
)
@click.option(
    "--spectrum", is_flag=True, help="The rms profile, and the power by degree and depth."
)
@click.option(
    "--compare", type=PATH, metavar="MODEL", help="A result or netCDF file to correlate with."
)
@click.option(
    "--lmax", type=click.IntRange(1, 360), default=20, show_default=True, help="The highest degree."
)
@click.option(
    "--limit", type=click.FloatRange(0, min_open=True), help="The end of the colour scale."
)
@_format_option
@click.option("--dpi", type=click.IntRange(30, 1200), default=200, show_default=True)
@click.option("-o", "--output", type=PATH, metavar="DIR", help="[default: DIR/figures]")
def plot(folder: Path, output: Path | None, **choices: Any) -> None:
    """Draw a result: all its figures, or only those that the options name."""
    with recorded_inputs(), progress_shown(), task("Drawing"):
        from tomoframe.workflows.plot import Plot

        written = list(Plot(**choices).write(folder, output))
    say("\n".join(map(str, written)))


@main.command()
@click.argument("folder", metavar="DIR", type=PATH)
@_variable_option
@click.option("--depth", type=float, metavar="KM", help="Only the layer that holds this depth.")
@click.option("-o", "--output", type=PATH, metavar="FILE", required=True)
def export(folder: Path, variables: Sequence[str], depth: float | None, output: Path) -> None:
    """Write a result's model as a table (.xyz, .csv), for ParaView (.vtk) or for EMC (.nc)."""
    with progress_shown(), task("Exporting"):
        tf.export(folder, output, variables=variables, depth=depth)
    say(output)


@main.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@set_option
@click.option("--paths", is_flag=True, help="The ray paths; the default.")
@click.option("--most-paths", type=click.IntRange(1), default=500, show_default=True)
@click.option("--pierce", multiple=True, type=float, metavar="KM", help="Where rays meet a depth.")
@click.option(
    "--kernel",
    "sections",
    multiple=True,
    type=int,
    metavar="ROW",
    help="A row's cross-section; 0 is the first.",
)
@click.option("--matrix", is_flag=True, help="The matrix, with its delays and errors.")
@_format_option
@click.option(
    "-o", "--output", type=PATH, metavar="DIR", default="tomoframe-inspect", show_default=True
)
def inspect(
    inputs: Sequence[Path], overrides: dict[str, Any], output: Path, **choices: Any
) -> None:
    """Export and draw the rays, kernels or matrix of data files, a recipe or a result folder."""
    from tomoframe.workflows.inspect import Inspection

    given = _recipe(inputs)
    if len(inputs) == 1 and (saved := inputs[0] / "recipe.toml").is_file():
        given, overrides = saved, {"start.model": str(inputs[0].resolve())} | overrides
    with recorded_inputs(), progress_shown(), task("Inspecting"):
        written = list(Inspection(**choices).write(given, overrides, output))
    say("\n".join(map(str, written)))


main.add_command(plugins)
