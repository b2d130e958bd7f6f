"""The few changes that DGL's distributed code needs under our launcher, made in each process.

Each goes through `replace`, which refuses a DGL that it does not fit. Those read so far are 2.1 to 2.4, and
the main branch of August 2025.
"""

import hashlib
import inspect
import socket
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from typing import Any

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import SigmaError

_CLIENT = "rpc_client.connect_to_server"


def replace(
    path: str, parameters: Sequence[str], make: Callable[[Any], Any], caller: str | None = None
) -> None:
    """Put `make(original)` in place of a function, named by its path under `dgl.distributed`.

    The original must begin with these parameters. Where a DGL that no longer calls it would go wrong in
    silence, `caller` is the path of a function that must still name it.
    """
    dgl = import_dgl()
    owner, _, name = path.rpartition(".")
    original = _find(path)
    if not callable(original):
        misfit = "it is gone"
    elif (found := list(inspect.signature(original).parameters))[: len(parameters)] != list(parameters):
        misfit = f"it takes ({', '.join(found)})"
    elif caller and not (callable(calling := _find(caller)) and name in calling.__code__.co_names):
        misfit = f"{caller} does not call it"
    else:
        setattr(_find(owner), name, make(original))
        return
    raise SigmaError(
        f"DGL {dgl.__version__} does not fit our change to dgl.distributed.{path}: {misfit}. "
        "Install a DGL from 2.1 to 2.4."
    )


def _find(path: str) -> Any:
    return reduce(lambda owner, name: getattr(owner, name, None), path.split("."), import_dgl().distributed)


def fixed_shared_memory_names(graph_name: str) -> list[str]:
    """Glob patterns for the files that an unpatched server makes in /dev/shm."""
    name = "".join(f"[{char}]" if char in "*?[" else char for char in graph_name)
    # The adjacency's arrays have the graph's name twice.
    graph = [name, f"{name}_node_*", f"{name}_edge_*", f"{name}{name}_[0-9]*_c[os][orc]_*"]
    graphbolt = [f"dgl.graphbolt.{name}_{content}.lock" for content in ("data", "metadata")]
    return [*graph, *graphbolt, "node~*-kvdata-", "edge~*-kvdata-", "__edge__*"]


def set_machine(part: int) -> None:
    """Tell DGL its machine. It knows only each interface's first address, and else assumes machine 0."""
    replace("rpc_client.get_local_machine_id", ["server_namebook"], lambda _: lambda book: part, _CLIENT)


def share_a_host(prefix: str) -> None:
    """Let several parts or runs live on one host. DGL gives shared memory the same names everywhere."""
    replace("rpc_client.get_local_usable_addr", ["probe_addr"], lambda _: _reserve_client_address, _CLIENT)

    def rename(path: str, parameters: Sequence[str], caller: str) -> None:
        """The last of the parameters is a name in shared memory."""
        replace(
            path, parameters, lambda found: _with_private_name(found, len(parameters) - 1, prefix), caller
        )

    server, graph = "dist_graph.DistGraphServer.__init__", "dist_graph.DistGraph._init"
    rename("kvstore.empty_shared_mem", ["name"], "kvstore.KVServer.init_data")
    rename("dist_graph._copy_graph_to_shared_mem", ["g", "graph_name"], server)
    rename("graph_partition_book.RangePartitionBook.shared_memory", ["self", "graph_name"], server)
    rename("dist_graph._get_graph_from_shared_mem", ["graph_name"], graph)
    rename("dist_graph.get_shared_mem_partition_book", ["graph_name"], graph)
    # From 2.2 on, GraphBolt's weights for sampling are shared too.
    if _find(adder := "dist_graph.AddEdgeAttributeFromKVRequest.process_request"):
        rename("dist_graph._copy_data_to_shared_mem", ["data", "name"], adder)
        rename("dist_graph._copy_data_from_shared_mem", ["name"], "dist_graph.DistGraph.add_edge_attribute")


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
    empty = import_dgl().ndarray.empty

    def unless_empty(allocate: Callable) -> Callable:
        def allocate_unless_empty(name: str, is_create: bool, shape: Any, dtype: str = "float32") -> Any:
            return allocate(name, is_create, shape, dtype) if all(shape) else empty(tuple(shape), dtype)

        return allocate_unless_empty

    for module in ("kvstore", "dist_graph", "shared_mem_utils"):
        replace(f"{module}.empty_shared_mem", ["name", "is_create", "shape", "dtype"], unless_empty)
