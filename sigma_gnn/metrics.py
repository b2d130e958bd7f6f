"""The quality of any assignment, measured on the simple undirected graph."""

import numpy as np

from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import read_only, row_ranges
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import parallel_map

_ENTRIES_PER_TASK = 1 << 22
_LOOKAHEAD = 64


@kernel
def _count_cut(csr: Csr, parts: np.ndarray, start: int, stop: int, seen_by: np.ndarray) -> tuple:
    """Cut entries, halo copies, cut weight and total weight of a range of rows."""
    cut, halo, cut_weight, weight, last = 0, 0, 0.0, 0.0, len(csr.neighbours) - 1
    for v in range(start, stop):
        own = parts[v]
        seen_by[own] = v
        for entry in range(csr.offsets[v], csr.offsets[v + 1]):
            prefetch(parts, csr.neighbours[np.uint64(min(entry + _LOOKAHEAD, last))])
            other = np.uint16(parts[np.uint32(csr.neighbours[entry])])
            cut += other != own
            halo += seen_by[other] != v
            seen_by[other] = v
            if len(csr.weights):
                weight += csr.weights[entry]
                cut_weight += csr.weights[entry] * (other != own)
    return cut, halo, cut_weight, weight


@kernel
def _count_replicas(csr: Csr, by_entry: np.ndarray, start: int, stop: int, counts: np.ndarray) -> None:
    """Add a range of rows to each part's replicas (row 0) and entries (row 1); row 2 is scratch."""
    for v in range(start, stop):
        for entry in range(csr.offsets[v], csr.offsets[v + 1]):
            part = np.uint16(by_entry[entry])
            counts[0, part] += counts[2, part] != v + 1
            counts[1, part] += 1
            counts[2, part] = v + 1


def balance(loads: np.ndarray, shares: np.ndarray | float = 1.0) -> float:
    """The largest load over the mean, or over that part's share of it; 1 where there is no load."""
    total = float(loads.sum())
    return float((loads / shares).max()) * len(loads) / total if total else 1.0


def vertex_metrics(
    graph: Graph, parts: np.ndarray, num_parts: int, shares: np.ndarray | float = 1.0
) -> dict[str, float]:
    """Measure a part for each vertex."""
    parts = read_only(parts, PART_DTYPE)
    counts = parallel_map(
        lambda rows: _count_cut(graph.csr, parts, rows[0], rows[1], np.full(num_parts, -1)),
        row_ranges(graph.csr.offsets, _ENTRIES_PER_TASK),
    )
    cut, halo, cut_weight, weight = (sum(count[index] for count in counts) for index in range(4))
    metrics = {
        "edge_cut": cut / max(1, 2 * graph.num_edges),
        "vertex_balance": balance(np.bincount(parts, minlength=num_parts), shares),
        "edge_balance": balance(np.bincount(parts, graph.degrees, num_parts), shares),
        "halo_factor": 1 + halo / max(1, graph.num_vertices),
    }
    if weight:
        metrics["weighted_edge_cut"] = cut_weight / weight
    return metrics


def edge_loads(graph: Graph, by_entry: np.ndarray, num_parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The replicas and the edges of each part, given a part for each CSR entry."""
    by_entry = read_only(by_entry, PART_DTYPE)

    def count(rows: tuple[int, int]) -> np.ndarray:
        counts = np.zeros((3, num_parts), np.int64)
        _count_replicas(graph.csr, by_entry, rows[0], rows[1], counts)
        return counts

    ranges = row_ranges(graph.csr.offsets, _ENTRIES_PER_TASK)
    replicas, entries, _ = sum(parallel_map(count, ranges), np.zeros((3, num_parts), np.int64))
    return replicas, entries // 2


def edge_metrics(
    graph: Graph, by_entry: np.ndarray, num_parts: int, shares: np.ndarray | float = 1.0
) -> dict[str, float]:
    """Measure a part for each CSR entry."""
    replicas, edges = edge_loads(graph, by_entry, num_parts)
    connected = int(np.count_nonzero(graph.degrees))
    return {
        "replication_factor": int(replicas.sum()) / connected if connected else 1.0,
        "vertex_balance": balance(replicas, shares),
        "edge_balance": balance(edges, shares),
    }
