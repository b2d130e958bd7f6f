"""Generated graphs with types, and writing them in DGL's chunked format."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.graph import Graph, Rows, VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.graph.generator import community_shares, computed_vertex_data
from sigma_gnn.graph.populations import Population, community_pairs
from sigma_gnn.graph.rows import InStep
from sigma_gnn.graph.schema import Relation, edge_type_name
from sigma_gnn.graph.shapes import TypedShape
from sigma_gnn.readers.typed.building.ends import Ends
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream

# It decides which random numbers go where: changing it changes the graphs.
_DRAWS_PER_CHUNK = 1 << 19
_FILE_BYTES = 64 << 20


class GeneratedTypes:
    """All types share the same communities, so that a paper's authors are mostly of its own."""

    def __init__(self, shape: TypedShape, seed: int = 0) -> None:
        self._shape, self._seed = shape, seed
        random = np.random.default_rng([seed])
        shares = community_shares(shape.num_communities, random)
        self._vertices = {name: Population(count, shares, random) for name, count in shape.counts().items()}

    def vertex_types(self) -> dict[str, VertexType]:
        types = {name: VertexType(vertices.count) for name, vertices in self._vertices.items()}
        labelled = self._vertices[self._shape.labelled_type]
        data = computed_vertex_data(labelled, replace(self._shape, num_vertices=labelled.count), self._seed)
        return {**types, self._shape.labelled_type: VertexType(labelled.count, data)}

    def edges(self) -> dict[Relation, Iterator[Ends]]:
        return {kind.relation: self._draw(number) for number, kind in enumerate(self._shape.relations)}

    def structure(self) -> Graph:
        """The graph without its data."""
        counts = {name: VertexType(vertices.count) for name, vertices in self._vertices.items()}
        with progress.phase("generating edges"):
            return build_typed_graph(counts, self.edges())

    def _draw(self, number: int) -> Iterator[Ends]:
        shape, kind = self._shape, self._shape.relations[number]
        total = max(1, shape.num_draws * kind.num_edges // sum(other.num_edges for other in shape.relations))
        sources, targets = (self._vertices[end] for end in kind.relation[::2])

        def draw(start: int) -> Ends:
            random = np.random.default_rng([self._seed, number + 1, start])
            count = min(_DRAWS_PER_CHUNK, total - start)
            homes = community_pairs(sources.shares, count, shape.inside_share, random)
            src = sources.pick(homes[0], kind.source_sigma, random)
            dst = targets.pick(homes[1], kind.target_sigma, random)
            order = random.permutation(count)  # Or the order of the edges would give the communities away.
            return src[order], dst[order]

        return parallel_stream(draw, range(0, total, _DRAWS_PER_CHUNK))


def write_chunked(generated: GeneratedTypes, name: str, folder: Path) -> int:
    """Write the edges as text and the data as npy, as DGL's own tool does. Returns the number of edges."""
    types = generated.vertex_types()
    with progress.phase("writing the graph"):
        edges = generated.edges().items()
        written = {edge_type_name(key): _write_edges(folder / key[1], chunks) for key, chunks in edges}
        node_data = {key: _write_data(folder / key, kind.data) for key, kind in types.items() if kind.data}
    metadata = {
        "graph_name": name,
        "node_type": list(types),
        "num_nodes_per_type": [kind.count for kind in types.values()],
        "edge_type": list(written),
        "num_edges_per_type": [count for _, count in written.values()],
        "edges": {edge_type: listing for edge_type, (listing, _) in written.items()},
        "node_data": node_data,
        "edge_data": {},
    }
    (folder / "metadata.json").write_text(json.dumps(metadata, indent=1))
    return sum(count for _, count in written.values())


def _write_edges(stem: Path, chunks: Iterator[Ends]) -> tuple[dict[str, Any], int]:
    import pyarrow as pa
    from pyarrow import csv

    stream, files, count = InStep(map(np.column_stack, chunks)), list[str](), 0
    while len(ends := stream.take(_FILE_BYTES // 16)):
        files.append(f"{stem.name}-{len(files)}.csv")
        layout = csv.WriteOptions(include_header=False, delimiter=" ")
        csv.write_csv(pa.table(list(ends.T), ["src", "dst"]), stem.with_name(files[-1]), layout)
        count += len(ends)
    return {"format": {"name": "csv", "delimiter": " "}, "data": files}, count


def _write_data(stem: Path, data: Mapping[str, Rows]) -> dict[str, Any]:
    listing = {}
    for name, rows in data.items():
        stream, files = InStep(rows.chunks()), list[str]()
        while len(values := stream.take(max(1, _FILE_BYTES // rows.row_bytes))):
            files.append(f"{stem.name}-{name}-{len(files)}.npy")
            np.save(stem.with_name(files[-1]), values)
        listing[name] = {"format": {"name": "numpy"}, "data": files}
    return listing
