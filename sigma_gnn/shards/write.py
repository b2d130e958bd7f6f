"""Writing a partition to an output folder, whole or not at all. Quick to import."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn import __version__
from sigma_gnn.errors import InputError
from sigma_gnn.shards import layout
from sigma_gnn.shards.description import as_system_holds, own_section, rename_vertex_data
from sigma_gnn.shards.distdgl.topology import Topology
from sigma_gnn.support.manifest import read_manifest
from sigma_gnn.support.remote.paths import StorePath, as_path
from sigma_gnn.support.storage.drafts import check_destination, drafting
from sigma_gnn.support.tasks import current_cluster

if TYPE_CHECKING:
    import numpy as np

    from sigma_gnn.graph import Graph

_SYSTEM_MODES = {"distdgl": ("vertex",), "distgnn": ("edge",), "assignment": ("vertex", "edge")}
_MAX_NAME_BYTES = 200
_VERSION = {"format_version": layout.FORMAT_VERSION}


def check_output(out: Path, name: str | None = None) -> None:
    """Fail now, before any work, if shards could not be written there under this name."""
    if name is not None:
        check_name(name)
    check_destination(as_path(out), layout.FOLDER_KIND)


def check_topology_fits(out: Path, topology: Topology) -> None:
    if topology.rewrites_files and isinstance(out, StorePath) and current_cluster():
        raise InputError(
            "GraphBolt's topology is made on this machine from the written parts, which it cannot do in a "
            "store. Write to a shared file system, or leave out --scheduler."
        )


def default_name(graph: Graph) -> str:
    """The graph's name as GraphStorm takes it: an identifier, but for hyphens and leading digits."""
    name = "".join(char if char == "-" or f"_{char}".isidentifier() else "_" for char in graph.name)
    if not re.sub(r"^\d+", "", name).replace("-", "_").isidentifier():
        name = f"graph_{name}"
    return name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")


def check_name(name: str) -> None:
    """A graph's name becomes that of a file, and of DGL's shared memory."""
    if not isinstance(name, str) or not name.isprintable() or "/" in name or not name.strip():
        raise InputError(f"{name!r} cannot name a graph. Choose a printable name without a slash.")
    if len(name.encode()) > _MAX_NAME_BYTES:
        raise InputError(f"The name {name[:20]!r}... is too long. Keep it within {_MAX_NAME_BYTES} bytes.")


