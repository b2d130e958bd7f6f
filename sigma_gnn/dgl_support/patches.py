"""The few changes that DGL's distributed code needs under our launcher, made in each process."""

import hashlib
import socket
from collections.abc import Callable
from functools import wraps
from typing import Any

from sigma_gnn.dgl_support.importing import import_dgl


def fixed_shared_memory_names(graph_name: str) -> list[str]:
    """Glob patterns for the files that an unpatched server makes in /dev/shm."""
    name = "".join(f"[{char}]" if char in "*?[" else char for char in graph_name)
    # The adjacency's arrays have the graph's name twice.
    graph = [name, f"{name}_node_*", f"{name}_edge_*", f"{name}{name}_[0-9]*_c[os][orc]_*"]
    graphbolt = [f"dgl.graphbolt.{name}_{content}.lock" for content in ("data", "metadata")]
    return [*graph, *graphbolt, "node~*-kvdata-", "edge~*-kvdata-"]


def share_a_host(part: int, prefix: str) -> None:
    """Let several parts, or several runs, live on one host.

    DGL takes its machine's number from its IP address, and gives shared memory the same names everywhere.
    """
    distributed = import_dgl().distributed
    distributed.rpc_client.get_local_machine_id = lambda namebook: part
    distributed.rpc_client.get_local_usable_addr = _reserve_client_address

    def rename(owner: Any, function: str, position: int) -> None:
        setattr(owner, function, _with_private_name(getattr(owner, function), position, prefix))

    rename(distributed.kvstore, "empty_shared_mem", 0)
    rename(distributed.dist_graph, "_copy_graph_to_shared_mem", 1)
    rename(distributed.dist_graph, "_get_graph_from_shared_mem", 0)
    rename(distributed.dist_graph, "get_shared_mem_partition_book", 0)
    rename(distributed.graph_partition_book.RangePartitionBook, "shared_memory", 1)


def _with_private_name(function: Callable, position: int, prefix: str) -> Callable:
    @wraps(function)
    def renamed(*arguments: Any, **keywords: Any) -> Any:
        # A digest, because a graph's name may hold a slash or be too long for a file.
        name = prefix + hashlib.sha256(arguments[position].encode()).hexdigest()[:16]
        return function(*arguments[:position], name, *arguments[position + 1 :], **keywords)

    return renamed


def _reserve_client_address(server_address: str) -> str:
    """Where this client will listen. DGL's own search listens on every interface, and lets the port go."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((server_address, 1))
        address = probe.getsockname()[0]
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((address, 0))
    port = holder.getsockname()[1]
    holder.detach()  # open until the process ends
    return f"{address}:{port}"


def allow_empty_arrays() -> None:
    """Serve a part without edges: DGL maps its empty arrays into shared memory, which the kernel refuses."""
    dgl = import_dgl()
    allocate = dgl.distributed.kvstore.empty_shared_mem

    def allocate_unless_empty(name: str, is_create: bool, shape: Any, dtype: str = "float32") -> Any:
        return (
            allocate(name, is_create, shape, dtype) if all(shape) else dgl.ndarray.empty(tuple(shape), dtype)
        )

    for module in (dgl.distributed.kvstore, dgl.distributed.dist_graph, dgl.distributed.shared_mem_utils):
        module.empty_shared_mem = allocate_unless_empty
