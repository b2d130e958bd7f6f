"""The opponent's shards: DGL's own `partition_graph`, balanced as DGL's GraphSAGE example recommends.

python metis_shards.py WHOLE OUT, where WHOLE is the graph as DistDGL shards of one part, so that both
sides have the same edges, features and split.
"""

import sys
from pathlib import Path

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.shards.layout import find_layout


def main(whole: Path, out: Path) -> None:
    dgl, files = import_dgl(), find_layout(whole).part(0)
    (stored,), _ = dgl.load_graphs(str(files.graph))
    graph = dgl.graph(stored.edges(), num_nodes=stored.num_nodes())
    del stored
    for name, rows in dgl.data.load_tensors(str(files.node_feats)).items():
        graph.ndata[name.rpartition("/")[2]] = rows
    dgl.distributed.partition_graph(
        graph, "metis", 2, str(out), balance_ntypes=graph.ndata["train_mask"], balance_edges=True
    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
