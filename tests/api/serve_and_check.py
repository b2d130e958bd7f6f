"""A DistDGL client, run by the launcher: everything that a DistGraph serves must equal the original graph.

Arguments: graph name, part config, IP config, and a folder with the graph and the drop-in's mappings.
"""

import sys
from pathlib import Path

import dgl
import torch

name, part_config, ip_config, folder = sys.argv[1:]
dgl.distributed.initialize(ip_config)
served = dgl.distributed.DistGraph(name, part_config=part_config)
(graph,), _ = dgl.load_graphs(f"{folder}/graph.bin")
node_ids, edge_ids = torch.load(f"{folder}/mappings.pt")

for kind in graph.ntypes:
    everything = torch.arange(served.num_nodes(kind))
    assert torch.equal(
        served.nodes[kind].data["feat"][everything], graph.nodes[kind].data["feat"][node_ids[kind]]
    )

neighbourhoods = dgl.distributed.sample_neighbors(
    served, {kind: torch.arange(served.num_nodes(kind)) for kind in graph.ntypes}, -1
)
for kind in graph.canonical_etypes:
    src, dst = neighbourhoods.edges(etype=kind)
    new_ids = neighbourhoods.edges[kind].data[dgl.EID]
    original = served.edges[kind].data["place"][new_ids]
    assert torch.equal(original, edge_ids[kind][new_ids])
    assert sorted(original.tolist()) == list(range(graph.num_edges(kind)))
    expected_src, expected_dst = graph.find_edges(original, etype=kind)
    assert torch.equal(node_ids[kind[0]][src], expected_src) and torch.equal(
        node_ids[kind[2]][dst], expected_dst
    )
    src, dst = served.find_edges(new_ids, etype=kind)
    assert torch.equal(node_ids[kind[0]][src], expected_src)
    assert torch.equal(node_ids[kind[2]][dst], expected_dst)

seeds = {kind: torch.arange(served.num_nodes(kind)) for kind in graph.ntypes}
assert dgl.distributed.sample_etype_neighbors(served, seeds, -1).num_edges() == graph.num_edges()
assert served.in_degrees(torch.arange(graph.num_nodes())).sum() == graph.num_edges()
assert served.out_degrees(torch.arange(graph.num_nodes())).sum() == graph.num_edges()

book = served.get_partition_book()
mine = dgl.distributed.node_split(served.nodes["user"].data["train_mask"], book, "user")
Path(folder, f"training{served.rank()}.txt").write_text(" ".join(map(str, node_ids["user"][mine].tolist())))
