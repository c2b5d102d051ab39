"""Call ObsPy, which is optional, on text that has been vetted."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomoframe as tf


class RefusalError(Exception):
    """ObsPy could not read the text."""


def obspy_reader(function: str, format: str, path: Path) -> Callable[[str], Any]:
    """ObsPy gets bytes and never a name, which it would take as a pattern or an address."""
    try:
        import obspy
    except ImportError:
        raise tf.InputError(
            f"Reading {path} needs ObsPy. Install the extra: pip install 'tomoframe[obspy]'."
        ) from None

    def read(text: str) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what it warns of comes back as the fault of a row
            try:
                return getattr(obspy, function)(io.BytesIO(text.encode()), format=format)
            except Exception as fault:  # it raises every type, the bare one included
                reason = " ".join(str(fault).split())[:120].rstrip(".")
                raise RefusalError(reason or type(fault).__name__) from None

    return read
