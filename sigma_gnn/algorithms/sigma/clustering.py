"""CluStRE-Light+: streaming modularity clustering, here with no cluster larger than a part."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma.capacities import VertexLoads, add_load, fits
from sigma_gnn.algorithms.streaming.order import batches
from sigma_gnn.algorithms.streaming.weights import entry_weight
from sigma_gnn.graph import Csr
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support import progress
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel


class _Clustering(NamedTuple):
    """Clusters are named after the vertex that opened them; n stands for none."""

    cluster_of: np.ndarray
    degrees: np.ndarray
    volumes: np.ndarray
    loads: np.ndarray
    total_volume: float
    #: Whether a neighbour has moved in this round.
    disturbed: np.ndarray
    #: Scratch: the current vertex's edge weight into each cluster, and the clusters that have any.
    links: np.ndarray
    linked: np.ndarray


@subkernel
def _gather_links(csr: Csr, state: _Clustering, v: int) -> int:
    """Sum v's edge weight by cluster, and count the clusters listed."""
    count = 0
    for entry in range(csr.offsets[v], csr.offsets[v + 1]):
        cluster = state.cluster_of[as_index(csr.neighbours[np.uint64(entry)])]
        weight = entry_weight(csr, entry)
        state.linked[np.uint64(count)] = cluster
        count += (state.links[cluster] == 0) & (weight > 0)
        state.links[cluster] += weight
    return count


@kernel
def _visit(csr: Csr, vertices: np.ndarray, demands: VertexLoads, state: _Clustering) -> float:
    """Move each vertex to the cluster with room that raises modularity most. Returns the rise, times m."""
    none = len(state.cluster_of)
    total_gain = 0.0
    for vertex in vertices:
        v = as_int(vertex)
        count = _gather_links(csr, state, v)
        degree = state.degrees[v]
        share = degree / state.total_volume
        own = as_int(state.cluster_of[v])
        is_new = own == none
        staying = 0.0 if is_new else state.links[own] - share * (state.volumes[own] - degree)
        best, best_gain = v if is_new else own, staying
        for index in range(count):
            cluster = state.linked[index]
            gain = state.links[cluster] - share * state.volumes[cluster]
            state.links[cluster] = 0
            is_other = cluster != own and cluster != none
            if gain > best_gain and is_other and fits(demands, v, state.loads, as_int(cluster), 1.0):
                best, best_gain = as_int(cluster), gain
        if best == own:
            continue
        total_gain += best_gain - staying
        state.cluster_of[v] = best
        state.volumes[best] += degree
        add_load(demands, v, state.loads, best, 1.0)
        if not is_new:
            state.volumes[own] -= degree
            add_load(demands, v, state.loads, own, -1.0)
            for entry in range(csr.offsets[v], csr.offsets[v + 1]):
                state.disturbed[as_index(csr.neighbours[np.uint64(entry)])] = True
    return total_gain


def find_clusters(
    csr: Csr, order: np.ndarray, degrees: np.ndarray, demands: VertexLoads, tolerance: float
) -> np.ndarray:
    """A cluster for each vertex.

    Streams twice, then revisits the neighbours of moved vertices until a round adds less than
    `tolerance` times the gain so far.
    """
    n = len(order)
    state = _Clustering(
        cluster_of=np.full(n, n, np.uint32),
        degrees=degrees,
        volumes=np.zeros(n + 1),
        loads=scratch_array(demands.loads.shape, np.float64),
        total_volume=float(degrees.sum()) or 1.0,
        disturbed=np.zeros(n, np.bool_),
        links=np.zeros(n + 1),
        linked=np.empty(n + 1, np.uint32),
    )

    def visit(vertices: np.ndarray, phase: progress.Phase | None = None) -> float:
        return sum(_visit(csr, batch, demands, state) for batch in batches(csr, vertices, phase))

    with progress.phase("clustering", 2 * n) as phase:
        gain_so_far = visit(order, phase) + visit(order, phase)
    with progress.phase("refining clusters"):
        while state.disturbed.any():
            active = order[state.disturbed[order]]
            state.disturbed.fill(False)
            gain = visit(active)
            if gain < tolerance * gain_so_far:
                break
            gain_so_far += gain
    return state.cluster_of
