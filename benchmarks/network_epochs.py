"""Epochs on a network: the native engine on our shards, beside plain DistDGL on DGL's METIS shards.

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
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from common import Check, geometric_mean, print_checks, print_table, training_vertices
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


#: By link and width, how many times shorter an epoch must be, as a geometric mean over the graphs.
TARGETS = {(SLOW, 16): 5, (SLOW, 256): 3, (LOOPBACK, 16): 3, (LOOPBACK, 256): 2}
_LEAST_GAIN = 2


class Case(NamedTuple):
    """The medians of one graph and model."""

    graph: str
    hidden: int
    layers: int
    plain: dict[str, float]
    native: dict[str, float]
    products_seconds: float

    @property
    def gain(self) -> float:
        return self.plain["seconds"] / self.native["seconds"]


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

    def __init__(
        self, shards: Path, folder: Path, network: Network | None, engine: str, script: list
    ) -> None:
        folder.mkdir()
        self._folder, self._requests, self._network = folder, 0, network
        cluster = network.cluster_file if network else folder / "cluster.yaml"
        if not network:
            cluster.write_text("threads_per_trainer: 1\n")
        command = [*(network.hosts.enter() if network else ()), *SIGMA_GNN, "train", "--cluster", cluster]
        command += ["--partitions", shards, "--out", folder / "out", *script]
        self._process = subprocess.Popen(
            [*command, "--", "{part_config}", folder, engine], stdout=subprocess.PIPE, text=True
        )

    def ask(self, settings: dict[str, Any], mode: str = "train") -> dict[str, float]:
        """An epoch's seconds, for the slower trainer, and its bytes."""
        before = self._network.bytes_carried() if self._network else 0
        self._send({"settings": settings | {"eval_every": 0, "checkpoint_every": 0}, "mode": mode})
        answers = [self._answer() for _ in range(_TRAINERS)]
        carried = self._network.bytes_carried() - before if self._network else 0
        figures = {key: max(answer.get(key, 0) for answer in answers) for key in answers[0]}
        return figures | {"link_bytes": carried / settings["epochs"]}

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
def live_runs(shards: Path, link: str, for_pyg: bool = False) -> Iterator[list[LiveRun]]:
    """Plain DistDGL's, and the native engine's."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        network = Network(folder) if link == SLOW else None
        if network:
            stack.callback(network.hosts.close)
            network.hosts.open()
            network.limit()
        runs = []
        for name, engine in (("metis", "dgl"), ("sigma-plus", "native")):
            script = (
                [HERE / "pyg_trainer.py", "--engine", engine] if for_pyg else [HERE / "network_trainer.py"]
            )
            runs.append(LiveRun(shards / name, folder / name, network, engine, ["--script", *script]))
            stack.callback(runs[-1].close)
        yield runs


def _epochs_a_turn(shards: Path) -> int:
    from sigma_gnn.training.config import TrainingConfig

    steps = training_vertices(shards) / (_TRAINERS * TrainingConfig().batch_size)
    return max(1, min(_MOST_EPOCHS_A_TURN, int(_STEPS_A_TURN / steps)))


def time_epochs(shards: Path, link: str, models: list[tuple[int, int]], rounds: int) -> Iterator[Case]:
    epochs = _epochs_a_turn(shards / "sigma-plus")
    with live_runs(shards, link) as (plain, native):
        for hidden, layers in models:
            model = {"epochs": epochs, "hidden": hidden, "layers": layers}
            sides = ((plain, model | PLAIN), (native, model))
            for run, settings in sides:  # One turn warms a run up. Each later trainer is only set up.
                run.ask(settings, "train" if (hidden, layers) == models[0] else "set up")
            turns = [[run.ask(settings) for run, settings in sides] for _ in range(rounds)]
            say(f"{shards.name}, {model}: {[[round(own['seconds'], 2) for own in turn] for turn in turns]}")
            medians = [
                {key: statistics.median(turn[key] for turn in own) for key in ("seconds", "link_bytes")}
                for own in zip(*turns, strict=True)
            ]
            yield Case(shards.name, hidden, layers, *medians, native.ask(model, "products")["seconds"])


def report(cases: list[Case], link: str) -> None:
    rows = [
        [
            *case[:3],
            *(f"{own['seconds']:.2f} s" for own in (case.plain, case.native)),
            f"{case.gain:.1f}",
            " to ".join(f"{own['link_bytes'] / 1e6:.0f}" for own in (case.plain, case.native))
            * (link == SLOW)
            or None,
            f"{case.native['seconds'] / case.products_seconds:.1f}",
        ]
        for case in cases
    ]
    columns = ["plain DistDGL", "native", "times shorter", "MB on the link", "over its products"]
    print_table(["graph", "hidden", "layers", *columns], rows)
    checks, shallow = [], [case for case in cases if case.layers == 2]
    for (wanted, hidden), least in TARGETS.items():
        if wanted == link and (gains := [case.gain for case in shallow if case.hidden == hidden]):
            checks.append(
                Check.at_least(f"{link}, width {hidden}: times shorter", geometric_mean(gains), least)
            )
    if link == SLOW and shallow:
        checks.append(Check.at_least("the least gain", min(case.gain for case in shallow), _LEAST_GAIN))
    print_checks(checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="+", help="each a file or folder, or the name of a data set")
    parser.add_argument("--work", type=Path, required=True, help="keeps the shards for later calls")
    parser.add_argument("--rounds", type=int, default=3, help="turns of each variant (default: 3)")
    parser.add_argument("--hidden", type=int, nargs="+", default=[16, 256], help="(default: 16 256)")
    parser.add_argument("--layers", type=int, nargs="+", default=[2], help="(default: 2)")
    parser.add_argument("--loopback", action="store_true", help="run without the link, and without root")
    arguments = parser.parse_args()
    link, widths = LOOPBACK if arguments.loopback else SLOW, arguments.hidden
    if min(arguments.rounds, *widths, *arguments.layers) < 1:
        parser.error("--rounds, --hidden and --layers must each be 1 or more.")
    if link == SLOW and (reason := why_unavailable()):
        raise SystemExit(f"error: the two hosts cannot be made, since {reason}.")
    try:
        models, cases = list(product(widths, arguments.layers)), []
        for graph in arguments.graphs:
            cases += time_epochs(
                write_shards(graph, arguments.work.resolve()), link, models, arguments.rounds
            )
        report(cases, link)
    except (sigma_gnn.SigmaError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
