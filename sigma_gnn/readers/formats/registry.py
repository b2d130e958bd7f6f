"""The formats that can be read, and how to tell which one a path holds."""

import re
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.readers.archives import ZIP_MAGIC, is_clutter, list_zip, unpacked
from sigma_gnn.readers.datasets.catalog import DATASET_NAMES
from sigma_gnn.readers.formats.table import FORMATS as FORMATS
from sigma_gnn.readers.formats.table import Format as Format
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.support import progress

_BINARY_SUFFIXES = {".npy", ".npz", ".parquet", ".bin", ".dgl"}
_PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".zip"}
_GRAPH_SUFFIXES = {
    *_BINARY_SUFFIXES,
    ".csv",
    ".tsv",
    ".txt",
    ".edges",
    ".edgelist",
    ".el",
    ".graph",
    ".metis",
    ".mtx",
}
_DEEPEST_FOLDER = 3


class Source(NamedTuple):
    format: str
    #: The file that holds the edges, or a folder with the parts of one Parquet table.
    path: Path

    def files(self) -> list[Path]:
        """Those that the edges and the number of vertices may depend on."""
        if self.path.is_dir():
            return [self.path, *self.path.glob("*.parquet")]
        patterns = FORMATS[self.format].companions
        return [self.path, *(file for pattern in patterns for file in self.path.parent.glob(pattern))]


def plain_name(path: Path) -> Path:
    """The file's name without .gz and the like."""
    return Path(path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name)


def find_source(path: Path, options: ReadOptions) -> Source:
    """The graph in a file, a folder or a zip archive."""
    if path.is_dir():
        return _in_folder(path, options)
    if not path.exists():
        if (graph := path.with_name(f"{path.name}.graph")).match("ind.*.graph") and graph.exists():
            return Source("planetoid", graph)
        if str(path) in DATASET_NAMES:
            raise InputError(f"There is no file or folder {path}. For the data set, use --dataset {path}.")
        if path.parts[0] in ("http:", "https:", "s3:", "gs:", "hdfs:"):
            raise InputError(f"{path.name} is given by an address. Download it, and give its path.")
        names = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggestion(path.name, names)
        raise InputError(
            f"There is no file or folder {path}. {hint if hint.endswith('?') else 'Check the path.'}"
        )
    if not path.is_file():
        raise InputError(
            f"{path} is a pipe or a device, and is read more than once. Save it to a file first."
        )
    needs_folder = options.format in ("ogb", "planetoid", "twitch") and path.suffix.lower() != ".zip"
    if needs_folder and not _layout_around(path, options):
        raise InputError(
            f"{path} is not in a folder of the {options.format} format, which has "
            f"{FORMATS[str(options.format)].edge_file} among other files. Leave out --format."
        )
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith(ZIP_MAGIC + b"\3\4") or path.suffix.lower() in (".zip", ".npz"):
        return _in_zip(path, options)
    if (source := _layout_around(path, options)) and not FORMATS[source.format].only_as_folder:
        return source
    if options.format is None and options.relation_column is not None:
        return Source("triples", path)
    by_magic = (name for name, known in FORMATS.items() if known.magic and re.match(known.magic, start))
    by_suffix = (name for name, known in FORMATS.items() if path.suffix.lower() in known.suffixes)
    if name := options.format or next(by_magic, None) or next(by_suffix, None):
        return Source(name, path)
    return _as_text(path, options)


def _as_text(path: Path, options: ReadOptions) -> Source:
    from sigma_gnn.readers.formats.text_formats import detect_text_format

    return Source(options.format or detect_text_format(path, options), path)


def _layouts(options: ReadOptions) -> Iterator[tuple[str, str]]:
    for name, known in FORMATS.items():
        if known.edge_file and options.format in (None, name.split()[0]):
            yield name, known.edge_file


def _layout_around(path: Path, options: ReadOptions) -> Source | None:
    """The format of several files that this is one of."""
    if fnmatch(path.name, "ind.*.*"):
        path = path.with_name(".".join([*path.name.removesuffix(".index").split(".")[:-1], "graph"]))
    elif path.name == "reddit_data.npz":
        path = path.with_name("reddit_graph.npz")
    for name, edge_file in _layouts(options):
        source = Source(name, path)
        alone = FORMATS[name].needs_companion and not any(
            any(path.parent.glob(pattern)) for pattern in FORMATS[name].companions
        )
        if path.absolute().match(edge_file) and path.is_file() and not alone and _mentions(path, name):
            return source
    return None


