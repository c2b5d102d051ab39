"""Check that all MPI ranks were given the same recipe."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tomoframe.forward.store.fingerprints import digest_of
from tomoframe.recipe.tables import Tables
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import input_file, locate
from tomoframe.runtime.text import checksum_of

# These may suit each machine. The rows behind data.path are compared once they have been read.
_MAY_DIFFER = ("title", "description", "data.path", "run.memory", "run.store")


def require_same_recipe(tables: Tables, folder: Path, ranks: Communicator) -> None:
    """Raise InputError on every rank unless all have the same options, and the same files in them."""
    if ranks.size == 1:
        return
    recipes = ranks.gather(_digests(tables, "", folder))
    for rank, recipe in enumerate(recipes):
        if keys := sorted({key for key, _ in recipe ^ recipes[0]}):
            raise InputError(
                f"The recipes of MPI ranks 0 and {rank} differ in {', '.join(keys)}. Give every "
                "rank the same recipe and options, and the same copy of each file that they name."
            )


def _digests(value: Any, key: str, folder: Path, place: str = "") -> set[tuple[str, str]]:
    """Return the dotted key and a digest of each option. `place` tells tables of a list apart."""
    if key in _MAY_DIFFER:
        return set()
    if isinstance(value, Mapping):
        inner = [(v, f"{key}.{name}".lstrip("."), folder, place) for name, v in value.items()]
    elif isinstance(value, list | tuple) and any(isinstance(v, Mapping) for v in value):
        inner = [(v, key, folder, f"{place}.{number}") for number, v in enumerate(value)]
    else:
        digest = digest_of([place, content := _content(value, folder)])
        # An object that cannot be copied gets a new digest each time, and cannot be compared.
        return {(key, digest if digest == digest_of([place, content]) else "")}
    return {entry for arguments in inner for entry in _digests(*arguments)}


def _content(value: Any, folder: Path) -> Any:
    """Return a value with each name of a file replaced by the file's checksum."""
    if isinstance(value, list | tuple):
        return [_content(item, folder) for item in value]
    if isinstance(value, str | os.PathLike) and (file := input_file(locate(value, folder))):
        return checksum_of(file)
    return value
