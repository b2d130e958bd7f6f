"""Partition a heterogeneous DGLGraph as with DGL, after changing one import.

Usage: python examples/drop_in.py [OUT]     (needs the `train` extra)
"""

import sys

import torch

from sigma_gnn import partition_graph  # was: from dgl.distributed import partition_graph
from sigma_gnn.dgl_support.importing import import_dgl

dgl = import_dgl()  # `import dgl`, but it also works with a torch that this DGL was not built for
out = sys.argv[1] if len(sys.argv) > 1 else "partitions/shop"

# A generated shop, in which most purchases stay within one of 20 interests.
torch.manual_seed(0)
users = torch.randint(4000, (40_000,))
items = torch.where(torch.rand(40_000) < 0.9, users % 20, torch.randint(20, (40_000,)))
items += 20 * torch.randint(50, (40_000,))
g = dgl.heterograph({("user", "buys", "item"): (users, items), ("item", "sold-to", "user"): (items, users)})
g.nodes["user"].data["feat"] = torch.randn(g.num_nodes("user"), 16)
g.nodes["user"].data["train_mask"] = torch.rand(g.num_nodes("user")) < 0.2
g.edges["buys"].data["price"] = torch.rand(g.num_edges("buys"))

node_ids, edge_ids = partition_graph(
    g,
    "shop",
    4,
    out,
    balance_ntypes={"user": g.nodes["user"].data["train_mask"]},
    balance_edges=True,
    return_mapping=True,
)

# DGL loads the result, and the mapping leads from its new IDs back to ours.
_, features, _, book, *_ = dgl.distributed.load_partition(f"{out}/shop.json", 0)
original_users = node_ids["user"][book.partid2nids(0, "user")]
assert torch.equal(features["user/feat"], g.nodes["user"].data["feat"][original_users])
print(f"Part 0 owns {len(original_users)} of {g.num_nodes('user')} users. Next: sigma-gnn inspect {out}")
