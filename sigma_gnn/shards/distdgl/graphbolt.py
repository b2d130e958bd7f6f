"""GraphBolt's topology file. It is a pickled object of DGL's, so it needs torch and DGL."""

import inspect
import io
import json
import pickle
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from sigma_gnn.dgl_support.container_reader import damaged
from sigma_gnn.dgl_support.container_writer import create_files, plan_graph
from sigma_gnn.dgl_support.importing import graphbolt_problem, import_dgl
from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.graph.scratch import scratch_folder
from sigma_gnn.shards.layout import Layout, find_layout
from sigma_gnn.shards.parts import IdRanges, require_file
from sigma_gnn.support import progress

_CONVERTER = "dgl_partition_to_graphbolt"
_PICKLED_CLASSES = {
    ("dgl.graphbolt.impl.fused_csc_sampling_graph", "FusedCSCSamplingGraph"),
    ("torch", "ScriptObject"),
    ("torch._utils", "_rebuild_tensor_v2"),
    ("collections", "OrderedDict"),
}


class _GraphUnpickler(pickle.Unpickler):
    """Builds GraphBolt's graph, and calls nothing else that the file may name."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _PICKLED_CLASSES:
            raise pickle.UnpicklingError(f"it names {module}.{name}, which is no part of a graph")
        return super().find_class(module, name)


_PICKLE = SimpleNamespace(
    __name__="pickle", Unpickler=_GraphUnpickler, load=lambda file, **_: _GraphUnpickler(file).load()
)


def require_graphbolt(purpose: str) -> None:
    problem = graphbolt_problem()
    if not hasattr(import_dgl().distributed, _CONVERTER):
        problem = f"this DGL has no {_CONVERTER}"
    if problem:
        raise SigmaError(
            f"{purpose} needs DGL's GraphBolt, but {problem}. Install a torch that your DGL was built for "
            "(2.2.1 for DGL 2.1.0, 2.3.1 for DGL 2.3.0), or use shards without GraphBolt."
        )


def convert_to_graphbolt(
    config_path: Path, formats: Sequence[str] | None, keywords: Mapping[str, Any], keep_dgl_graph: bool
) -> None:
    """Convert each part with DGL's own function, which holds one part at a time in memory."""
    converter = getattr(import_dgl().distributed, _CONVERTER)
    accepted = inspect.signature(converter).parameters
    # Link prediction needs the edge IDs, which DGL 2.1 leaves out unless asked.
    chosen = {"store_eids": True, **keywords, "graph_formats": list(formats) if formats else None}
    layout = find_layout(config_path)
    with progress.phase("converting to GraphBolt"), redirect_stdout(io.StringIO()):
        converter(str(config_path), **{name: value for name, value in chosen.items() if name in accepted})
    if keep_dgl_graph:
        return
    config = json.loads(config_path.read_bytes())
    for part in range(layout.num_parts):
        layout.part(part).graph.unlink()
        del config[f"part-{part}"]["part_graph"]
    config_path.write_text(json.dumps(config, indent=4) + "\n")


@contextmanager
def with_dgl_graphs(layout: Layout) -> Iterator[Layout]:
    """The same shards, with temporary `graph.dgl` files where they have only GraphBolt's."""
    if not layout.is_graphbolt:
        yield layout
        return
    require_graphbolt(f"Reading the topology in {layout.root}")
    with tempfile.TemporaryDirectory(dir=scratch_folder()) as folder:
        copies = tuple(Path(folder, f"part{part}", "graph.dgl") for part in range(layout.num_parts))
        for part, path in enumerate(copies):
            _write_dgl_graph(layout, part, path)
        yield replace(layout, graph_copies=copies)


def _write_dgl_graph(layout: Layout, part: int, path: Path) -> None:
    """What GraphBolt leaves out follows from the IDs."""
    src, dst, vertex_ids, edge_ids, edge_types = _load(layout.part(part).graph)
    vertex_fields = {"_ID": vertex_ids, "inner_node": _within(vertex_ids, layout, "node", part)}
    edge_fields = {"_ID": edge_ids, "inner_edge": _within(edge_ids, layout, "edge", part), **edge_types}
    order = np.lexsort((edge_ids, edge_fields["inner_edge"] == 0))
    planned = plan_graph(
        path,
        len(vertex_ids),
        len(src),
        {name: (values.dtype, values.shape) for name, values in vertex_fields.items()},
        {name: (values.dtype, values.shape) for name, values in edge_fields.items()},
    )
    create_files([planned.plan], path.parent)
    for array, ends in zip(planned.matrices["coo"], (src, dst), strict=False):
        array.write(0, ends[order])
    for name, values in vertex_fields.items():
        planned.vertex_data[name].write(0, values)
    for name, values in edge_fields.items():
        planned.edge_data[name].write(0, values[order])


def _within(ids: np.ndarray, layout: Layout, element: str, part: int) -> np.ndarray:
    own = IdRanges.of(layout, element).of_part(part)
    return ((ids >= own.start) & (ids < own.stop)).astype(np.uint8)


def _load(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    import torch

    require_file(path)
    try:
        graph = torch.load(path, pickle_module=_PICKLE, weights_only=False)
        offsets, src = graph.csc_indptr.numpy(), graph.indices.numpy()
        dst = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        vertex_ids, edge_ids = graph.node_attributes["_ID"], (graph.edge_attributes or {}).get("_ID")
    except Exception as error:  # torch's loader raises many kinds
        raise damaged(path, f"GraphBolt cannot load it ({error!s:.200})") from error
    if edge_ids is None:
        raise InputError(f"{path} has no edge IDs, so it cannot be checked. Write it with store_eids=True.")
    types = {} if graph.type_per_edge is None else {"_TYPE": graph.type_per_edge.int().numpy()}
    return src, dst, vertex_ids.long().numpy(), edge_ids.long().numpy(), types
