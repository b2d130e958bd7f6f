"""DistDGL's epochs on a network: our default settings beside DGL's METIS shards with plain fetching.

    sudo .venv/bin/python benchmarks/network_epochs.py --work WORK amazon-computers products-shaped:0.1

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
from itertools import product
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
SLOW, LOOPBACK = "1 Gbit/s", "loopback"
_SHAPING = "tc qdisc replace dev data root tbf rate 1gbit burst 256kb latency 50ms"
_TRAINERS = 2
# A small graph takes several epochs a turn, up to as many as lie between two evaluations.
_STEPS_A_TURN, _MOST_EPOCHS_A_TURN = 25, 10


class Variant(NamedTuple):
    name: str
    shards: str
    settings: dict[str, Any]


OPPONENT = Variant("METIS, plain", "metis", PLAIN)
DEFAULT = Variant("our defaults", "sigma-plus", {})
VARIANTS = (OPPONENT, Variant("sigma-plus, plain", "sigma-plus", PLAIN), DEFAULT)
_PAPER_WIDTH = 16
#: How many times shorter an epoch must be at the paper's width. On loopback, no graph's may be longer.
TARGETS = {
    ("amazon-computers", SLOW): 2.5,
    ("reddit-shaped:0.2", SLOW): 2.5,
    ("products-shaped:0.2", SLOW): 1.5,
    ("amazon-computers", LOOPBACK): 1.3,
}

#: The figures of every turn, by width and variant.
Turns = dict[tuple[int, str], list[dict[str, float]]]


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

    def limit(self) -> None:
        for host in HOSTS:
            subprocess.run([*self.hosts.enter(host), *_SHAPING.split()], check=True)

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


@contextmanager
def live_runs(shards: Path, link: str) -> Iterator[dict[str, LiveRun]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        network = Network(folder) if link == SLOW else None
        if network:
            stack.callback(network.hosts.close)
            network.hosts.open()
            network.limit()
        runs = {}
        for name in (OPPONENT.shards, DEFAULT.shards):
            runs[name] = LiveRun(shards / name, folder / name, network)
            stack.callback(runs[name].close)
        yield runs


def _epochs_a_turn(shards: Path) -> int:
    from sigma_gnn.training.config import TrainingConfig
    from sigma_gnn.training.launcher.inputs import open_shards, read_task

    steps = read_task(open_shards(shards)).num_train_vertices / (_TRAINERS * TrainingConfig().batch_size)
    return max(1, min(_MOST_EPOCHS_A_TURN, int(_STEPS_A_TURN / steps)))


def time_epochs(shards: Path, link: str, widths: list[int], rounds: int) -> Turns:
    turns: Turns = defaultdict(list)
    epochs = _epochs_a_turn(shards / DEFAULT.shards)
    with live_runs(shards, link) as runs:
        for width, variant in product(widths, VARIANTS):
            # One epoch warms a run up. Each other trainer is only set up.
            if width == widths[0] and variant in (OPPONENT, DEFAULT):
                runs[variant.shards].ask(variant.settings | {"epochs": 1, "hidden": width})
            runs[variant.shards].ask(variant.settings | {"epochs": epochs, "hidden": width}, train=False)
        for _, width, variant in product(range(rounds), widths, VARIANTS):
            figures = runs[variant.shards].ask(variant.settings | {"epochs": epochs, "hidden": width})
            say(f"width {width}, {variant.name}: {figures['seconds']:.3f} s")
            turns[width, variant.name].append(figures)
    return turns


def report_epochs(graph: str, link: str, widths: list[int], turns: Turns) -> None:
    def median(width: int, variant: Variant, key: str = "seconds") -> float:
        return statistics.median(turn[key] for turn in turns[width, variant.name])

    def gain(width: int, key: str = "seconds") -> float:
        return median(width, OPPONENT, key) / median(width, DEFAULT, key)

    rows = []
    for width in widths:
        times = [f"{median(width, variant):.2f} s" for variant in VARIANTS]
        sent = " to ".join(f"{median(width, each, 'link_bytes') / 1e6:.0f}" for each in (OPPONENT, DEFAULT))
        rows.append([graph, width, *times, f"{gain(width):.2f}", sent if link == SLOW else None])
    names = [variant.name for variant in VARIANTS]
    print_table(["graph", "hidden", *names, "times shorter", "MB on the link"], rows)
    checks = []
    if _PAPER_WIDTH in widths and (least := TARGETS.get((graph, link), 1 if link == LOOPBACK else None)):
        checks.append(Check.at_least(f"{graph}, {link}: times shorter", gain(_PAPER_WIDTH), least))
    if _PAPER_WIDTH in widths and graph == "amazon-computers":
        checks.append(Check.at_least("times fewer feature bytes", gain(_PAPER_WIDTH, "feature_bytes"), 15))
    print_checks(checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="+", help="each a file or folder, or the name of a data set")
    parser.add_argument("--work", type=Path, required=True, help="keeps the shards for later calls")
    parser.add_argument("--rounds", type=int, default=3, help="turns of each variant (default: 3)")
    parser.add_argument("--hidden", type=int, nargs="+", default=[16, 256], help="(default: 16 256)")
    parser.add_argument("--loopback", action="store_true", help="run without the link, and without root")
    arguments = parser.parse_args()
    link, widths = LOOPBACK if arguments.loopback else SLOW, arguments.hidden
    if min(arguments.rounds, *widths) < 1:
        parser.error("--rounds and --hidden must each be 1 or more.")
    if link == SLOW and (reason := why_unavailable()):
        raise SystemExit(f"error: the two hosts cannot be made, since {reason}.")
    try:
        for graph in arguments.graphs:
            shards = write_shards(graph, arguments.work.resolve())
            report_epochs(Path(graph).name, link, widths, time_epochs(shards, link, widths, arguments.rounds))
    except (sigma_gnn.SigmaError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
