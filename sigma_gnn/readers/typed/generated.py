"""Generated graphs with types, and writing them in DGL's chunked format."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from sigma_gnn.graph import Graph, VertexType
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
_SPACED = csv.WriteOptions(include_header=False, delimiter=" ")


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
    types, edges, counts = generated.vertex_types(), {}, []
    node_data: dict[str, Any] = {owner: {} for owner, kind in types.items() if kind.data}
    with progress.phase("writing the graph"):
        for relation, chunks in generated.edges().items():
            pairs = map(np.column_stack, chunks)
            edges[edge_type_name(relation)], count = _write(folder / relation[1], pairs, 16, "csv")
            counts.append(count)
        for owner, listing in node_data.items():
            for key, rows in types[owner].data.items():
                listing[key], _ = _write(folder / f"{owner}-{key}", rows.chunks(), rows.row_bytes, "npy")
    metadata: dict[str, Any] = {"graph_name": name, "node_type": list(types), "edge_type": list(edges)}
    metadata |= {"num_nodes_per_type": [kind.count for kind in types.values()], "num_edges_per_type": counts}
    metadata |= {"edges": edges, "node_data": node_data, "edge_data": {}}
    (folder / "metadata.json").write_text(json.dumps(metadata, indent=1))
    return sum(counts)


def _write(stem: Path, chunks: Iterator[np.ndarray], row_bytes: int, suffix: str) -> tuple[dict, int]:
    """Write rows into files of a limited size. Returns their listing, and the number of rows."""
    stream, files, count = InStep(chunks), list[str](), 0
    while len(rows := stream.take(max(1, _FILE_BYTES // row_bytes))):
        files.append((path := stem.with_name(f"{stem.name}-{len(files)}.{suffix}")).name)
        if suffix == "npy":
            np.save(path, rows)
        else:
            csv.write_csv(pa.table(list(rows.T), ["u", "v"]), path, _SPACED)
        count += len(rows)
    form = {"name": "numpy"} if suffix == "npy" else {"name": "csv", "delimiter": " "}
    return {"format": form, "data": files}, count
