"""Telling apart the kinds of text that do not announce themselves, by content before name."""

from pathlib import Path

from sigma_gnn.readers.formats.adjacency_lists import Lists
from sigma_gnn.readers.formats.matrix_market import BANNER
from sigma_gnn.readers.formats.metis import Header, find_header
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.text.source import TextFile

_METIS_SUFFIXES = {".graph", ".metis", ".mgraph", ".chaco"}


def detect_text_format(path: Path, options: ReadOptions) -> str:
    """`edgelist`, `adjlist`, `lgl`, `metis` or `mtx`."""
    file = TextFile(path, options.encoding)
    text, whole = file.sample(options.skip_lines or 0)
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    if BANNER.match(text) or ".mtx" in suffixes:
        return "mtx"
    if any(column is not None for column in (options.source_column, options.target_column)):
        return "edgelist"
    if named := suffixes & {".adjlist", ".lgl"}:
        return min(named)[1:]
    about_tables = options.string_ids or options.header is not None or options.delimiter is not None
    header = None if about_tables else find_header(text)
    if header is not None and _is_metis(path, header, text, whole, suffixes):
        return "metis"
    return "adjlist" if options.weight_column is None and Lists(file, options).are_lists() else "edgelist"


def _is_metis(path: Path, header: Header, text: bytearray, whole: bool, suffixes: set[str]) -> bool:
    first, *lines = (
        line.split() for line in text.splitlines()[header.line - 1 :] if line.lstrip()[:1] != b"%"
    )
    tabular = {len(line) for line in lines if line} <= {len(first)}
    if suffixes & _METIS_SUFFIXES:
        has_zero = any(b"0" in line[:2] for line in [first, *lines]) and not header.leading
        return not (tabular and any(lines) and has_zero and header.step == 1)
    if not _lists_neighbours(header, lines, whole):
        return False
    if tabular:
        readings = {
            "--format metis": "line N lists the neighbours of N",
            "--format edgelist": "a row is an edge",
        }
        ask(path, "This is a valid METIS file and a valid edge list, of different graphs.", readings)
    return True


def _lists_neighbours(header: Header, lines: list[list[bytearray]], whole: bool) -> bool:
    """Whether line u lists v exactly when line v lists u, as far as these lines show."""
    if any(lines[header.vertices :]) or (whole and len(lines) < header.vertices - 1):
        return False
    cells = [(u, cell) for u, line in enumerate(lines, 1) for cell in line[header.leading :: header.step]]
    if not all(cell.isdigit() and len(cell) < 19 and 1 <= int(cell) <= header.vertices for _, cell in cells):
        return False
    if len(cells) > 2 * header.edges or (whole and len(cells) < 2 * header.edges):
        return False
    inner = {(u, int(cell)) for u, cell in cells if int(cell) <= len(lines)}
    if any(u == v or (v, u) not in inner for u, v in inner):
        return False
    return bool(inner) or len({len(line) for line in lines if line}) > 2
