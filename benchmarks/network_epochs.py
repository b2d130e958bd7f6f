"""DistDGL's epochs on a network: our default settings beside DGL's METIS shards with plain fetching.

    sudo .venv/bin/python benchmarks/network_epochs.py --work /tmp/epochs amazon-computers reddit-shaped:0.2

Two network namespaces are the hosts, joined by a link of limited rate. The runs on both sets of shards stay
up side by side, and take turns. It needs root, `tc` and sshd, as the tests on two hosts do.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from common import Check, print_checks, print_table
from workbench import SIGMA_GNN, say

import sigma_gnn
from sigma_gnn.support.files import write_atomically

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tests"))
from helpers.namespaces import HOSTS, TwoHosts, why_unavailable  # noqa: E402

PLAIN = {"fetch": "rows", "feature_cache": 0, "prefetch": 0}
SLOW, FAST, LOOPBACK = "1 Gbit/s", "10 Gbit/s", "loopback"
_SHAPING = {SLOW: "rate 1gbit burst 256kb", FAST: "rate 10gbit burst 2560kb"}
_TRAINERS = 2
# A small graph takes several epochs a turn, up to as many as lie between two evaluations.
_STEPS_A_TURN, _MOST_EPOCHS_A_TURN = 25, 10


class Variant(NamedTuple):
    name: str
    shards: str
    settings: dict[str, Any]


OPPONENT = Variant("METIS, plain", "metis", PLAIN)
DEFAULT = Variant("+ prefetch: the defaults", "sigma-plus", {})
#: Each of the first five adds one thing to the one before.
LADDER = (
    OPPONENT,
    Variant("sigma-plus, plain", "sigma-plus", PLAIN),
    Variant("+ fetch: auto", "sigma-plus", {"feature_cache": 0, "prefetch": 0}),
    Variant("+ feature_cache", "sigma-plus", {"prefetch": 0}),
    DEFAULT,
    Variant("METIS with the defaults", "metis", {}),
)
#: How many times shorter an epoch must be. On loopback, no graph's may be longer.
TARGETS = {
    ("amazon-computers", SLOW): 2.5,
    ("reddit-shaped:0.2", SLOW): 2.5,
    ("products-shaped:0.2", SLOW): 1.5,
    ("amazon-computers", LOOPBACK): 1.3,
}

#: The figures of every turn, by link and variant.
Turns = dict[tuple[str, str], list[dict[str, float]]]


def write_shards(graph: str, work: Path) -> Path:
    """Both sides' shards of a file, folder or data set, unless they are there. Returns their folder."""
    folder = work / Path(graph).name.replace(":", "-")
    source = ["--graph" if Path(graph).exists() else "--dataset", graph]
    partition = [*SIGMA_GNN, "partition", *source, "--system", "distdgl", "--num-parts"]
    if not (folder / "sigma-plus").exists():
        subprocess.run([*partition, "2", "--out", folder / "sigma-plus"], check=True, stdout=sys.stderr)
    if not (folder / "metis" / "metis.json").exists():
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            whole = Path(scratch, "whole")
            subprocess.run([*partition, "1", "--out", whole], check=True, stdout=sys.stderr)
            metis = [sys.executable, HERE / "metis_shards.py", whole, folder / "metis"]
            subprocess.run(metis, check=True, stdout=sys.stderr)
    return folder


class Network:
    """The two hosts, and the link between them."""

    def __init__(self, folder: Path) -> None:
        (folder / "hidden").mkdir()
        self.hosts, self.cluster_file = TwoHosts(folder, folder / "hidden"), folder / "cluster.yaml"
        # Both hosts are this machine, whose cores each would otherwise take for its own.
        cluster = self.hosts.cluster(shared_filesystem=True, threads_per_trainer=1)
        self.cluster_file.write_text(yaml.safe_dump(cluster))

    def limit(self, link: str) -> None:
        for host in HOSTS:
            shape = f"tc qdisc replace dev data root tbf {_SHAPING[link]} latency 50ms"
            subprocess.run([*self.hosts.enter(host), *shape.split()], check=True)

    def bytes_carried(self) -> int:
        """In both directions, as the interface counts them."""
        command = [*self.hosts.enter("alpha"), "ip", "-json", "-stats", "link", "show", "data"]
        counters = json.loads(subprocess.check_output(command))[0]["stats64"]
        return counters["rx"]["bytes"] + counters["tx"]["bytes"]


