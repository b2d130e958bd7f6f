"""The front door for graphs in files."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph
from sigma_gnn.graph.cache import cached_graph
from sigma_gnn.graph.soundness import checked
from sigma_gnn.readers import report
from sigma_gnn.readers.formats.registry import DetectedInput, find_source, plain_name
from sigma_gnn.readers.formats.table import FORMATS, load
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.part_files import is_about_the_data, is_pattern, table_files, user_path
from sigma_gnn.readers.questions import asking, has_asked, on_trial, open_readings
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, has_signed_labels, random_split
from sigma_gnn.support import progress

_FEW_EDGES = 100_000


def load_graph(path: str | os.PathLike[str] | Any, **options: Any) -> Graph:
    """Read a graph from a file, a folder, an archive or a pattern, and make it simple and undirected.

    The format is detected. `graph.reading` says what was read and what was left; where a second reading
    remains possible, an `InputError` names the option for each. A large graph is cached until its
    file changes. Features stay in their file until shards are written, so it must stay in place.

    Args:
        path: Where the graph is; a pandas, Arrow or Polars frame with an edge in each row; or a graph of
            DGL, PyG, NetworkX or igraph, or a SciPy sparse matrix.
        **options: The command's reading flags as keywords: `features`, `labels` and `split` name tables of
            vertex data; `source_column`, `target_column` and `weight_column` choose columns; `keep_edges`
            keeps the edges as given, with their data; `bipartite` keeps the two sides' IDs apart; and
            `format` overrules what is detected. docs/input.md has them all.

    Example:
        >>> import pathlib, sigma_gnn, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "calls.csv")
        ...     _ = path.write_text("day,caller,callee\\n2024-05-01,ann,bob\\n2024-05-02,bob,cy\\n")
        ...     graph = sigma_gnn.load_graph(path)
        >>> graph
        Graph('calls', 3 vertices, 2 edges)
        >>> graph.reading.read[-1]
        "calls.csv: edges from the columns 'caller', 'callee'"
    """
    chosen = ReadOptions.from_keywords(**options)
    with asking():
        graph = _read(path, chosen)
        # Where the ends are in doubt, the tables' doubts are those that the pair which fits them raises.
        offered = re.findall(r"--source-column (\d+) --target-column (\d+)", " ".join(open_readings()))
        for source, target in offered if chosen.features or chosen.labels or chosen.split else ():
            with on_trial(), report.recording():
                guess = _read(path, replace(chosen, source_column=source, target_column=target))
                return _fitting(guess, _with_tables(guess, chosen))
        return finished(graph, graph.name, chosen)


def _read(path: Any, options: ReadOptions) -> Graph:
    if not isinstance(path, str | os.PathLike) or not str(path):
        return replace(_read_frame(path, options), name="graph")
    graph = read_graph(place := user_path(path), options)
    # A folder's manifest may name its graph.
    return replace(graph, name=_name_of(place) or graph.name) if graph.name == "graph" else graph


def _fitting(guess: Graph, with_tables: Graph) -> Graph:
    """A large guess lacks vertices anyway, since it was read only in part."""
    if with_tables.num_vertices > guess.num_vertices and guess.cleaning.input_edges < _FEW_EDGES:
        raise InputError("The tables have vertices that these ends lack.")
    return with_tables


def _read_frame(frame: Any, options: ReadOptions) -> Graph:
    read = "frames:read_frame" if load("frames:is_frame")(frame) else "objects:read_object"
    with report.recording() as record:
        graph = load(read)(frame, options)
    return replace(graph, reading=record.after(graph.reading))


def _name_of(place: Path) -> str:
    if is_pattern(place):
        stem = re.split(r"[*?[]", place.name)[0].rstrip("-_.")
        return stem if stem not in ("", "part") else _name_of(place.parent)
    return place.resolve().name.removesuffix(".parquet") if place.is_dir() else plain_name(place).stem


def read_graph(path: Path, options: ReadOptions) -> Graph:
    """The graph at a path, with the vertex data that its own format holds."""
    source = find_source(path, options)
    known = FORMATS[source.format]

    def build() -> Graph:
        with report.recording() as record:
            graph = load(known.read_graph)(source.path, options)
            files_read.update(record.files)
        return replace(graph, reading=record.after(graph.reading))

    files_read = set(source.files())
    recipe = options.recipe(source.format, source.path)
    graph = cached_graph(source.files(), recipe, build, has_asked) if known.cached else build()
    with report.recording() as record:
        if not graph.reading.read:
            report.read(source.path, "the edges")
        if known.read_vertex_data is not None and not graph.is_typed:
            data = load(known.read_vertex_data)(source.path, graph.num_vertices)
            graph = replace(graph, vertex_data={**graph.vertex_data, **data})
            if data:
                report.read(source.path if not known.edge_file else source.path.parent, ", ".join(data))
        _report_other_files(source, files_read | record.files, options)
    return replace(graph, reading=replace(record.after(graph.reading), format=source.format.split()[0]))


def _report_other_files(source: DetectedInput, read: set[Path], options: ReadOptions) -> None:
    """Name what else is in the folder that the user gave. A folder of which nothing was read counts once."""
    if source.folder is None:
        return
    known = FORMATS[source.format]
    home = source.path.parents[(known.edge_file or "").count("/")]
    tables = (getattr(options, name) or () for name in ("features", "labels", "split"))
    places = [
        *read,
        *(user_path(path) for given in tables for path in (given if isinstance(given, tuple) else [given])),
        *(file for pattern in known.data_files for file in home.glob(pattern)),
    ]
    used = {file.resolve() for place in places for file in table_files(place)}
    above_used = {folder for file in used for folder in file.parents}
    names, waiting = [], [source.folder]
    while waiting:
        for entry in sorted(waiting.pop().iterdir()):
            if entry.resolve() in above_used and not entry.is_symlink():
                waiting.append(entry)
            elif entry.resolve() not in used and not is_about_the_data(entry.name):
                names.append(f"{entry.relative_to(source.folder)}{'/' * entry.is_dir()}")
    report.left("the folder", "file", names, "--features, --labels and --split read tables" * known.in_parts)


def finished(graph: Graph, name: str, options: ReadOptions) -> Graph:
    """The graph with its name, the user's vertex data, and a split for labels that have none."""
    with report.recording() as record:
        graph = _with_tables(replace(graph, name=name or graph.name), options)
    graph = checked(replace(graph, reading=record.after(graph.reading)))
    report.announce(graph.reading)
    return graph if graph.is_typed else _with_masks(graph, options.seed)


def _with_tables(graph: Graph, options: ReadOptions) -> Graph:
    reads_labels = not graph.is_typed and (options.reads_labels or has_signed_labels(graph))
    if not reads_labels and all(
        table is None for table in (options.features, options.labels, options.split, options.feature_dtype)
    ):
        return graph
    if graph.is_typed:
        raise InputError(
            f"{graph.name} has types, and --features, --labels and --split do not say whose data they "
            "are. Name each type's tables in a schema file, and give that as --graph."
        )
    return load("vertex_data.attach:attach_vertex_data")(graph, options)


def _with_masks(graph: Graph, seed: int) -> Graph:
    data = dict(graph.vertex_data)
    if data.keys() & MASK_NAMES:
        for missing in (name for name in MASK_NAMES if name not in data):
            data[missing] = ArrayRows(np.zeros(graph.num_vertices, bool))
    elif "label" in data:
        data |= random_split(np.asarray(data["label"]), seed)
        progress.note(f"The labels have no split, and get a random 60/20/20 one (seed {seed}).")
    return replace(graph, vertex_data=data)
