"""From files to shards, as `sigma-gnn partition` goes. Quick to import."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.algorithms.request import Earlier, Request
from sigma_gnn.api.destination import check_inputs_stay, check_same_source
from sigma_gnn.api.record import cleaning_note, flattening_note
from sigma_gnn.api.source import GraphSource
from sigma_gnn.errors import InputError
from sigma_gnn.shards.description import (
    as_system_holds,
    empty_table_warning,
    rename_vertex_data,
    some_of,
    types_with_empty_tables,
    without_data,
)
from sigma_gnn.shards.distdgl.topology import checked_topology
from sigma_gnn.shards.layout import OMITTED_KEY, SOURCE_KEY
from sigma_gnn.shards.write import check_name, check_output, check_topology_fits, default_name
from sigma_gnn.support import progress
from sigma_gnn.support.tasks import using_scheduler

if TYPE_CHECKING:
    from sigma_gnn.api.result import Partition
    from sigma_gnn.graph import Graph


@dataclass(frozen=True, kw_only=True)
class PartitionJob:
    """What to read, how to split it, and where to write it."""

    source: GraphSource
    request: Request
    system: str
    out: Path | None = None
    name: str | None = None
    #: Another partitioner's result, to write in place of running the request.
    assignment: Path | None = None
    #: The number of parts in `assignment`, where the user has said it.
    assignment_parts: int | None = None
    earlier: Earlier | None = None
    vertex_weights: Path | None = None
    vertex_types: Path | None = None
    balance_training: bool = True
    trainers_per_machine: int = 1
    rename: Mapping[str, str] = field(default_factory=dict)
    #: Merge a typed graph's types.
    flatten: bool = False
    graphbolt: bool = False
    #: Leave out the data of a type that some part lacks, on which DGL's own servers would fail.
    omit_empty_tables: bool = False
    #: The address of a Dask scheduler, whose workers then read and write.
    scheduler: str | None = field(default=None, repr=False)

    def run(self) -> tuple[Partition, dict[str, Any]]:
        """Do the work. Returns the partition, and the figures that `--json` prints."""
        started = time.perf_counter()
        if self.name is not None:
            check_name(self.name)
        topology = checked_topology(self.system, self.graphbolt)
        with using_scheduler(self.scheduler), progress.recording_phases() as phase_seconds:
            if self.out:
                self._check_output(self.out)
                check_topology_fits(self.out, topology)
            graph = self._read()
            rename_vertex_data(graph, self.rename)  # a wrong name fails now, not after the work
            name, given = self.name or default_name(graph), self._given(graph)
            num_parts = (given or self.request).num_parts
            out = self.out or Path("partitions", f"{name}-{self.system}-{num_parts}")
            if not self.out:
                self._check_output(out)
                check_same_source(out, name, self._origins())
            self._check_room(graph, num_parts, out)
            result, omitted = self._with_servable_tables(given or self._solve(graph))

            from sigma_gnn.api.result import summary

            def record() -> dict[str, Any]:
                figures = summary(result, self.system, phase_seconds, time.perf_counter() - started)
                figures[SOURCE_KEY] = self._origins()
                return {**figures, OMITTED_KEY: omitted} if omitted else figures

            # A given assignment has no seed of its own, and its trainers need one.
            seeded = replace(result, settings={"seed": self.request.seed, **result.settings})
            seeded.write(
                out,
                self.system,
                name=name,
                trainers_per_machine=self.trainers_per_machine,
                rename=self.rename,
                record=record,
                graphbolt=self.graphbolt,
            )
        return result, {**record(), "name": name, "out": str(out)}

    def _origins(self) -> list[str]:
        dataset = [] if self.source.dataset is None else [self.source.dataset]
        return [*dataset, *(str(place.resolve()) for place in self.source.places())]

    def _check_output(self, out: Path) -> None:
        others = (self.assignment, self.vertex_weights, self.vertex_types)
        check_inputs_stay(out, [*self.source.places(), *(path.expanduser() for path in others if path)])
        check_output(out)  # from the workers too

    def _read(self) -> Graph:
        graph = self.source.read()
        if self.flatten and graph.is_typed:
            keep_edges = self.source.options.keep_edges
            progress.note(flattening_note(graph, keep_edges))
            graph = graph.flattened(keep_edges)
        graph = as_system_holds(graph, self.request.algorithm.mode)
        progress.note(cleaning_note(graph))
        return graph

    def _with_servable_tables(self, result: Partition) -> tuple[Partition, list[str]]:
        """Warn of the types that have an empty table in some part; or leave out their data, and name them."""
        gaps = types_with_empty_tables(result.graph, result.by_type) if self.system == "distdgl" else {}
        if not gaps:
            return result, []
        if not self.omit_empty_tables:
            message = empty_table_warning(gaps, "leave out those types' data with --omit-empty-tables")
            return replace(result, warnings=(*result.warnings, message)), []
        message = f"The data of {some_of(list(gaps))} is left out, since some part holds none of that type."
        graph = without_data(result.graph, gaps)
        return replace(result, graph=graph, warnings=(*result.warnings, message)), list(gaps)

    def _check_room(self, graph: Graph, num_parts: int, out: Path) -> None:
        from sigma_gnn.shards.room import check_room

        check_room(graph, self.system, self.request.algorithm.mode, num_parts, out, not self.assignment)

    def _given(self, graph: Graph) -> Partition | None:
        if not self.assignment:
            return None
        from sigma_gnn.api.partitioning import measure_assignment
        from sigma_gnn.readers.assignments import read_assignment

        mode = self.request.algorithm.mode
        parts, num_parts = read_assignment(self.assignment, graph, mode, self.assignment_parts)
        return measure_assignment(graph, mode, num_parts, "custom", parts)

    def _solve(self, graph: Graph) -> Partition:
        from sigma_gnn.api.partitioning import solve

        return solve(
            graph,
            self.request,
            self.earlier,
            balance_training=self.balance_training,
            **self._dimensions(graph),
        )

    def _dimensions(self, graph: Graph) -> dict[str, Any]:
        """The user's weights and types."""
        if not (self.vertex_weights or self.vertex_types):
            return {}
        if len(graph.vertex_types) > 1:
            raise InputError(
                "--vertex-weights and --vertex-types name vertices without their type, and this graph has "
                "several types, which are balanced already. Leave them out, or give arrays to "
                "sigma_gnn.partition_vertices in Python."
            )
        from sigma_gnn.readers.vertex_data.attach import read_vertex_table

        plain, options, dimensions = graph.flattened(), self.source.options, {}
        if self.vertex_weights:
            dimensions["vertex_weights"] = read_vertex_table(self.vertex_weights, plain, options, "numbers")
        if self.vertex_types:
            dimensions["vertex_types"] = read_vertex_table(self.vertex_types, plain, options, "categories")
        return dimensions