def write_shards(
    graph: Graph,
    assignment: np.ndarray,
    out: Path,
    *,
    system: str,
    mode: str,
    num_parts: int,
    name: str,
    record: Callable[[], Mapping[str, Any]] = dict,
    algorithm: str = "custom",
    trainer_ids: np.ndarray | None = None,
    trainers_per_machine: int = 1,
    rename: Mapping[str, str] | None = None,
    topology: Topology | None = None,
    beside_others: bool = False,
) -> Path:
    """Write shards, or the assignment alone, to a folder or a store. Returns the JSON that describes them.

    Args:
        assignment: A part for each vertex, or in edge mode for each CSR entry.
        system: `distdgl`, `distgnn` or `assignment`.
        record: Called when all else is written. What it returns is stored as `partition.json`.
        algorithm: Stored as DGL's `part_method`.
        trainer_ids: For DistDGL, each vertex's trainer, numbered through all machines.
        rename: New names for vertex data, by old name.
        topology: For DistDGL, the depth of the halo and the form of each part's graph.
        beside_others: Allow `out` to hold files that are not ours.
    """
    check_name(name)
    _check_assignment(graph, assignment, system, mode, num_parts)
    graph = rename_vertex_data(as_system_holds(graph, mode), rename or {})
    topology = topology or Topology()
    if trainer_ids is not None and not (trainer_ids // trainers_per_machine == assignment).all():
        raise ValueError("every vertex's trainer must be on the machine of its part")

    out = as_path(out)
    check_topology_fits(out, topology)
    destination = out.resolve()
    home = layout.communities_name(num_parts) if system == "distgnn" else "."
    with drafting(out, layout.FOLDER_KIND, beside_others) as (staged, shared):
        folder = staged / home
        folder.mkdir(exist_ok=True)
        if system == "assignment":
            described_by = _write_assignment(graph, assignment, mode, num_parts, folder, destination, name)
        else:
            places = (folder if topology.rewrites_files else shared / home), destination / home
            config = _write_parts(graph, assignment, system, num_parts, *places, trainer_ids, topology)
            own = {**_VERSION, **own_section(graph, folder), "trainers_per_machine": trainers_per_machine}
            if rename:
                own["renamed"] = dict(rename)
            # DGL ignores the section of our own.
            config = {"graph_name": name, "part_method": algorithm, **config, layout.OWN_SECTION: own}
            described_by = _write_json(folder / f"{name}.json", config).name
        if system == "distdgl":
            _write_mappings(graph, assignment, folder, destination, beside_others)
            topology.apply(folder / described_by)
        figures = {"sigma_gnn_version": __version__, "system": system, "num_parts": num_parts, **record()}
        _write_json(staged / layout.record_name(name), _VERSION | figures)
    return out / home / described_by


def _write_json(path: Path, content: Mapping[str, Any]) -> Path:
    path.write_text(json.dumps(content, indent=4) + "\n")
    return path


def _check_assignment(graph: Graph, assignment: np.ndarray, system: str, mode: str, num_parts: int) -> None:
    """Kernels index by part without checking."""
    if mode not in _SYSTEM_MODES.get(system, ()):
        raise InputError(f"{system!r} cannot be written from a {mode} partition. Choose another system.")
    length = graph.num_vertices if mode == "vertex" else len(graph.csr.neighbours)
    if (
        assignment.shape != (length,)
        or assignment.min(initial=0) < 0
        or assignment.max(initial=0) >= num_parts
    ):
        raise ValueError(f"the assignment must hold {length} parts from 0 to {num_parts - 1}")


def _write_parts(
    graph: Graph,
    assignment: np.ndarray,
    system: str,
    num_parts: int,
    folder: Path,
    destination: Path,
    trainer_ids: np.ndarray | None,
    topology: Topology,
) -> dict[str, Any]:
    if system == "distgnn":
        from sigma_gnn.shards.distgnn.writer import write_distgnn

        return write_distgnn(graph, assignment, num_parts, folder, destination)
    from sigma_gnn.graph.scratch import let_go
    from sigma_gnn.shards.distdgl.typed_graph import TypedGraph
    from sigma_gnn.shards.distdgl.writer import write_distdgl

    if graph.given_edges is not None:
        let_go(graph.csr.neighbours)
    typed = TypedGraph.of_graph(graph)
    if trainer_ids is not None:
        typed = typed.with_trainer_ids(trainer_ids)
    return write_distdgl(typed, assignment, num_parts, folder, destination, topology)


def _write_assignment(
    graph: Graph,
    assignment: np.ndarray,
    mode: str,
    num_parts: int,
    folder: Path,
    destination: Path,
    name: str,
) -> str:
    from sigma_gnn.shards import assignment_files

    if mode == "vertex":
        assignment_files.write_vertex_assignment(graph, assignment, num_parts, folder, destination, name)
        return layout.ASSIGNMENT_META
    assignment_files.write_edge_assignment(graph, assignment, num_parts, folder, destination)
    return layout.record_name(name)


def _write_mappings(
    graph: Graph, assignment: np.ndarray, folder: Path, out: Path, beside_others: bool
) -> None:
    """Among others' files, the mappings are theirs to write: GraphStorm's own tools do so."""
    from sigma_gnn.shards.distdgl import graphstorm

    ours, mapping = read_manifest(out, layout.FOLDER_KIND), graphstorm.NODE_MAPPING
    if not beside_others:
        graphstorm.write_raw_ids(graph, folder)
    if not beside_others or (ours and mapping in ours.sizes) or not (out / mapping).exists():
        graphstorm.write_node_mapping(graph, assignment, folder)
