"""The packages that `tomoframe plugins new` writes. Each kind's module here is copied, not imported."""

import ast
import keyword
import re
from pathlib import Path

import jinja2

from tomoframe.registry.discovery import installed
from tomoframe.registry.hooks import PROTOCOL_VERSIONS
from tomoframe.results.files import new_file
from tomoframe.runtime.errors import InputError

_HERE = Path(__file__).parent


def write_package(kind: str, name: str, folder: Path) -> Path:
    """Write the package, and return the file of its plugin."""
    words, module = re.split("[-_]", name), kind.replace("-", "_")
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name):
        raise InputError(
            f"The name {name!r} must be small letters and digits, in words joined by -."
        )
    for claimed in (kind, *["kernel"] * (kind == "table")):  # a table comes with its kernel
        if name in installed().names(claimed):
            raise InputError(f"There is a {claimed} {name!r} already; choose another name.")
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Name another with -o.")
    cls, package = "".join(map(str.capitalize, words)), "_".join(["tomoframe", *words, module])
    source = (_HERE / f"{module}.py").read_text(encoding="utf-8")
    if keyword.iskeyword(cls) or re.search(rf"\b{cls}\b", source):
        cls += "Plugin"
    facts = {
        "kind": kind,
        "module": module,
        "name": name,
        "cls": cls,
        "package": package,
        "summary": ast.get_docstring(ast.parse(source)),
        "version": PROTOCOL_VERSIONS[kind],
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    places = {
        "pyproject": "pyproject.toml",
        "readme": "README.md",
        "hook": f"src/{package}/__init__.py",
        "tests": f"tests/test_{module}.py",
    }
    files = {
        path: environment.get_template(f"{key}.jinja").render(facts) for key, path in places.items()
    }
    source = re.sub(r"\bExample(?=\b|Kernel)", cls, source)
    source = re.sub(
        r'(?<=")example(?=[ "])', name, source.replace('"example_', f'"{"_".join(words)}_')
    )
    files[plugin := f"src/{package}/{module}.py"] = source
    for path, text in files.items():
        with new_file(folder / path) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return folder / plugin
