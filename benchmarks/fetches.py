"""The remote rows of each objective, as DGL's sampler draws them, and how near `inspect` comes.

python benchmarks/fetches.py --data DIR
"""

import argparse
import statistics
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import Check, geometric_mean, print_checks, print_table

import sigma_gnn
from sigma_gnn.api.examining import estimate_epoch
from sigma_gnn.cli import run_command
from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.graph.rows import as_rows
from sigma_gnn.metrics import balance

GRAPHS = ("amazon-computers", "flickr", "ogbn-arxiv")
OBJECTIVES = ("cut", "halo", "fetches")
FANOUTS, BATCH_SIZE = [25, 25], 1024
#: Epochs are sampled until each part has had this many seeds.
SAMPLED_SEEDS = 16_000
#: For the graphs that come without features. The rows that are fetched do not depend on it.
GENERATED_WIDTH = 64


class Figures(NamedTuple):
    remote_rows: float
    remote_balance: float
    rows_balance: float
    edge_cut: float
    estimate_error: float


def _load(data: Path, name: str) -> "sigma_gnn.Graph":
    graph = sigma_gnn.load_graph(data / name)
    if "feat" in graph.vertex_data:
        return graph
    features = np.random.default_rng(0).random((graph.num_vertices, GENERATED_WIDTH), np.float32)
    return replace(graph, vertex_data={**graph.vertex_data, "feat": as_rows(features)})


def _sampled_rows(partition: "sigma_gnn.Partition") -> np.ndarray:
    """An epoch's remote rows (row 0) and all its rows (row 1), by part. Seeds are dealt out as by DistDGL."""
    import torch

    dgl, graph, parts = import_dgl(), partition.graph, partition.parts
    targets = np.repeat(np.arange(graph.num_vertices), graph.degrees)
    whole = dgl.graph((torch.tensor(graph.csr.neighbours).long(), targets), num_nodes=graph.num_vertices)
    sampler, rng = dgl.dataloading.NeighborSampler(FANOUTS), np.random.default_rng(0)
    dgl.seed(0)
    training = np.flatnonzero(np.asarray(graph.vertex_data["train_mask"]))
    shares = np.array_split(training[np.argsort(parts[training], kind="stable")], partition.num_parts)
    epochs, rows = -(-SAMPLED_SEEDS // len(shares[0])), np.zeros((2, len(shares)))
    for part, share in list(enumerate(shares)) * epochs:
        for batch in torch.from_numpy(rng.permutation(share)).split(BATCH_SIZE):
            inputs = sampler.sample(whole, batch)[0].numpy()
            rows[:, part] += np.count_nonzero(parts[inputs] != part), len(inputs)
    return rows / epochs


def _measure(graph: "sigma_gnn.Graph", k: int, objective: str, seed: int) -> Figures:
    partition = sigma_gnn.partition_vertices(graph, k, objective=objective, seed=seed)
    remote, rows = _sampled_rows(partition)
    with tempfile.TemporaryDirectory() as folder:
        error = estimate_epoch(partition.write(folder), {"engine": "dgl"})["remote_rows"] / remote.sum() - 1
    return Figures(remote.sum(), balance(remote), balance(rows), partition.metrics["edge_cut"], error)


def _compare_objectives(graphs: dict[str, "sigma_gnn.Graph"], args: argparse.Namespace) -> list[Check]:
    table, ratios, aimed, errors = [], {objective: [] for objective in OBJECTIVES}, [], []
    for name, k in ((name, k) for name in graphs for k in args.num_parts):
        runs = {each: [_measure(graphs[name], k, each, seed) for seed in args.seeds] for each in ratios}
        rows = {each: statistics.fmean(run.remote_rows for run in runs[each]) for each in runs}
        for objective, own in runs.items():
            ratios[objective].append(rows[objective] / rows["cut"])
            errors += [abs(run.estimate_error) for run in own]
        worst = [Figures(*np.max(runs[each], axis=0)) for each in ("cut", "fetches")]
        pairs = [
            ", ".join(f"{getattr(run, key):.3f}" for run in worst) for key in ("remote_balance", "edge_cut")
        ]
        table.append([name, k, f"{rows['cut']:,.0f}", ratios["halo"][-1], ratios["fetches"][-1], *pairs])
        aimed += runs["fetches"]
    table.append(
        ["geometric mean", "", "", *map(geometric_mean, (ratios["halo"], ratios["fetches"])), "", ""]
    )
    header = ["remote rows with cut", "halo over cut", "fetches over cut", "busiest part", "edge cut"]
    print_table(["graph", "k", *header], table)
    return [
        Check.at_most("remote rows of fetches over cut's", geometric_mean(ratios["fetches"]), 0.95),
        Check.at_most("its busiest part's remote rows", max(run.remote_balance for run in aimed), 1.08),
        Check.at_most("its busiest part's rows", max(run.rows_balance for run in aimed), 1.08),
        Check.at_most("inspect's largest error against the sampler", max(errors), 0.15),
    ]


def _run(args: argparse.Namespace) -> int:
    graphs = {name: _load(args.data, name) for name in args.graphs}
    checks = _compare_objectives(graphs, args)
    print_checks(checks)
    return 0 if all(check.met for check in checks) else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="a folder for each graph")
    parser.add_argument("--graphs", nargs="+", default=GRAPHS, metavar="NAME")
    parser.add_argument("--num-parts", nargs="+", type=int, default=[2, 8], metavar="K")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], metavar="N")
    return run_command(partial(_run, parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
