"""Training and predicting from Python, as the commands do. Neither torch nor DGL is imported here."""

import os
import socket
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.support.config import load_config, read_yaml, validate
from sigma_gnn.training.cluster.config import YAML_SUFFIXES, ClusterConfig, load_cluster
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.job import SUMMARY_FILE
from sigma_gnn.training.launcher import launch, restarts, torchrun
from sigma_gnn.training.launcher.commands import dry_run_lines
from sigma_gnn.training.launcher.inputs import open_shards
from sigma_gnn.training.launcher.plan import Plan, Script, make_plan
from sigma_gnn.training.predicting.prediction import Prediction, Question

_Path = str | os.PathLike[str]
_RUNS = Path("runs")


def run_training(
    partitions: _Path,
    out: _Path | None = None,
    *,
    config: _Path | Mapping[str, Any] | None = None,
    cluster: _Path | None = None,
    system: str | None = None,
    trainers_per_machine: int | None = None,
    resume: bool = False,
    script: _Path | None = None,
    script_arguments: Sequence[str] = (),
    **settings: Any,
) -> dict[str, Any]:
    """Train a model on shards, in processes of its own, here or on a cluster.

    Args:
        partitions: The folder of shards, or their JSON file.
        out: The folder for the results. By default, a new one in `runs/`.
        config: A YAML file of training settings, or the same as a dictionary.
        cluster: A cluster file, or DGL's `ip_config.txt`. By default, this machine.
        system: `distdgl` or `distgnn`. By default, the one that the shards were written for.
        trainers_per_machine: DistDGL trainers for each part.
        resume: Continue from the checkpoint in `out`.
        script: Your own script, in place of the built-in trainer: for DistDGL, or one that calls
            `open_shards`, with `engine="native"` or on DistGNN shards.
        script_arguments: For the script. `{partitions}`, `{graph_name}`, `{part_config}` and
            `{ip_config}` are filled in.
        **settings: Training settings in place of the config's, such as `epochs` or `predictions`.

    Returns:
        What `summary.json` holds, and the folder of the results as `out`.

    Raises:
        SigmaError: The run could not start, or failed. No process is left behind.

    Example:
        >>> import sigma_gnn
        >>> shards = sigma_gnn.partition_edges(sigma_gnn.load_dataset("demo"), 2).write("shards")
        >>> sigma_gnn.run_training(shards, "run", epochs=2)["status"]
        'completed'
    """
    if resume and out is None:
        raise InputError("resume needs `out`: the folder of the run to continue.")
    if script is None and script_arguments:
        raise InputError("There are script_arguments, but no script to take them. Give `script` too.")
    if script is not None and not Path(script).is_file():
        raise InputError(f"There is no script at {script}. Give the path of a Python file.")
    run = TrainingRun.planned(
        Path(partitions),
        None if out is None else Path(out),
        *load_settings(config, cluster, settings, "the arguments"),
        system=system,
        trainers_per_machine=trainers_per_machine,
        script=None if script is None else Script(Path(script).resolve(), tuple(script_arguments)),
        resume=resume,
    )
    return {**run.start(), "out": run.out}


def predict(
    run: _Path,
    partitions: _Path,
    out: _Path | None = None,
    *,
    embeddings: bool = False,
    pairs: _Path | None = None,
    links_for: _Path | None = None,
    top: int | None = None,
    relation: str | None = None,
    cluster: _Path | None = None,
    device: str | None = None,
    trainers_per_machine: int | None = None,
) -> dict[str, Any]:
    """Apply a run's model to any shards with the same kinds of features, here or on a cluster.

    Args:
        run: The folder of a training run.
        partitions: The folder of shards, or their JSON file.
        out: The folder for the results. By default, a new one in `runs/`.
        embeddings: Write `embeddings.parquet` too.
        pairs: For a link model, a table of the links to score.
        links_for: For a link model, a table of the vertices whose best new links are listed.
        top: How many of those each gets. By default, 10.
        relation: That of the links, where the model has several and the table names none.
        cluster: A cluster file, or DGL's `ip_config.txt`. By default, this machine.
        device: `cpu` or `cuda`. By default, as for training.
        trainers_per_machine: The processes for each DistDGL part.

    Returns:
        What `summary.json` holds, and the folder of the results as `out`.

    Raises:
        SigmaError: The shards do not fit the model, or a worker failed. No process is left behind.

    Example:
        >>> import sigma_gnn
        >>> graph = sigma_gnn.load_dataset("demo")
        >>> _ = sigma_gnn.run_training(sigma_gnn.partition_vertices(graph, 2).write("two"), "run", epochs=2)
        >>> done = sigma_gnn.predict("run", sigma_gnn.partition_vertices(graph, 1).write("one"), "predicted")
        >>> (done["out"] / "predictions.csv").read_text()[:38]
        'id,prediction,confidence,probability_0'
    """
    tables = (None if path is None else Path(path) for path in (pairs, links_for))
    planned = TrainingRun.predicting(
        Path(run),
        Path(partitions),
        None if out is None else Path(out),
        Question(embeddings, next(tables), next(tables), top, relation),
        *load_settings(None, cluster, {"device": device}, "the arguments"),
        trainers_per_machine=trainers_per_machine,
    )
    return {**planned.start(), "out": planned.out}


