"""A user's script that checks its batches against the graphs themselves."""

import json
import sys
import time
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch import distributed

sys.path.insert(0, str(Path(__file__).parents[2]))
from helpers import toys

import sigma_gnn
from sigma_gnn.pyg import LinkNeighborLoader, NeighborLoader
from sigma_gnn.training.opened import peers

BUYS = ("user", "buys", "item")


def pairs(sources, targets):
    return sorted(zip(np.asarray(sources).tolist(), np.asarray(targets).tolist(), strict=True))


def plain(folder):
    graph, toy = sigma_gnn.open_shards(folder), toys.community_graph()
    assert (graph.num_nodes, graph.num_features, graph.num_classes) == (240, 20, 4)
    whole, seen = NeighborLoader(graph, [-1, -1], "train_mask", batch_size=12, shuffle=True), []
    for batch in whole:
        ids, inner = batch.n_id.numpy(), batch.n_id[: sum(batch.num_sampled_nodes[:2])]
        assert np.array_equal(batch.x, toy.data["feat"][ids]) and np.array_equal(
            batch.y, toy.data["label"][ids]
        )
        assert batch.train_mask[: batch.batch_size].all() and batch.batch_size and len({*ids}) == len(ids)
        into = np.isin(toy.dst, inner)
        assert pairs(*batch.n_id[batch.edge_index]) == pairs(toy.src[into], toy.dst[into])
        assert np.array_equal(batch.n_id[batch.edge_index], [toy.src[batch.e_id], toy.dst[batch.e_id]])
        assert batch.n_id.dtype == batch.e_id.dtype == batch.edge_index.dtype == torch.int64
        seen.append(ids[: batch.batch_size].tolist())

    both = next(iter(NeighborLoader(graph, [2], batch_size=9, subgraph_type="bidirectional")))
    assert pairs(*both.edge_index) == pairs(*both.edge_index.flip(0)) and len(whole.dataset) == sum(
        map(len, seen)
    )

    # Leaving early, at another step on each rank, and two loaders in turn.
    few = NeighborLoader(graph, [2, 2], batch_size=5, drop_last=True)
    for _ in range(3):
        kept = iter(few)
        assert all(
            len(one.n_id) and other.batch_size == 5
            for one, other in islice(zip(whole, kept, strict=False), graph.rank + 1)
        )
        distributed.barrier()
    return graph, {"seeds": seen, "steps": len(whole), "few": len(list(few))}


def typed(folder):
    graph, (shop, ends) = sigma_gnn.open_shards(folder), toys.shop(split_links=True)
    buys, found = ends["user:buys:item"], []
    masks = {name: np.asarray(rows) for name, rows in shop.edge_types["user:buys:item"].data.items()}
    for batch in LinkNeighborLoader(
        graph, [-1, 3], (BUYS, "train_mask"), neg_sampling_ratio=2, batch_size=40
    ):
        assert np.array_equal(
            batch["user"].x, np.asarray(shop.vertex_types["user"].data["feat"])[batch["user"].n_id]
        )
        for kind, store in batch.edge_items():
            sampled = [batch[kind[2 * side]].n_id[store.edge_index[side]] for side in (0, 1)]
            assert np.array_equal(sampled, np.array(ends[":".join(kind)])[:, store.e_id.numpy()])
        count, (users, items) = len(batch[BUYS].input_id), batch[BUYS].edge_label_index
        assert batch[BUYS].edge_label.tolist() == [1] * count + [0] * 2 * count
        found += (links := pairs(batch["user"].n_id[users[:count]], batch["item"].n_id[items[:count]]))
        carrying = np.append(batch[BUYS].e_id, batch["item", "sold_to", "user"].e_id)
        assert masks["train_mask"][batch[BUYS].e_id].all() and not {*links} & {
            *pairs(buys[0][carrying], buys[1][carrying])
        }
    triplets = next(
        iter(
            LinkNeighborLoader(
                graph, [2], (BUYS, "test_mask"), neg_sampling={"mode": "triplet", "amount": 3}, batch_size=4
            )
        )
    )
    assert triplets["item"].dst_neg_index.shape == (4, 3)
    everyone = NeighborLoader(graph, {kind: [1] for kind in graph.edge_types}, "tag", across_ranks=False)
    assert sorted(int(batch["tag"].n_id[0]) for batch in everyone) == list(range(6))
    return {"links": found}


def main(plain_folder, typed_folder, out, ending):
    graph, result = plain(plain_folder)
    result |= typed(typed_folder) if ending == "lone" else {}
    Path(out, f"{graph.rank}.json").write_text(json.dumps(result))
    if ending == "lone":  # The others have ended by the time that rank 0 runs this.
        distributed.destroy_process_group()
        if graph.rank == 0:
            time.sleep(1)
            print(
                "alone:",
                sum(
                    batch.batch_size
                    for batch in NeighborLoader(graph, [3], across_ranks=False, batch_size=50)
                ),
            )
    elif graph.rank == 0:
        time.sleep(3 * (ending == "late"))
        list(NeighborLoader(graph, [3], across_ranks=False)) if ending == "late" else distributed.barrier()
    else:
        peers.LINGER_SECONDS = 0.5


if __name__ == "__main__":
    main(*sys.argv[1:])
