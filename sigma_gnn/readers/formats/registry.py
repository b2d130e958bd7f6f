"""Telling which format a path holds, and which file of a folder or an archive is the graph."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.readers.archives import TAR_MAGIC, ZIP_MAGIC, is_clutter, list_zip, unpacked
from sigma_gnn.readers.datasets.catalog import DATASET_NAMES
from sigma_gnn.readers.formats.table import FORMATS, Format, load
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.packing import DAMAGE, PACKED_SUFFIXES, Unpacked, is_packed
from sigma_gnn.readers.part_files import (
    holds_parts,
    is_about_the_data,
    is_pattern,
    refuse_versioned,
    table_files,
)
from sigma_gnn.support.encoding import encoding_of, text_of

_DEEPEST_FOLDER = 3
_START_BYTES = 1 << 16


class DetectedInput(NamedTuple):
    format: str
    #: The file that holds the edges; or a pattern, or a folder, of the parts of one table.
    path: Path
    #: The folder in which it was found, where the user named a folder or an archive.
    folder: Path | None = None

    def files(self) -> list[Path]:
        """Those that the edges and the number of vertices may depend on."""
        if not self.path.is_file():
            return [self.path] * self.path.is_dir() + table_files(self.path)
        patterns = FORMATS[self.format].companions
        return [self.path, *(file for pattern in patterns for file in self.path.parent.glob(pattern))]


def plain_name(path: Path) -> Path:
    """The file's name without .gz and the like."""
    name = Path(path.name)
    while name.suffix.lower() in PACKED_SUFFIXES:
        name = Path(name.stem)
    return name


def find_source(path: Path, options: ReadOptions) -> DetectedInput:
    """The graph in a file, a folder, an archive, or the files that match a pattern."""
    if is_pattern(path):
        return _of_parts(path, options)
    if path.is_dir():
        return _in_folder(path, options)._replace(folder=path)
    if (graph := path.with_name(f"{path.name}.graph")).match("ind.*.graph") and graph.exists():
        return DetectedInput("planetoid", graph)
    _check_is_file(path)
    source = _layout_around(path, options)
    if source and not FORMATS[source.format].only_as_folder:
        return source
    if options.format in ("ogb", "planetoid", "twitch", "tu") and not is_packed(path):
        raise InputError(
            f"{path} is not in a folder of the {options.format} format, which has "
            f"{FORMATS[str(options.format)].edge_file} among other files. Leave out --format."
        )
    return _in_file(path, options)


def _check_is_file(path: Path) -> None:
    if path.is_file():
        return
    if path.exists():
        raise InputError(
            f"{path} is a pipe or a device, and is read more than once. Save it to a file first."
        )
    if str(path) in DATASET_NAMES:
        raise InputError(f"There is no file or folder {path}. For the data set, use --dataset {path}.")
    if path.parts[0] in ("http:", "https:", "gs:", "hdfs:"):
        raise InputError(f"{path.name} is given by an address. Download it, and give its path.")
    names = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = suggestion(path.name, names)
    hint = hint if hint.endswith("?") else "Check the path."
    raise InputError(f"There is no file or folder {path}. {hint}")


def _in_file(path: Path, options: ReadOptions, archives: bool = True) -> DetectedInput:
    """By its content, and only then by its name."""
    with path.open("rb") as file:
        is_zip = file.read(4) == ZIP_MAGIC + b"\3\4"
    if is_zip or path.suffix.lower() in (".zip", ".npz"):
        members = [Path(member.filename) for member in list_zip(path)]
        if name := _format_made_of_zip(path, members, options):
            return DetectedInput(name, path)
        if not members:
            raise InputError(f"{path} is an empty archive. Check the path.")
        if len(members) > 1 or members[0].suffix.lower() in (*PACKED_SUFFIXES, ".npz", ".pt"):
            return _in_archive(path, options, archives)
    start = _start_of(path)
    if re.match(TAR_MAGIC, start, re.DOTALL):
        return _in_archive(path, options, archives)
    name = options.format or _by_content(start) or _by_suffix(path)
    if name and not FORMATS[name].text and is_packed(path):
        return _in_archive(path, options, archives)
    if options.format is None and options.relation_column is not None:
        return DetectedInput("triples", path)
    return DetectedInput(name or load("formats.text_formats:detect_text_format")(path, options), path)


def _format_made_of_zip(path: Path, members: list[Path], options: ReadOptions) -> str | None:
    suffix = path.suffix.lower()
    only_arrays = bool(members) and all(member.suffix == ".npy" for member in members)
    if options.format == "npz" or suffix == ".npz" or (only_arrays and suffix != ".zip"):
        return options.format or "npz"
    return "pt" if any(member.name == "data.pkl" for member in members) else None


def _start_of(path: Path) -> bytes:
    """The first bytes, unpacked, and in UTF-8 where they are text. Damage is for the reader to explain."""
    start = b""
    with suppress(*DAMAGE), ExitStack() as stack:
        stream = Unpacked(path, stack)
        start = stream.read(512)
        start += stream.read(_START_BYTES)
    return start if _by_content(start) or not encoding_of(start) else text_of(start).encode()


def _by_content(start: bytes) -> str | None:
    known = ((name, row.magic) for name, row in FORMATS.items() if row.magic)
    return next((name for name, magic in known if re.match(magic, start, re.DOTALL)), None)


