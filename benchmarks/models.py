"""The shipped configs' test scores on real graphs, and their time to GraphStorm's.

    python benchmarks/models.py scores --data DATA [GRAPH ...]
    python benchmarks/models.py graphstorm --data DATA [GRAPH ...]

The second takes the two hosts and the inputs of tests/api/test_graphstorm.py, and so needs root and
SIGMA_GNN_GRAPHSTORM_PYTHON.
"""

import argparse
import re
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from common import Check, print_checks, print_table

import sigma_gnn
from sigma_gnn.cli import partition
from sigma_gnn.shards.layout import find_layout

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from helpers import graphstorm, harness, namespaces, typed_inputs  # noqa: E402

#: The config, the metric, and the least mean that it must reach.
SCORES = {
    "amazon-computers": ("tuned", "accuracy", 0.925),
    "tolokers": ("tuned", "roc_auc", 0.82),
    "acm": ("typed", "accuracy", 0.87),
    "planetoid-cora": ("links", "roc_auc", 0.91),
    "wiki-vote": ("links", "roc_auc", 0.90),
    "codex-m": ("knowledge-graph", "mrr", 0.25),
}
_MOST_SECONDS, _NEGATIVES_A_SIDE = 600, 100


def config_file(name: str) -> Path:
    return ROOT / "configs" / f"{name}.yaml"


def shards_of(source: Path, work: Path, **options: Any) -> Path:
    graph = sigma_gnn.load_graph(source, **options)
    return sigma_gnn.partition_vertices(graph, 2).write(tempfile.mkdtemp(dir=work))


def scores(data: Path, work: Path, names: Sequence[str]) -> list[Check]:
    checks = []
    for name in names or SCORES:
        config, metric, least = SCORES[name]
        source = typed_inputs.write_acm_schema(data, work) if name == "acm" else data / name
        shards = shards_of(source, work, **{"reverse_edges": True} if name == "codex-m" else {})
        runs = [
            sigma_gnn.run_training(shards, work / "run", config=config_file(config), seed=seed)
            for seed in range(3)
        ]
        found, seconds = (
            [run["test_metrics"][metric] for run in runs],
            max(run["wall_seconds"] for run in runs),
        )
        guess = runs[0]["test_baseline"][metric]
        print(
            f"{name}: {metric} {np.round(found, 4)}, a constant guess {guess:.4f}, {seconds:.0f} s",
            flush=True,
        )
        checks += [Check.at_least(f"{name}, {metric}", statistics.fmean(found), least)]
        checks += [Check.at_most(f"{name}, seconds", seconds, _MOST_SECONDS)]
    return checks


def graphstorms_best(
    peer: graphstorm.GraphStorm, log: Path, metric: str, *arguments: Any
) -> tuple[float, float]:
    """Its test score, and the seconds until its log first showed that."""
    first_seen: dict[str, float] = {}
    log.write_text("")
    began, ended = time.monotonic(), threading.Event()

    def watch() -> None:
        while not ended.wait(0.1):
            for score in re.findall(rf"Best Test {metric}: ([\d.]+)\s", log.read_text()):
                first_seen.setdefault(score, time.monotonic() - began)

    threading.Thread(target=watch, daemon=True).start()
    best = graphstorm.best_test_score(peer.launch(*arguments), metric)
    ended.set()
    return best, next(seconds for score, seconds in first_seen.items() if float(score) == best)


def sampled_mrr(run: Path, shards: Path, graph: sigma_gnn.Graph) -> float:
    """As GraphStorm ranks: among 100 random sources and 100 random targets, of which none is filtered out."""
    import torch
    from pyarrow import parquet

    out = sigma_gnn.predict(
        run, shards, run.with_name("predicted"), pairs=run / "predictions.parquet", embeddings=True
    )["out"]
    table, links = (
        parquet.read_table(out / "embeddings.parquet"),
        parquet.read_table(run / "predictions.parquet").to_pylist(),
    )
    rows, places = (
        np.array(table["embedding"].to_pylist()),
        {name: n for n, name in enumerate(table["id"].to_pylist())},
    )
    vectors = dict(
        zip(sorted(graph.edge_types), torch.load(run / "model.pt")["relations"].numpy(), strict=True)
    )
    random, ranks = np.random.default_rng(0), []
    for link in (link for link in links if link["split"] == "test"):
        ends, ahead = rows[[places[link["source"]], places[link["target"]]]], 0
        for side, query in enumerate(ends * vectors[link["relation"]]):
            ahead += (
                rows[random.integers(0, len(rows), _NEGATIVES_A_SIDE)] @ query >= ends[1 - side] @ query
            ).sum()
        ranks.append(1 + ahead)
    return float(np.mean(1 / np.array(ranks)))