class LiveRun:
    """Servers and trainers on one set of shards, which wait for requests."""

    def __init__(self, shards: Path, folder: Path, network: Network | None) -> None:
        folder.mkdir()
        self._folder, self._requests, self._network = folder, 0, network
        cluster = network.cluster_file if network else folder / "cluster.yaml"
        if not network:
            cluster.write_text("threads_per_trainer: 1\n")
        command = [*(network.hosts.enter() if network else ()), *SIGMA_GNN, "train", "--cluster", cluster]
        command += ["--partitions", shards, "--out", folder / "out", "--script", HERE / "network_trainer.py"]
        self._process = subprocess.Popen(
            [*command, "--", "{part_config}", folder], stdout=subprocess.PIPE, text=True
        )

    def ask(self, settings: dict[str, Any], *, train: bool = True) -> dict[str, float]:
        """An epoch's seconds, for the slower trainer, and its bytes."""
        before = self._network.bytes_carried() if self._network else 0
        self._send({"settings": settings | {"eval_every": 0, "checkpoint_every": 0}, "train": train})
        answers = [self._answer() for _ in range(_TRAINERS)]
        carried = self._network.bytes_carried() - before if self._network else 0
        figures = {key: max(answer.get(key, 0) for answer in answers) for key in answers[0]}
        feature_bytes = sum(answer.get("remote_fetch_bytes", 0) for answer in answers)
        return figures | {"feature_bytes": feature_bytes, "link_bytes": carried / settings["epochs"]}

    def _send(self, request: dict[str, Any]) -> None:
        write_atomically(self._folder / f"{self._requests}.json", json.dumps(request))
        self._requests += 1

    def _answer(self) -> dict[str, float]:
        for line in self._process.stdout or ():
            if "ANSWER" in line:
                return json.loads(line.partition("ANSWER")[2])
        raise sigma_gnn.SigmaError("The run ended early. Its error is above.")

    def close(self) -> None:
        self._send({})
        try:
            self._process.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            self._process.terminate()
            self._process.communicate()


class Contest(NamedTuple):
    """Both runs of one graph, warmed up."""

    runs: dict[str, LiveRun]
    network: Network | None
    epochs: int

    def take_turns(self, link: str, turns: Turns) -> None:
        if self.network:
            self.network.limit(link)
        for variant in LADDER if link == SLOW else (OPPONENT, DEFAULT):
            figures = self.runs[variant.shards].ask(variant.settings | {"epochs": self.epochs})
            say(f"{link}, {variant.name}: {figures['seconds']:.3f} s")
            turns[link, variant.name].append(figures)


@contextmanager
def contest(shards: Path, *, on_network: bool) -> Iterator[Contest]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        network = Network(folder) if on_network else None
        if network:
            stack.callback(network.hosts.close)
            network.hosts.open()
        runs = {}
        for name in (OPPONENT.shards, DEFAULT.shards):
            runs[name] = LiveRun(shards / name, folder / name, network)
            stack.callback(runs[name].close)
        epochs = _epochs_a_turn(shards / DEFAULT.shards)
        for variant in LADDER if on_network else (OPPONENT, DEFAULT):
            warms_up = variant in (OPPONENT, DEFAULT)
            runs[variant.shards].ask(variant.settings | {"epochs": epochs}, train=warms_up)
        yield Contest(runs, network, epochs)


def _epochs_a_turn(shards: Path) -> int:
    from sigma_gnn.training.config import TrainingConfig
    from sigma_gnn.training.launcher.inputs import open_shards, read_task

    steps = read_task(open_shards(shards)).num_train_vertices / (_TRAINERS * TrainingConfig().batch_size)
    return max(1, min(_MOST_EPOCHS_A_TURN, int(_STEPS_A_TURN / steps)))


