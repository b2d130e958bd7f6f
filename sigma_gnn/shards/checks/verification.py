"""Finding what is wrong with a set of shards."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from sigma_gnn.dgl_support.container_reader import Tensors
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.shards.checks.distdgl_checks import distdgl_rounds
from sigma_gnn.shards.checks.distgnn_checks import distgnn_rounds
from sigma_gnn.shards.checks.input_checks import Coverage, input_rounds
from sigma_gnn.shards.distdgl.graphbolt import with_dgl_graphs
from sigma_gnn.shards.layout import FOLDER_KIND, GRAPHBOLT_KEY, Layout
from sigma_gnn.shards.original_ids import read_original_ids
from sigma_gnn.shards.parts import Check, IdRanges, Part, open_part, require, require_file
from sigma_gnn.support import progress
from sigma_gnn.support.manifest import read_manifest
from sigma_gnn.support.storage.checksums import checksums_of
from sigma_gnn.support.threads import parallel_map


@dataclass
class Verification:
    """What is wrong with shards, and what of them was compared with a graph."""

    problems: list[str] = field(default_factory=list)
    coverage: Coverage = field(default_factory=Coverage)


def examine(layout: Layout, read_graph: Callable[[], Graph] | None = None) -> Verification:
    """Checks run in rounds, the cheapest first.

    The first round that fails ends the search, since later ones would only report the consequences.
    """
    parts: list[Part] = []
    with ExitStack() as cleanup:
        problems = _first_failures("checking shards", _rounds(layout, parts, cleanup), parallel_map)
        if problems or read_graph is None:
            return Verification(problems)
        coverage = Coverage()
        # In turn, since these checks share what they have read, and each may hold all edges.
        problems = _first_failures(
            "comparing with the graph", input_rounds(layout, parts, read_graph(), coverage), map
        )
    return Verification(problems) if problems else Verification([], coverage)


def _first_failures(name: str, rounds: Iterator[list[Check]], run_each: Callable) -> list[str]:
    with progress.phase(name):
        try:
            for checks in rounds:
                if problems := [problem for problem in run_each(_failure, checks) if problem]:
                    return list(dict.fromkeys(problems))
        except InputError as error:  # from preparing a round
            return [str(error)]
    return []


def _failure(check: Check) -> str | None:
    try:
        check()
    except InputError as error:
        return str(error)
    return None


def _rounds(layout: Layout, parts: list[Part], cleanup: ExitStack) -> Iterator[list[Check]]:
    """Fills `parts` on the way."""
    yield from _rounds_of_bytes(layout)
    vertices = IdRanges.of(layout, "node")
    layout = cleanup.enter_context(with_dgl_graphs(layout))

    opened: dict[int, Part] = {}

    def add_part(index: int) -> None:
        opened[index] = open_part(layout, vertices, index)

    def read_side_files() -> None:
        for vertex_type in layout.own.get("vertex_types") or [None]:
            read_original_ids(layout, vertex_type)
        layout.record()

    yield [*(partial(add_part, index) for index in range(layout.num_parts)), read_side_files]
    parts += [opened[index] for index in range(layout.num_parts)]
    yield [partial(_check_same_tables, parts[0], part) for part in parts[1:]]
    yield from (distdgl_rounds if layout.system == "distdgl" else distgnn_rounds)(layout, vertices, parts)


def _rounds_of_bytes(layout: Layout) -> Iterator[list[Check]]:
    """Compare each file with what the manifest says was written."""
    if not (layout.own and (manifest := read_manifest(layout.root, FOLDER_KIND))):
        return
    sizes = {layout.root / name: size for name, size in manifest.sizes.items()}
    first = layout.config.get("part-0")
    if isinstance(first, dict) and GRAPHBOLT_KEY in first:  # DGL's converter rewrites the JSON.
        sizes.pop(layout.config_path, None)
    yield [partial(_check_size, path, size) for path, size in sizes.items()]
    written = {path: crc for name, crc in manifest.checksums.items() if (path := layout.root / name) in sizes}
    found = checksums_of(list(written))
    yield [partial(_check_checksum, *pair, now) for pair, now in zip(written.items(), found, strict=True)]


def _check_size(path: Path, written: int | None) -> None:
    require_file(path)
    if written not in (None, size := path.stat().st_size):
        state = "is truncated" if size < (written or 0) else "has grown"
        raise InputError(
            f"{path} {state}: it has {size:,} bytes, and {written:,} were written. Copy it again."
        )


def _check_checksum(path: Path, written: int, found: int) -> None:
    if found != written:
        raise InputError(
            f"{path} has changed: its checksum is {found:08x}, and was {written:08x} when it was written. "
            "Copy it again."
        )


def _check_same_tables(first: Part, part: Part) -> None:
    def kinds(data: Tensors) -> set[tuple[object, ...]]:
        return {(name, array.dtype, array.shape[1:]) for name, array in data.items()}

    for path, ours, theirs in (
        (part.files.node_feats, part.vertex_data, first.vertex_data),
        (part.files.edge_feats or part.files.graph, part.edge_data, first.edge_data),
    ):
        odd = sorted({str(name) for name, *_ in kinds(ours) ^ kinds(theirs)})
        require(not odd, path, f"it differs from part 0 in the presence, type or shape of {', '.join(odd)}")