def ours_until(
    goal: float, hosts: Any, shards: Path, config: str, work: Path, score_of: Callable[[harness.Run], float]
) -> tuple[float, float, int]:
    """The score, seconds and epochs of the first command, of 1, 2, 4 and more epochs, to reach the goal."""
    command = [*hosts.enter(), sys.executable, "-m", "sigma_gnn.train"]
    cluster = hosts.cluster(threads_per_trainer=1)  # as GraphStorm takes, since the hosts share their cores
    for epochs in (2**power for power in count()):
        began, folder = time.monotonic(), Path(tempfile.mkdtemp(dir=work))
        flags = "--epochs", epochs, "--predictions"
        run = harness.Run(
            folder, shards, *flags, config=config_file(config), cluster=cluster, command=command
        )
        run.process.wait()
        seconds = time.monotonic() - began
        if (score := score_of(run.succeed())) >= goal or epochs >= 64:
            break
    return score, seconds, epochs


def beside_graphstorm(data: Path, work: Path, names: Sequence[str]) -> list[Check]:
    _, acm, _ = graphstorm.write_tables(work, *typed_inputs.acm_arrays(data))
    four, _ = graphstorm.write_triples(work, data / "codex-m", graphstorm.FOUR_RELATIONS)
    links = ("link_prediction", "codex.yaml", "mrr", "knowledge-graph")
    cases = {
        "acm": (acm, "node_classification", "acm.yaml", "accuracy", "typed", []),
        "codex-m": (data / "codex-m", *links, []),
        "codex-m-four": (four, *links, graphstorm.link_flags()),
    }
    rows, checks = [], []
    (work / "hosts").mkdir()
    with namespaces.two_hosts(work / "hosts", hidden=Path(tempfile.mkdtemp(dir=work))) as hosts:
        peer = graphstorm.GraphStorm(hosts, work)
        for name in names or cases:
            source, task, settings, metric, config, flags = cases[name]
            graph = sigma_gnn.load_graph(source, reverse_edges=True)
            shards, theirs = shards_of(source, work, reverse_edges=True), work / name
            options = ["--system", "distdgl", "--reverse-edges", "--omit-empty-tables", "--quiet"]
            partition.main(["--graph", str(source), "--out", str(theirs), *options])
            theirs = find_layout(theirs).config_path
            goal, their_seconds = graphstorms_best(
                peer, work / "last.log", metric, task, theirs, settings, *flags
            )

            def score_of(run: harness.Run, given: tuple = (shards, graph)) -> float:
                return run.summary["test_accuracy"] or sampled_mrr(run.out, *given)

            score, seconds, epochs = ours_until(goal, hosts, shards, config, work, score_of)
            rows.append([name, goal, f"{their_seconds:.1f} s", score, f"{seconds:.1f} s", epochs])
            print(*rows[-1], flush=True)
            checks += [Check.at_least(f"{name}, {metric}", score, goal)]
            checks += [Check.at_most(f"{name}, our share of its time", seconds / their_seconds, 0.5)]
    print_table(["graph", "GraphStorm", "its time", "ours", "our time", "our epochs"], rows)
    return checks


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("scores", "graphstorm"))
    parser.add_argument("names", nargs="*", metavar="GRAPH")
    parser.add_argument("--data", type=Path, required=True)
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as work:
        part = scores if arguments.part == "scores" else beside_graphstorm
        print_checks(checks := part(arguments.data.resolve(), Path(work), arguments.names))
    return int(not all(check.met for check in checks))


if __name__ == "__main__":
    sys.exit(main())
