"""Notice that a file has changed since a recipe was saved."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.recipe import Recipe
from tomoframe.results.folders import ResultFolder
from tomoframe.runtime.errors import warn
from tomoframe.runtime.inputs import as_text, files_named_in
from tomoframe.runtime.text import checksum_of


def checksums_of(recipe: Recipe, groups: Sequence[LoadedGroup]) -> dict[str, list[str]]:
    """Return the SHA-256 of the files that a recipe names: by name, so that they may be moved."""
    found: dict[str, list[str]] = {}
    for file, checksum in _files(recipe, groups):
        found.setdefault(as_text(file.name), []).append(checksum)
    return found


def warn_of_changed_inputs(recipe: Recipe, groups: Sequence[LoadedGroup]) -> None:
    saved = recipe.section("checksums") or _beside(recipe)
    for file, checksum in _files(recipe, groups) if saved else ():
        if checksum not in str(saved.get(as_text(file.name), checksum)):
            warn(
                f"{file} has changed since this recipe was saved, so the model may differ. The "
                "recipe's weights and grid were chosen for the old file; remove them to choose anew."
            )


def _beside(recipe: Recipe) -> dict[str, list[Any]]:
    """Return the checksums of a recipe of version 1, which only its result's summary has."""
    found: dict[str, list[Any]] = {}
    if recipe.tables.get("format_version") == 1:
        listed = ResultFolder(recipe.folder).summary().get("checksums")
        for entry in listed if isinstance(listed, list) else ():
            if isinstance(entry, dict):
                found.setdefault(Path(str(entry.get("file"))).name, []).append(entry.get("sha256"))
    return found


def _files(recipe: Recipe, groups: Sequence[LoadedGroup]) -> Iterator[tuple[Path, str]]:
    origins = [group.data.origin for group in groups]
    known = {Path(f): c for one in origins for f, c in zip(one.files, one.checksums, strict=True)}
    for file in dict.fromkeys(files_named_in(recipe.tables, recipe.folder)):
        yield file, known.get(file) or checksum_of(file)