def _mentions(path: Path, name: str) -> bool:
    pattern = FORMATS[name].mentions
    return pattern is None or bool(re.search(pattern, path.read_bytes()))


def _in_zip(path: Path, options: ReadOptions) -> Source:
    members = [Path(member.filename) for member in list_zip(path)]
    only_arrays = bool(members) and all(member.suffix == ".npy" for member in members)
    if (
        options.format == "npz"
        or path.suffix.lower() == ".npz"
        or (only_arrays and path.suffix.lower() != ".zip")
    ):
        return _layout_around(path, options) or Source(options.format or "npz", path)
    if any(member.name == "data.pkl" for member in members):
        raise InputError(
            f"{path} is a PyTorch pickle, which is not safe to load. Load it yourself and pass the graph "
            "to sigma_gnn.partition_vertices, or save its edges as npy."
        )
    if not members:
        raise InputError(f"{path} is an empty archive. Check the path.")
    if len(members) == 1 and members[0].suffix.lower() not in {*_BINARY_SUFFIXES, *_PACKED_SUFFIXES}:
        return _as_text(path, options)
    folder = unpacked(path)
    try:
        return _in_folder(folder, options, archives=False)
    except InputError as error:
        raise InputError(str(error).replace(str(folder), str(path))) from error


def _in_folder(top: Path, options: ReadOptions, archives: bool = True) -> Source:
    """The one graph in a folder, or else in the nearest folders below it."""
    level = [top]
    for _ in range(_DEEPEST_FOLDER):
        sources = [source for folder in level for source in _layouts_in(folder, options)]
        entries = sorted(
            entry for folder in level for entry in folder.iterdir() if not is_clutter(entry.name)
        )
        level = [entry for entry in entries if entry.is_dir()]
        files = [source.path for source in sources] or _graph_files(entries, archives)
        if _are_parquet_parts(files, options):
            return Source("parquet", files[0].parent)
        if len(files) > 1:
            names = ", ".join(str(file.relative_to(top)) for file in files[:8]) + ", ..." * (len(files) > 8)
            remedy = "Give the path of one" if archives else "Unpack it, and give the path of one"
            raise InputError(f"{top} holds several files that could be the graph: {names}. {remedy}.")
        if sources:
            return sources[0]
        if files:
            if len(entries) > 1:
                progress.note(f"The graph is read from {files[0].relative_to(top)}.")
            return find_source(files[0], options)
    raise InputError(f"{top} holds no graph in a known format. Give the path of the file that has the edges.")


def _are_parquet_parts(files: list[Path], options: ReadOptions) -> bool:
    """Whether these are one table, as Spark, Dask and pyarrow write it."""
    if len(files) < 2 or any(file.suffix != ".parquet" or file.parent != files[0].parent for file in files):
        return False
    named_so = files[0].parent.suffix == ".parquet" or all(file.name.startswith("part") for file in files)
    return named_so or options.format == "parquet"


def _layouts_in(folder: Path, options: ReadOptions) -> Iterator[Source]:
    if folder.absolute().name == "raw":
        folder = folder.absolute().parent
    for name, edge_file in _layouts(options):
        # OGB's edge file may be there both packed and unpacked.
        files = sorted(folder.glob(edge_file))[: 1 if name.startswith("ogb") else None]
        yield from filter(None, (_layout_around(file, options) for file in files))


def _graph_files(entries: list[Path], archives: bool) -> list[Path]:
    """The files that may hold edges, narrowed down for as long as some remain."""
    files = [entry for entry in entries if entry.is_file() and (archives or entry.suffix.lower() != ".zip")]
    files = [file for file in files if not file.name.lower().startswith(("readme", "licen", "citation"))]
    known = [
        file for file in files if plain_name(file).suffix.lower() in _GRAPH_SUFFIXES or file.suffix == ".zip"
    ]
    if not known and len(entries) == 1:
        return files
    named = [file for file in known if "edge" in file.name.lower() and "feat" not in file.name.lower()]
    only_for_graphs = [file for file in known if plain_name(file).suffix in (".graph", ".metis", ".mtx")]
    return named or only_for_graphs or known
