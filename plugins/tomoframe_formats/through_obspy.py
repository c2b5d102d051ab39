"""Call ObsPy, which is optional, on text that has been vetted."""

import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomoframe as tf

_OLDEST = (1, 5)  # earlier ones keep no arrivals of an ISF bulletin


class RefusalError(Exception):
    """ObsPy could not read the text."""


def event_reader(format: str, path: Path) -> Callable[[str], Any]:
    """Return a function from text to ObsPy's events.

    ObsPy gets bytes and never a name, which it would take as a pattern or an address.
    """
    try:
        import obspy
    except ImportError:
        raise tf.InputError(
            f"Reading {path} needs ObsPy. Install the extra: pip install 'tomoframe[obspy]'."
        ) from None
    if tuple(map(int, re.findall(r"\d+", obspy.__version__)[:2])) < _OLDEST:
        raise tf.InputError(
            f"Reading {path} needs ObsPy 1.5 or later, but {obspy.__version__} is installed. "
            "Upgrade it: pip install --upgrade 'obspy>=1.5'."
        )

    def read(text: str) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what it warns of comes back as the fault of a row
            try:
                return obspy.read_events(io.BytesIO(text.encode()), format=format)
            except Exception as fault:  # it raises every type, the bare one included
                reason = " ".join(str(fault).split())[:120].rstrip(".")
                raise RefusalError(reason or type(fault).__name__) from None

    return read