@dataclass(frozen=True)
class TrainingRun:
    """A run that is planned in full, and not yet started."""

    plan: Plan
    out: Path
    resume: bool = False
    # To agents that are running already, as under torchrun.
    connections: Sequence[socket.socket] = ()

    @classmethod
    def planned(
        cls,
        partitions: Path,
        out: Path | None,
        config: TrainingConfig,
        cluster: ClusterConfig,
        *,
        system: str | None = None,
        trainers_per_machine: int | None = None,
        script: Script | None = None,
        resume: bool = False,
        nodes: torchrun.Nodes | None = None,
    ) -> "TrainingRun":
        shards = open_shards(partitions, system)
        if nodes:
            cluster, trainers_per_machine = nodes.arrange(shards, cluster, trainers_per_machine)
        plan = make_plan(shards, config, cluster, trainers_per_machine, script)
        summaries = [out / SUMMARY_FILE] if out else _RUNS.glob(f"*/{SUMMARY_FILE}")
        if earlier := restarts.interrupted_run(plan, summaries):
            out, resume = earlier, True
        return cls(plan, out or _new_folder(shards.system, plan), resume, nodes.connections if nodes else ())

    @classmethod
    def predicting(
        cls,
        run: Path,
        partitions: Path,
        out: Path | None,
        question: Question,
        settings: TrainingConfig,
        cluster: ClusterConfig,
        *,
        trainers_per_machine: int | None = None,
        nodes: torchrun.Nodes | None = None,
    ) -> "TrainingRun":
        """Of `settings` only the device counts. The rest is the model's own."""
        shards = open_shards(partitions)
        if nodes:
            cluster, trainers_per_machine = nodes.arrange(shards, cluster, trainers_per_machine)
        prediction = Prediction.checked(run, shards, question)
        config = prediction.config.model_copy(update={"device": settings.device})
        plan = make_plan(shards, config, cluster, trainers_per_machine, prediction=prediction)
        return cls(plan, out or _new_folder("predict", plan), False, nodes.connections if nodes else ())

    def dry_run(self) -> list[str]:
        """Every command that the run would start."""
        launch.check_request(self.plan, self.out, resume=self.resume)
        return list(dry_run_lines(self.plan))

    def start(self) -> dict[str, Any]:
        """Train or predict, and return the summary."""
        return launch.run(self.plan, self.out, resume=self.resume, connections=self.connections)


def _new_folder(title: str, plan: Plan) -> Path:
    return _RUNS / f"{title}-{time.strftime('%Y%m%d-%H%M%S')}-{plan.run_id[:4]}"


def load_settings(
    config: _Path | Mapping[str, Any] | None,
    cluster: _Path | None,
    overrides: Mapping[str, Any],
    origin: str = "the command line",
) -> tuple[TrainingConfig, ClusterConfig]:
    """The two config files, with each override that is not None in place of the file's value."""
    config_file = None if config is None or isinstance(config, Mapping) else Path(config)
    cluster_file = None if cluster is None else Path(cluster)
    for path, other, advice in (
        (config_file, ClusterConfig, "describes a cluster. Pass it as --cluster."),
        (cluster_file, TrainingConfig, "holds training settings. Pass it as --config."),
    ):
        keys = set(read_yaml(path)) if path and path.suffix.lower() in YAML_SUFFIXES else set()
        if keys and keys <= set(other.model_fields):
            raise InputError(f"{path} {advice}")
    values = dict(config) if isinstance(config, Mapping) else {}
    if config_file:
        values = load_config(TrainingConfig, config_file).model_dump()
    given = {key: value for key, value in overrides.items() if value is not None}
    training = validate(TrainingConfig, values | given, origin)
    return training, load_cluster(cluster_file) if cluster_file else ClusterConfig()
