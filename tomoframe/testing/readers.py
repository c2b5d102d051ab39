"""The rules for a Reader."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from tomoframe.protocols.reader import Reader, Records
from tomoframe.runtime.errors import InputError
from tomoframe.testing.rules import ConformanceError, require

_BODY_WAVES = "phase evlat evlon evdep_km stlat stlon dt_s\nP 10 20 33 40 50 0.5\n"
_SURFACE_WAVES = "lat1 lon1 lat2 lon2 velocity_m_s\n10 20 30 40 3900\n11 21 31 41 3950\n"
_TABLES = {
    "delays.csv": _BODY_WAVES.replace(" ", ","),
    "delays.dat": _BODY_WAVES,
    "paths.txt": _SURFACE_WAVES,
    "remarked.txt": "# " + _SURFACE_WAVES,
    "rays.tsv": "sx\tsy\trx\try\tt_s\n0\t1\t5\t2\t0.004\n",
}
_ODDITIES = {
    "empty": "",
    "blank.txt": "\n \n",
    "prose.txt": "Not data at all: à, 地震.\n",
    "remarks.dat": "#\n# 1\n",
    "numbers.dat": "3\n1 2 3\n-1 nan 1e999\n",
    "cut.xml": '<?xml version="1.0"?>\n<a><b',
    "zeros.bin": "\0\0\0\0\x01",
}


def _files(texts: Mapping[str, str]) -> Iterator[tuple[Path, str]]:
    with TemporaryDirectory() as folder:
        for name, text in texts.items():
            Path(folder, name).write_text(text, encoding="utf-8")
            yield Path(folder, name), text


def _attempt(plugin: Reader, path: Path) -> Records | InputError:
    try:
        return plugin.read(path)
    except InputError as refusal:
        return refusal
    except Exception as fault:
        raise ConformanceError(
            f"For {path.name} it must raise InputError, not {fault!r}"
        ) from fault


def leaves_ordinary_tables_alone(plugin: Reader) -> None:
    for path, text in _files(_TABLES):
        require(not plugin.recognises(path, text), f"It must not claim {path.name}, a plain table")


def can_be_asked_about_any_file(plugin: Reader) -> None:
    for path, text in _files(_ODDITIES):
        try:
            plugin.recognises(path, text)
        except Exception as fault:
            rule = f"recognises must answer for {path.name}, not raise {fault!r}"
            raise ConformanceError(rule) from fault


def any_text_gives_records_or_an_input_error(plugin: Reader) -> None:
    for path, text in _files(_TABLES | _ODDITIES):
        found = _attempt(plugin, path)
        if isinstance(found, InputError):
            continue
        require(isinstance(found, Records), "read must return tf.Records")
        require(len(found.lines) == len(found.table), "Each row must have its line")
        last = text.count("\n") + 1
        require(all(1 <= n <= last for n in found.lines), "Lines must be the file's, from 1")
        rows = range(len(found.table))
        require(all(row in rows for row in found.faults), "Faults must be by position in the table")


def a_missing_file_is_an_input_error(plugin: Reader) -> None:
    with TemporaryDirectory() as folder:
        found = _attempt(plugin, Path(folder, "absent.dat"))
    require(isinstance(found, InputError), "A missing file must raise InputError")


CHECKS = (
    leaves_ordinary_tables_alone,
    can_be_asked_about_any_file,
    any_text_gives_records_or_an_input_error,
    a_missing_file_is_an_input_error,
)
