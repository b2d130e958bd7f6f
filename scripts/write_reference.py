#!/usr/bin/env python3
"""Write docs/reference.md from the docstrings of the public names. It needs the `train` and `dev` extras."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
MODULES = ("sigma_gnn", "sigma_gnn.pyg")
INTRODUCTION = """\
# Python reference

`scripts/write_reference.py` makes this page from the docstrings. Every example on it runs as a test.
"""
_SECTION = re.compile(r"(Args|Attributes|Returns|Yields|Raises|Example):\n")


def public_names() -> Iterator[tuple[str, Any]]:
    """Each exported class and function, and after a class those of its methods that show an example."""
    for module in map(import_module, MODULES):
        names = sorted({*module.__all__, *getattr(module, "_HOMES", ())})
        exported = [(f"{module.__name__}.{name}", getattr(module, name)) for name in names]
        for path, value in sorted(
            exported, key=lambda item: (_is_exception(item[1]), inspect.isclass(item[1]))
        ):
            if not value.__module__.startswith("sigma_gnn"):
                continue
            yield path, value
            for name in vars(value) if inspect.isclass(value) else ():
                member = getattr(value, name, None)
                if inspect.isroutine(member) and name[0] != "_" and ">>>" in (member.__doc__ or ""):
                    yield f"{path}.{name}", member


def _is_exception(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, Exception)


def parameters(value: Any) -> list[inspect.Parameter]:
    return [each for each in inspect.signature(value).parameters.values() if each.name != "self"]


def call_line(path: str, value: Any) -> str:
    bare = [each.replace(annotation=inspect.Parameter.empty) for each in parameters(value)]
    line = textwrap.fill(f"{path}{inspect.Signature(bare)}", 100, subsequent_indent="    ")
    return f"```text\n{line}\n```"  # ruff would lay out a Python block anew


def markdown(paragraph: str) -> str:
    """One paragraph of a docstring in Google's style."""
    heading = _SECTION.match(paragraph)
    title = heading[1] if heading else ""
    body = textwrap.dedent(paragraph[heading.end() if heading else 0 :])
    if body.startswith(">>>"):
        return f"```pycon\n{body}\n```"
    if paragraph.startswith(" " * 8):
        return f"```python\n{body}\n```"
    if title in ("Args", "Attributes", "Raises"):
        items = [" ".join(item.split()).partition(": ") for item in re.split(r"\n(?=\S)", body)]
        body = "\n".join(f"- `{name}`: {meaning}" for name, _, meaning in items)
        return f"**{'Arguments' if title == 'Args' else title}:**\n\n{body}"
    body = body.replace("::", ":")
    return f"**{title}:** {body}" if title else body


def entry(path: str, value: Any) -> Iterator[str]:
    text = inspect.getdoc(value) or ""
    yield f"## {path}"
    if inspect.isroutine(value) or "\nArgs:" in text:
        yield call_line(path, value)
    yield from map(markdown, text.split("\n\n"))


def page() -> str:
    return (
        "\n\n".join([INTRODUCTION.strip(), *(text for name in public_names() for text in entry(*name))])
        + "\n"
    )


if __name__ == "__main__":
    PAGE.write_text(page())
