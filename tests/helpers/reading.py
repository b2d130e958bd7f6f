"""What the tests of the readers share."""

import argparse
import bz2
import gzip
import io
import lzma
import re
import shlex
import zipfile
from itertools import product

import numpy as np
import pytest

from sigma_gnn import InputError, load_graph
from sigma_gnn.cli.input_flags import add_input_arguments
from sigma_gnn.readers.ids.numbering import ids_of
from sigma_gnn.readers.questions import Question


def edges_of(graph):
    """The edges as given, under the user's IDs."""
    return list(zip(*(ids_of(graph)[ends].tolist() for ends in graph.given_edges), strict=True))


def read_edges(path, **options):
    return edges_of(load_graph(path, keep_edges=True, **options))


def refusal(path, **options):
    """The message with which reading fails."""
    with pytest.raises(InputError) as raised:
        load_graph(path, **options)
    return str(raised.value)


def lines_of(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("export/table.csv"), data, zipfile.ZIP_DEFLATED)
        archive.writestr(zipfile.ZipInfo("__MACOSX/export/._table.csv"), b"\0\5")
    return buffer.getvalue()


def _quoted(text, quote):
    return re.sub(r"[^,\n]+", rf"{quote}\g<0>{quote}", text)


#: What may happen to any text file.
REPACKED = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.removesuffix("\n"),
    "trailing blanks": lambda text: text.replace("\n", "  \n"),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
    "gzip in two members": lambda text: b"".join(gzip.compress(t.encode()) for t in (text[:9], text[9:])),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
    "zip": lambda text: zipped(text.encode()),
    "gzip of utf-16 with crlf": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}
#: And to a comma-separated table.
RESAVED = REPACKED | {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": lambda text: re.sub(r"([^,\n]+),?", lambda cell: cell[1].rjust(24), text),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal commas in quotes": lambda text: _quoted(text, '"').replace(".", ","),
    "excel's unicode text": lambda text: text.translate({44: "\t", 46: ",", 10: "\r\n"}).encode("utf-16"),
    "excel's sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "quotes": lambda text: _quoted(text, '"'),
    "single quotes": lambda text: _quoted(text, "'"),
    "a title": lambda text: "Our network as of March\n" + text,
    "a title and a gap": lambda text: "Export für März\nMade by the survey tool\n\n" + text,
    "a title in a spreadsheet's row": lambda text: (
        "Network" + re.sub("[^,]", "", text.split("\n")[0]) + "\n" + text
    ),
    "comments": lambda text: "# made by hand\n% twice\n" + text.replace("\n", "\n# a remark, here\n", 3),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "empty rows at the end": lambda text: text + ",,\n,,\n",
    "a delimiter ending each row": lambda text: text.replace("\n", ",\n"),
}


def quietly(path, **options):
    """The graph, which must come without a question."""
    return load_graph(path, **options)


def keywords_of(flags):
    """Flags as keywords of `load_graph`, by the command's own parser."""
    parser = argparse.ArgumentParser()
    add_input_arguments(parser, required=False)
    given, unset = vars(parser.parse_args(shlex.split(flags))), vars(parser.parse_args([]))
    return {name: value for name, value in given.items() if value != unset[name]}


def answers(path, **options):
    """Each way to answer the question that must come, as flags."""
    with pytest.raises(Question) as asked:
        load_graph(path, **options)
    return [" ".join(flags) for flags in product(*(doubt.readings for doubt in asked.value.doubts))]


def answered(path, flags, **options):
    """The graph after this answer, which must be on offer, and must be enough."""
    assert flags in answers(path, **options)
    keywords = options | keywords_of(flags)
    return load_graph(keywords.pop("graph", path), **keywords)


def size(graph):
    return graph.num_vertices, graph.num_edges


def values(named):
    """Vertex or edge data as lists."""
    return {name: np.asarray(rows).tolist() for name, rows in named.items()}


def lay_out(folder, files):
    """Write text or bytes under each name, and return the folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder
