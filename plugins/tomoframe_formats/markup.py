"""XML with the line of each element, and without the means to reach other files."""

from collections.abc import Container
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from tomoframe_formats.rows import malformed

_DEEPEST = 50


def parse_xml(
    text: str, path: Path, namespace: str, wanted: Container[str]
) -> tuple[Element | None, dict[Element, int]]:
    """Return the tree of the wanted elements, by their bare names, and the line of each.

    Any other element, or one whose namespace does not start as given, goes with all that it holds.
    """
    parser = expat.ParserCreate(namespace_separator=" ")
    builder = TreeBuilder()
    lines: dict[Element, int] = {}
    kept = [True]  # for each open element

    def start(name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        kept.append(kept[-1] and tag in wanted and (not space or space.startswith(namespace)))
        if len(kept) > _DEEPEST:
            raise malformed(path, parser.CurrentLineNumber, "it nests too deep; export it again")
        if kept[-1]:
            plain = {key: value for key, value in attributes.items() if " " not in key}
            lines[builder.start(tag, plain)] = parser.CurrentLineNumber

    def end(name: str) -> None:
        if kept.pop():
            builder.end(name.rpartition(" ")[2])

    def content(data: str) -> None:
        if kept[-1]:
            builder.data(data)

    def doctype(*_: object) -> None:
        why = "a DOCTYPE can pull in other files, and the format has none; remove it"
        raise malformed(path, parser.CurrentLineNumber, why)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = content, doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as fault:
        why = f"bad XML ({expat.ErrorString(fault.code)}); mend it, or fetch the file again"
        raise malformed(path, fault.lineno, why) from None
    return next(iter(lines), None), lines