def _by_suffix(path: Path) -> str | None:
    """Text is told by its content alone: edge lists come under every name."""
    suffix = plain_name(path).suffix.lower()
    return next((name for name, row in FORMATS.items() if suffix in row.suffixes and not row.text), None)


def _of_parts(place: Path, options: ReadOptions) -> DetectedInput:
    files = table_files(place)
    largest = max(files, key=lambda file: file.stat().st_size)
    source = find_source(largest, options)
    if len(files) == 1:
        return source
    if not FORMATS[source.format].in_parts:
        raise InputError(
            f"{place} gives {len(files):,} files, and {largest.name} is of the format {source.format}, "
            "whose files cannot be joined. Give the path of one."
        )
    return DetectedInput(source.format, place)


def _in_archive(path: Path, options: ReadOptions, allowed: bool) -> DetectedInput:
    if not allowed:
        raise InputError(f"{path} is an archive in an archive. Unpack the outer one, and give this one.")
    folder = unpacked(path)
    try:
        return _in_folder(folder, options, archives=False)._replace(folder=folder)
    except InputError as error:
        raise InputError(str(error).replace(str(folder), str(path))) from error


def _in_folder(top: Path, options: ReadOptions, archives: bool = True) -> DetectedInput:
    """The one graph in a folder, or else in the nearest folders below it."""
    if holds_parts(top) or (options.format == "parquet" and any(top.glob("*.parquet"))):
        return _of_parts(top, options)
    level = [top]
    for _ in range(_DEEPEST_FOLDER):
        if len(level) == 1:
            refuse_versioned(level[0])
        sources = [source for folder in level for source in _layouts_in(folder, options)]
        entries = sorted(
            entry for folder in level for entry in folder.iterdir() if not is_clutter(entry.name)
        )
        level = [entry for entry in entries if entry.is_dir()]
        found = [source.path for source in sources] or _graph_files(entries)
        if len(found) > 1:
            names = ", ".join(str(file.relative_to(top)) for file in found[:8]) + ", ..." * (len(found) > 8)
            raise InputError(
                f"{top} holds several files that could be the graph: {names}. "
                f"{'Give' if archives else 'Unpack it, and give'} the path of one; or, if they are parts of "
                "one edge list, a pattern in quotes, such as 'edges-*.csv'."
            )
        if sources:
            return sources[0]
        if found:
            return (
                _of_parts(found[0], options) if found[0].is_dir() else _in_file(found[0], options, archives)
            )
    raise InputError(f"{top} holds no graph in a known format. Give the path of the file that has the edges.")


def _graph_files(entries: list[Path]) -> list[Path]:
    """The files and folders of parts that may hold edges, narrowed down for as long as some remain."""
    entries = [entry for entry in entries if not is_about_the_data(entry.name)]
    files = [entry for entry in entries if entry.is_file() or (entry.is_dir() and holds_parts(entry))]
    rows = {suffix: row for row in FORMATS.values() for suffix in row.suffixes}
    suffixes = {file: plain_name(file).suffix.lower() for file in files}
    known = [
        file
        for file, suffix in suffixes.items()
        if (suffix in rows and suffix not in (".yaml", ".yml"))
        or file.suffix.lower() in (".zip", ".tar", ".tgz")
        or file.is_dir()
    ]
    if not known and len(entries) == 1:
        return files
    # KONECT calls its edges out.NAME.
    named = [file for file in files if file.name.startswith("out.") and suffixes[file] not in rows] or [
        file for file in known if "edge" in file.name.lower() and "feat" not in file.name.lower()
    ]
    only_for_graphs = [file for file in known if suffixes[file] in rows and rows[suffixes[file]].only_graphs]
    return named or only_for_graphs or known


def _layouts(options: ReadOptions) -> Iterator[tuple[str, str]]:
    for name, known in FORMATS.items():
        if known.edge_file and options.format in (None, name.split()[0]):
            yield name, known.edge_file


def _layouts_in(folder: Path, options: ReadOptions) -> Iterator[DetectedInput]:
    folders = [folder, folder.absolute().parent] if folder.absolute().name == "raw" else [folder]
    for name, edge_file in _layouts(options):
        files = sorted(folders[-1 if "/" in edge_file else 0].glob(edge_file))
        # OGB's edge file may be there both packed and unpacked.
        files = files[: 1 if name.startswith("ogb") else None]
        # GraphStorm's processing leaves its first metadata beside the one that its partitioning reads.
        if name == "chunked" and (folder / str(FORMATS["chunked aligned"].edge_file)).exists():
            continue
        yield from filter(None, (_layout_around(file, options) for file in files))


def _layout_around(path: Path, options: ReadOptions) -> DetectedInput | None:
    """The format of several files that this is one of."""
    if fnmatch(path.name, "ind.*.*"):
        path = path.with_name(".".join([*path.name.removesuffix(".index").split(".")[:-1], "graph"]))
    elif path.name == "reddit_data.npz":
        path = path.with_name("reddit_graph.npz")
    for name, edge_file in _layouts(options):
        if path.absolute().match(edge_file) and path.is_file() and _shows(path, FORMATS[name]):
            return DetectedInput(name, path)
    return None


def _shows(path: Path, known: Format) -> bool:
    if known.needs_companion and not any(any(path.parent.glob(pattern)) for pattern in known.companions):
        return False
    return known.mentions is None or bool(re.search(known.mentions, path.read_bytes()))
