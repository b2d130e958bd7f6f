"""Run by test_wrappers.py in every trainer: the wrappers on a typed graph, against the bare DistTensors."""

import json
import sys

import dgl
import torch

import sigma_gnn


def check_rows(kind, ids, rows, graph):
    """This pull runs beside the background thread's. Each row also spells its own ID and type."""
    data = graph.nodes[kind].data
    if len(ids):
        assert torch.equal(rows, data["feat"][ids]) and torch.equal(rows[:, 0].long(), data["number"][ids])
    assert rows.shape[0] == len(ids)


def saved_share(graph, loader):
    features = {
        kind: sigma_gnn.CachedTensor(graph.nodes[kind].data["feat"], loader, size)
        for kind, size in (("user", 0.25), ("item", "1kB"))
    }
    wrapped, batches = sigma_gnn.PrefetchingLoader(loader, features), 0
    for _ in range(2):
        for inputs, *_, rows in wrapped:
            batches += 1
            assert rows.keys() == {"user", "item"}
            for kind in rows:
                check_rows(kind, inputs[kind], rows[kind], graph)
    assert batches == 2 * len(wrapped) > 2
    everything = features["user"][:]
    check_rows("user", torch.arange(len(everything)), everything, graph)
    return {kind: [cache.hits, cache.misses, len(cache.rows)] for kind, cache in features.items()}


def main(name, part_config):
    dgl.distributed.initialize("ip_config.txt")
    graph = dgl.distributed.DistGraph(name, part_config=part_config)
    own = graph.get_partition_book().partid2nids(graph.get_partition_book().partid, "user")
    kind = getattr(dgl.distributed, "DistNodeDataLoader", None) or dgl.dataloading.DistNodeDataLoader
    results = {}
    for way, replace in (("formulas", False), ("trials", True)):
        sampler = dgl.dataloading.NeighborSampler([2, 2], replace=replace)
        results[way] = saved_share(graph, kind(graph, {"user": own}, sampler, batch_size=40, shuffle=True))
    print("RESULT", json.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
