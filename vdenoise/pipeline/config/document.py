"""YAML as people save it, read into plain data that remembers its lines.

Scalars stay text, so that each setting's own type decides what they mean: YAML 1.1 would read `010` as 8, `1e-3` as a
word and `1:30` as 90. No tag is followed, so a file cannot name code.
"""

import codecs
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from vdenoise.errors import ConfigError

MAX_BYTES = 64 * 1024
MAX_DEPTH = 12
MAX_VALUES = 5000  # With every alias written out.

Place: TypeAlias = tuple[str | int, ...]

_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and web pages put in place of spaces, quotes and dashes.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2013\u2212", "-")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


@dataclass(frozen=True)
class Document:
    """Dicts, lists and scalars, with their origin, the line of each place, and the folder that names count from."""

    origin: str
    data: Any
    lines: dict[Place, int] = field(default_factory=dict)
    folder: Path = Path()

    def where(self, place: Place) -> str:
        while place and place not in self.lines:
            place = place[:-1]
        return f"{self.origin}, line {self.lines[place]}" if place else self.origin


def read_document(path: Path, origin: str) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{origin}: cannot read the config: {error.strerror}") from None
    return replace(document_of(content, origin), folder=path.parent)


def document_of(content: bytes, origin: str) -> Document:
    if len(content) > MAX_BYTES:
        raise ConfigError(f"{origin}: a config may have at most {MAX_BYTES // 1024} KB; is this the right file?")
    return parse_document(_decode(content, origin), origin)


def parse_document(text: str, origin: str) -> Document:
    text = text.translate(_TYPOGRAPHY).replace("\r\r\n", "\n")
    text = "\n".join(_without_inner_tabs(line, number, origin) for number, line in enumerate(text.splitlines(), 1))
    try:
        _check_events(text, origin)
        roots = [root for root in yaml.compose_all(text, yaml.BaseLoader) if root.value != ""]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = f", line {mark.line + 1}" if mark else ""
        cause = ", ".join(part for part in (error.context, error.problem) if part)
        raise ConfigError(f"{origin}{line}: not valid YAML: {cause}") from None
    except yaml.YAMLError:
        raise ConfigError(f"{origin}: not a text file: it holds control characters") from None
    if len(roots) > 1:
        raise ConfigError(f"{origin}, line {roots[1].start_mark.line + 1}: a second YAML document; keep one")
    reader = _Reader(origin)
    return Document(origin, reader.value(roots[0], ()) if roots else None, reader.lines)


def _decode(content: bytes, origin: str) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, "replace")
    # A legacy code page does no harm in a comment.
    for number, line in enumerate(text.splitlines(), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise ConfigError(f"{origin}, line {number}: not {encoding.upper()} text; save the file as UTF-8")
    return text


def _without_inner_tabs(line: str, number: int, origin: str) -> str:
    content = line.lstrip()
    if content and not content.startswith("#") and "\t" in line[: -len(content)]:
        raise ConfigError(f"{origin}, line {number}: indented with a tab; YAML needs spaces")
    return line.replace("\t", " ")


def _check_events(text: str, origin: str) -> None:
    """Refuse tags and deep nesting before the recursive composer meets them."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        where = f"{origin}, line {event.start_mark.line + 1}" if event.start_mark else origin
        if depth > MAX_DEPTH:
            raise ConfigError(f"{where}: nested more than {MAX_DEPTH} deep")
        if (tag := getattr(event, "tag", None)) and tag not in _PLAIN_TAGS:
            raise ConfigError(f"{where}: the tag {tag!r} is not allowed; a config holds only names and numbers")


@dataclass
class _Reader:
    origin: str
    lines: dict[Place, int] = field(default_factory=dict)
    count: int = 0

    def value(self, node: yaml.Node, place: Place) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or len(place) > MAX_DEPTH:
            raise self._error(node, f"more than {MAX_VALUES} values or {MAX_DEPTH} levels, with aliases written out")
        self.lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*place, index)) for index, item in enumerate(node.value)]
        return None if node.value in _NULLS else node.value.strip()

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be a name")
            key = key_node.value
            if key in found:
                raise self._error(key_node, f"{key!r} is repeated (first on line {self.lines[*place, key]}); keep one")
            self.lines[*place, key] = key_node.start_mark.line + 1
            found[key] = self.value(value_node, (*place, key))
        merged = found.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self._error(node, "'<<' takes an alias of settings")
            found = defaults | found
        return found

    def _error(self, node: yaml.Node, problem: str) -> ConfigError:
        return ConfigError(f"{self.origin}, line {node.start_mark.line + 1}: {problem}")