def time_epochs(shards: Path, rounds: int) -> Turns:
    turns: Turns = defaultdict(list)
    for links in ((SLOW, FAST), (LOOPBACK,)):
        with contest(shards, on_network=SLOW in links) as running:
            for _ in range(rounds):
                for link in links:
                    running.take_turns(link, turns)
    return turns


def report_epochs(graph: str, turns: Turns) -> None:
    def median(link: str, name: str, key: str = "seconds") -> float:
        return statistics.median(turn[key] for turn in turns[link, name])

    def gain(link: str, name: str, key: str = "seconds") -> float:
        return median(link, OPPONENT.name, key) / median(link, name, key)

    rows = []
    for (link, name), each in turns.items():
        seconds = [turn["seconds"] for turn in each]
        sent = [round(median(link, name, key) / 1e6, 1) or None for key in ("feature_bytes", "link_bytes")]
        times = [median(link, name), f"{min(seconds):.3f} to {max(seconds):.3f}", f"{gain(link, name):.2f}"]
        rows.append([graph, link, name, *times, *(size and str(size) for size in sent)])
    header = ["graph", "link", "", "epoch, s", "range", "times shorter", "features, MB", "interface, MB"]
    print_table(header, rows, text_columns=3)
    checks = [
        Check.at_least(f"{graph}, {link}: times shorter", gain(link, DEFAULT.name), least)
        for link, otherwise in ((SLOW, None), (LOOPBACK, 1))
        if (link, DEFAULT.name) in turns and (least := TARGETS.get((graph, link), otherwise))
    ]
    if graph == "amazon-computers":
        checks.append(
            Check.at_least("times fewer feature bytes", gain(SLOW, DEFAULT.name, "feature_bytes"), 15)
        )
    print_checks(checks)


def report_whole_runs(graph: str, shards: Path, epochs: int, seeds: int) -> None:
    """Memory and accuracy, from runs as a user starts them."""
    means = []
    for variant in (OPPONENT, DEFAULT):
        with tempfile.TemporaryDirectory() as out:
            settings = variant.settings | {"epochs": epochs, "eval_every": 0}
            runs = [
                sigma_gnn.run_training(shards / variant.shards, out, seed=seed, **settings)
                for seed in range(seeds)
            ]
        keys = ("peak_rss_bytes", "total_peak_rss_bytes", "test_accuracy")
        means.append([statistics.fmean(run[key] for run in runs) for key in keys])
    rows = [
        [graph, name, round(peak / 1e6), round(total / 1e6), accuracy]
        for name, (peak, total, accuracy) in zip((OPPONENT.name, "the defaults"), means, strict=True)
    ]
    print_table(["graph", "", "peak RSS, MB", "of all processes, MB", "test accuracy"], rows, text_columns=2)
    theirs, ours = means
    print_checks(
        [
            Check.at_most("peak RSS, over the opponent's", ours[0] / theirs[0], 1.2),
            Check.at_most("points of accuracy apart", 100 * abs(ours[2] - theirs[2]), 2),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="+", help="each a file or folder, or the name of a data set")
    parser.add_argument("--work", type=Path, required=True, help="keeps the shards for later calls")
    parser.add_argument("--rounds", type=int, default=3, help="turns of each variant; 0 times nothing")
    parser.add_argument("--whole-runs", type=int, default=0, metavar="SEEDS", help="for memory and accuracy")
    parser.add_argument("--epochs", type=int, default=100, help="of each whole run")
    arguments = parser.parse_args()
    if arguments.rounds and (reason := why_unavailable()):
        raise SystemExit(f"error: the two hosts cannot be made, since {reason}.")
    try:
        for graph in arguments.graphs:
            shards = write_shards(graph, arguments.work.resolve())
            if arguments.rounds:
                report_epochs(Path(graph).name, time_epochs(shards, arguments.rounds))
            if arguments.whole_runs:
                report_whole_runs(Path(graph).name, shards, arguments.epochs, arguments.whole_runs)
    except (sigma_gnn.SigmaError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
