"""Parsing YAML as people write it: `5e-4` is a number, and a key given twice is an error."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from sigma_gnn.errors import InputError
from sigma_gnn.support.encoding import text_of

MAX_BYTES = 1 << 20
MAX_VALUES = 200_000

_TAG = "tag:yaml.org,2002:"
# YAML 1.1, which PyYAML follows, reads 010 as 8, 22:22 as 1342, 2024-01-02 as a date and 5e-4 as text.
_REPLACED_TAGS = {_TAG + name for name in ("int", "float", "timestamp", "value")}
_INTEGER = re.compile(r"[-+]?[0-9]+(_[0-9]+)*$")
_FLOAT = re.compile(
    r"[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$|[-+]?\.(inf|Inf|INF)$|\.(nan|NaN|NAN)$"
)
_UNREADABLE = "\ufffd"


class _Loader(yaml.SafeLoader):
    def construct_decimal(self, node: yaml.ScalarNode) -> int:
        return int(node.value)


_Loader.yaml_implicit_resolvers = {
    first: [resolver for resolver in resolvers if resolver[0] not in _REPLACED_TAGS]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "int", _INTEGER, list("-+0123456789"))
_Loader.add_implicit_resolver(_TAG + "float", _FLOAT, list("-+.0123456789"))
_Loader.add_constructor(_TAG + "int", _Loader.construct_decimal)


@dataclass(frozen=True)
class Document:
    """A file's mapping, and where each part of it was written."""

    values: dict[str, Any]
    root: yaml.Node | None = None

    def line_of(self, keys: Sequence[str | int]) -> int | None:
        """The line of the value at this path, or of the nearest one around it."""
        node, line = self.root, None
        for key in keys:
            if isinstance(node, yaml.MappingNode):
                pairs = [pair for pair in node.value if pair[0].value == str(key)]
            elif isinstance(node, yaml.SequenceNode):
                pairs = [(item, item) for index, item in enumerate(node.value) if index == key]
            else:
                pairs = []
            if not pairs:
                break
            line, node = pairs[-1][0].start_mark.line + 1, pairs[-1][1]
        return line


def read_document(path: Path) -> Document:
    """Parse a YAML file that holds one mapping, or nothing."""
    text = _read_text(path)
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return Document({})
        if _check_node(root, path, {}) > MAX_VALUES:
            raise InputError(f"{path} expands to over {MAX_VALUES:,} values. Use fewer aliases.")
        values = _construct(loader, root, path)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(path, text, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: a control character. Give a YAML text file.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply, or an alias contains itself. Flatten it.") from None
    if values is not None and not isinstance(values, dict):
        raise InputError(
            f"{path}, line {root.start_mark.line + 1}: expected `key: value` lines, with a space after "
            f"each colon, but found {'a list' if isinstance(values, list) else 'a single value'}."
        )
    return Document(values or {}, root)


def _construct(loader: _Loader, root: yaml.Node, path: Path) -> Any:
    try:
        return loader.construct_document(root)
    except (ValueError, LookupError, AttributeError, TypeError):
        # PyYAML lets these through for the likes of `!!int abc`.
        raise InputError(f"{path}: a value is too long, or does not fit its !!tag. Mend it.") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a YAML file.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MiB, the limit for a config. Give a YAML file.")
    # No-break spaces come with text copied from a web page.
    return re.sub(r"\r\n?", "\n", text_of(raw)).replace("\xa0", " ")


def _check_node(node: yaml.Node, path: Path, sizes: dict[int, int]) -> int:
    """Refuse repeated keys and unreadable text. Returns the number of values once aliases are expanded."""
    if id(node) in sizes:
        return sizes[id(node)]
    children = []
    if isinstance(node, yaml.MappingNode):
        _check_keys(node, path)
        children = [child for pair in node.value for child in pair]
    elif isinstance(node, yaml.SequenceNode):
        children = node.value
    elif _UNREADABLE in node.value:
        raise InputError(
            f"{path}, line {node.start_mark.line + 1}: the text is in an unknown encoding. Save it as UTF-8."
        )
    sizes[id(node)] = 1 + sum(_check_node(child, path, sizes) for child in children)
    return sizes[id(node)]


def _check_keys(node: yaml.MappingNode, path: Path) -> None:
    lines: dict[str, int] = {}
    for key, _ in node.value:
        if not isinstance(key, yaml.ScalarNode):
            continue
        line = key.start_mark.line + 1
        if key.value in lines:
            raise InputError(
                f"{path}, line {line}: the key {key.value!r} is already given on line {lines[key.value]}. "
                "Keep one."
            )
        lines[key.value] = line


def _syntax_message(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    problem = error.problem or ""
    if error.context_mark and ("could not find expected" in problem or "end of stream" in problem):
        mark = error.context_mark
    number = mark.line + 1 if mark else 1
    line = "".join(text.split("\n")[number - 1 : number])
    if "\\t" in problem:
        problem, remedy = "a tab", "Use spaces."
    elif line.lstrip().startswith("```"):
        problem, remedy = "a Markdown code fence", "Remove it."
    elif "another document" in problem:
        problem, remedy = "a second document", "Keep one."
    elif "escape" in problem:
        remedy = "Put text with backslashes in single quotes."
    else:
        remedy = "Check the indentation, colons, brackets and quotes here and just above."
    return f"{path}, line {number}: not valid YAML ({problem}) in {line.strip()[:60]!r}. {remedy}"
