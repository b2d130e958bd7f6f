"""DistGNN shards, for full-batch layers of the user's own."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, distributed, nn
from torch.nn import functional

from sigma_gnn.dgl_support.container_reader import read_graphs
from sigma_gnn.shards.layout import REPLICA_FIELDS, VERTEX_TYPE
from sigma_gnn.training.engine.exchange import add_up_gradients
from sigma_gnn.training.engine.ones import linear_map
from sigma_gnn.training.engine.replicas import ReplicaRoutes
from sigma_gnn.training.opened.columns import VERTEX_NAMES, as_attribute
from sigma_gnn.training.opened.files import ShardFiles


class SplitGraph:
    """A rank's edges, and a replica of each vertex that they touch. All ranks must make the same calls.

    Attributes:
        edge_index: The edges, by the replicas' places. Each edge of the graph is on one rank.
        x: And `y`, the masks and all other data, with a row for each replica. A mask is set only at roots.
        n_id: The original IDs.
        is_root: Each vertex has one root among its replicas.
    """

    x: Tensor
    y: Tensor

    def __init__(self, files: ShardFiles) -> None:
        self.rank, self.world_size = distributed.get_rank(), distributed.get_world_size()
        starts = np.cumsum([0, *next(iter(files.type_sizes.values()))])
        # A rank with several parts holds them side by side, and their replicas meet as any others do.
        firsts = np.arange(self.world_size + 1) * files.num_parts // self.world_size
        held = range(firsts[self.rank], firsts[self.rank + 1])
        graphs = [read_graphs(files.of_part(part)["part_graph"])[0] for part in held]
        edges = [
            np.array(graph.relations[0].edges(), np.int64) + starts[part] - starts[held.start]
            for part, graph in zip(held, graphs, strict=True)
        ]
        self.edge_index = torch.from_numpy(np.concatenate(edges, axis=1))
        data = [graph.vertex_data[VERTEX_TYPE] for graph in graphs]

        def joined(name: str) -> Tensor:
            return as_attribute(name, np.concatenate([own[name].read() for own in data]))

        self._routes = ReplicaRoutes(joined("lf"), torch.from_numpy(starts[firsts]))
        self.is_root, self.num_nodes = self._routes.is_root, len(self._routes.is_root)
        self.n_id = joined("orig_id") if "orig_id" in data[0] else self._routes.root_ids
        for name in data[0].keys() - {*REPLICA_FIELDS, *dir(self)}:
            values = (
                joined(name).reshape(self.num_nodes) & self.is_root
                if name.endswith("_mask")
                else joined(name)
            )
            setattr(self, VERTEX_NAMES.get(name, name), values)
        self.num_features = math.prod(self.x.shape[1:]) if hasattr(self, "x") else 0
        if hasattr(self, "y"):
            highest = functional.pad(self.y.flatten().double().nan_to_num(), (1, 0)).max()
            distributed.all_reduce(highest, distributed.ReduceOp.MAX)
            self.num_classes = width if (width := math.prod(self.y.shape[1:])) > 1 else int(highest) + 1

    def to(self, device: Any) -> "SplitGraph":
        """Move its tensors, in place."""
        vars(self).update(
            {name: each.to(device) for name, each in vars(self).items() if isinstance(each, Tensor)}
        )
        return self

    def sum_replicas(self, values: Tensor) -> Tensor:
        """From a row for each replica to the sum over all replicas of its vertex. It is differentiable."""

        def complete(rows: Tensor) -> Tensor:
            return self._routes.complete(rows.contiguous())

        return linear_map(values, complete, complete)

    def sum_ranks(self, values: Tensor) -> Tensor:
        """Such as a count or a loss, over all ranks. It has no gradient."""
        distributed.all_reduce(total := values.detach().clone())
        return total

    def sum_gradients(self, model: nn.Module) -> None:
        """After `backward` on each rank's share of the loss, give every rank the gradients of the whole."""
        add_up_gradients(model.parameters())
