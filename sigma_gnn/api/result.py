"""A finished partition."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.algorithms.spec import Mode
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import Graph, edge_parts
from sigma_gnn.shards.distdgl.topology import checked_topology
from sigma_gnn.shards.write import check_output, default_name, write_shards
from sigma_gnn.support import progress
from sigma_gnn.support.remote.paths import as_path
from sigma_gnn.support.tasks import using_scheduler

_SYSTEMS = ("distdgl", "distgnn", "assignment")


@dataclass(frozen=True, eq=False)
class Partition:
    """An assignment of a graph's vertices or edges to parts, with its quality.

    Attributes:
        parts: A part for each vertex, or for each edge. `parts_of` gives those of one vertex type.
        metrics: The cut or the replication factor, and each balance, by name.
        by_type: For a typed graph, what the parts hold of each vertex type and relation.
        movement: With `previous`, how many were `kept`, `moved` and `new`, and the `moved_bytes`.
        warnings: What could not be held, such as a capacity.
        settings: Everything needed to repeat the run.
        seconds: The time of the assignment alone.
    """

    graph: Graph
    mode: Mode
    num_parts: int
    algorithm: str
    #: The stored form: an int16 part for each vertex, or for each CSR entry.
    assignment: np.ndarray = field(repr=False)
    metrics: Mapping[str, float]
    #: Everything needed to repeat the run: imbalances, seed and the algorithm's parameters.
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: The time of the assignment alone, without measuring or compiling.
    seconds: float = 0.0
    movement: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def parts(self) -> np.ndarray:
        """A part for each vertex; or for each edge, in the order given, else that of `graph.edges()`."""
        csr, given = self.graph.csr, self.graph.given_edges
        if self.mode == "vertex":
            parts = self.assignment
        elif given is None:
            parts = edge_parts.edges_from_entries(csr, self.assignment)
        else:
            parts = edge_parts.given_from_entries(csr, given, self.assignment, self.num_parts)
        return parts.astype(np.int64)

    @cached_property
    def by_type(self) -> Mapping[str, Mapping[str, Mapping[str, Any]]]:
        """For a typed graph: under `vertex_types` and `edge_types`, what the parts hold of each type."""
        if self.mode != "vertex" or not self.graph.is_typed:
            return {}
        from sigma_gnn.shards.by_type import measure_types

        sizes = np.array(self.settings.get("shares", [1]))
        return measure_types(self.graph, self.assignment, self.num_parts, sizes / sizes.mean())

    def parts_of(self, vertex_type: str) -> np.ndarray:
        """A part for each vertex of this type, in a partition of vertices.

        Args:
            vertex_type: The type's name.

        Example:
            >>> import sigma_gnn
            >>> graph = sigma_gnn.load_dataset("mag-shaped:0.001")
            >>> sorted(set(sigma_gnn.partition_vertices(graph, 2).parts_of("paper").tolist()))
            [0, 1]
        """
        types = self.graph.vertex_types
        if self.mode != "vertex":
            raise InputError("A partition of edges gives vertices no single part. Use `parts`.")
        if vertex_type not in types:
            raise InputError(f"The graph has no type {vertex_type!r}. {suggestion(str(vertex_type), types)}")
        return self.assignment[types[vertex_type].span].astype(np.int64)

    def write(
        self,
        out: str | os.PathLike[str],
        system: str | None = None,
        *,
        name: str | None = None,
        trainers_per_machine: int = 1,
        rename: Mapping[str, str] | None = None,
        record: Callable[[], Mapping[str, Any]] | None = None,
        graphbolt: bool = False,
        scheduler: str | None = None,
    ) -> Path:
        """Write shards, as `sigma-gnn partition` does. The folder appears whole or not at all.

        Args:
            out: The folder. It may be new, empty, or hold earlier shards of ours, which are replaced.
            system: `distdgl`, `distgnn`, or `assignment` for the assignment alone. By default, DistDGL for
                a partition of vertices and DistGNN for one of edges.
            name: The graph's name in the shards. By default, `graph.name` in a form that GraphStorm takes.
            trainers_per_machine: For DistDGL, split each part among this many trainers.
            rename: New names for vertex data, by old name.
            record: Gives the figures to store beside the shards, in place of the usual ones.
            graphbolt: For DistDGL, write GraphBolt's topology file in place of `graph.dgl`. This needs DGL.
            scheduler: The address of a Dask scheduler, whose workers then write.

        Returns:
            The JSON file that describes the shards.

        Example:
            >>> import sigma_gnn
            >>> partition = sigma_gnn.partition_vertices(sigma_gnn.load_dataset("demo"), 2)
            >>> partition.write("shards", system="distdgl").name
            'demo.json'
        """
        chosen = system or ("distdgl" if self.mode == "vertex" else "distgnn")
        if chosen not in _SYSTEMS:
            raise InputError(f"There is no system {chosen!r}. {suggestion(str(chosen), _SYSTEMS)}")
        name = default_name(self.graph) if name is None else name
        check_output(as_path(out), name)
        topology = checked_topology(chosen, graphbolt)
        started = time.perf_counter() - self.seconds
        with using_scheduler(scheduler), progress.recording_phases() as phase_seconds:
            return write_shards(
                self.graph,
                self.assignment,
                as_path(out),
                system=chosen,
                mode=self.mode,
                num_parts=self.num_parts,
                name=name,
                record=record
                or (lambda: summary(self, chosen, phase_seconds, time.perf_counter() - started)),
                algorithm=self.algorithm,
                trainer_ids=trainer_ids_of(self, chosen, trainers_per_machine),
                trainers_per_machine=trainers_per_machine,
                rename=rename,
                topology=topology,
            )


def summary(
    result: Partition, system: str, phase_seconds: Mapping[str, float], seconds: float
) -> dict[str, Any]:
    """The figures that --json prints, and that are stored beside the shards."""
    return {
        "num_vertices": result.graph.num_vertices,
        "num_edges": result.graph.num_edges,
        "num_parts": result.num_parts,
        "algorithm": result.algorithm,
        "system": system,
        "mode": result.mode,
        **result.metrics,
        **result.movement,
        **result.by_type,
        "settings": dict(result.settings),
        "warnings": list(result.warnings),
        "input": asdict(result.graph.reading),
        "cleaning": asdict(result.graph.cleaning),
        "partition_seconds": result.seconds,
        "phase_seconds": dict(phase_seconds),
        "compile_seconds": progress.compile_seconds(),
        "total_seconds": seconds,
        "peak_rss_bytes": progress.peak_rss_bytes(),
    }


def trainer_ids_of(partition: Partition, system: str, trainers_per_machine: int) -> np.ndarray | None:
    """Each vertex's trainer, numbered through all machines; None for one trainer a machine."""
    if not isinstance(trainers_per_machine, int | np.integer) or trainers_per_machine < 1:
        raise InputError(f"trainers_per_machine is {trainers_per_machine!r}. Give a whole number, 1 or more.")
    if trainers_per_machine == 1:
        return None
    if (system, partition.mode) != ("distdgl", "vertex"):
        raise InputError("trainers_per_machine is for DistDGL shards. Leave it out, or ask for more parts.")
    from sigma_gnn.algorithms.trainers import assign_trainers

    seed = partition.settings.get("seed", 0)
    return assign_trainers(
        partition.graph, partition.assignment, partition.num_parts, trainers_per_machine, seed
    )
