"""From a sweep's config to its cells, each checked before anything runs."""

import json
import os
import shlex
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from sigma_gnn import __version__
from sigma_gnn.algorithms.registry import DEFAULT_ALGORITHM
from sigma_gnn.algorithms.request import DEFAULT_PARTS, SYSTEM_MODES, Request, check_request
from sigma_gnn.dgl_support.importing import require_package
from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.experiments.config import (
    MOST_CELLS,
    AlgorithmEntry,
    Axes,
    SweepConfig,
    System,
    TrainingEntry,
    is_choice,
    settings_text,
)
from sigma_gnn.experiments.sources import Source, check_source, stamp
from sigma_gnn.experiments.store import Listing, step_name
from sigma_gnn.training.cluster import placement
from sigma_gnn.training.cluster.config import ClusterConfig, Host, load_cluster
from sigma_gnn.training.cluster.transport import list_hosts
from sigma_gnn.training.launcher.plan import choose_device_kind, choose_engine, packages_for

_DEFAULT_ALGORITHMS = tuple(AlgorithmEntry(name=name) for name in (DEFAULT_ALGORITHM, "sigma", "random"))
_IGNORED_KEYS = {"distdgl": ("reuse_sums",), "distgnn": ("engine", "fetch", "feature_cache", "prefetch")}
_BALANCES = {"vertex_imbalance", "edge_imbalance", "balance_training"}


@dataclass(frozen=True)
class Training:
    label: str
    settings: dict[str, Any]
    cluster_file: Path | None
    cluster: ClusterConfig
    #: By the number of parts: how many trainers share a part, which its shards must provide for.
    trainers_per_part: dict[int, int]


@dataclass(frozen=True)
class Cell:
    """One row of the results: a partition, and perhaps a training run on it."""

    source: Source
    system: System
    label: str
    request: Request
    balance_training: bool
    threads: int | None
    training: Training | None

    @property
    def trainers_per_machine(self) -> int:
        """The trainers that the shards provide for. That split is sigma-plus's, so no other gains by it.

        Without it, DGL deals a part's training vertices out to its trainers at random.
        """
        if self.training is None or self.request.algorithm.name != DEFAULT_ALGORITHM:
            return 1
        return self.training.trainers_per_part[self.request.num_parts]

    @property
    def training_settings(self) -> dict[str, Any]:
        return {"seed": self.request.seed, **self.training.settings} if self.training else {}

    def listing(self) -> Listing:
        """The cell's first columns and its steps, which are named after all that decides their outcome."""
        request = self.request
        prefix = f"{self.system}-{request.algorithm.name}-k{request.num_parts}-seed{request.seed}"
        recipe = [__version__, self.source.identity, request.settings, _programs(request), self.threads]
        partition = step_name(
            "partitions", prefix, [recipe, self.balance_training, self.trainers_per_machine]
        )
        run = None
        if self.training:
            cluster = self.training.cluster.model_dump(mode="json", exclude={"timeouts"})
            ignored = _IGNORED_KEYS[self.system]
            settings = {key: value for key, value in self.training_settings.items() if key not in ignored}
            run = step_name("runs", prefix, [partition, settings, cluster])
        columns = {
            "dataset": self.source.title,
            "system": self.system,
            "algorithm": self.label,
            "num_parts": request.num_parts,
            "seed": request.seed,
            "training": self.training and self.training.label,
            "partitioner": request.algorithm.name,
            "parameters": json.dumps({key.rstrip("_"): value for key, value in request.parameters.items()}),
            "vertex_imbalance": request.vertex_imbalance,
            "edge_imbalance": request.edge_imbalance,
        }
        if absence := request.algorithm.absence():
            columns |= {"status": "absent", "error": absence}
        return Listing(columns, partition, run)


def expand(config: SweepConfig) -> list[Cell]:
    """Every cell. Algorithms vary fastest, so that a machine's drift in speed falls on all alike."""
    sources = []
    for entry in config.datasets:
        with _blaming(f"data set {entry.title}"):
            sources.append(check_source(entry, config.data_dir))
    _refuse_repeats((source.title for source in sources), "datasets", "Give each its own `label`.")
    _refuse_repeats(config.seeds, "seeds")

    plans = {}
    for system, axes in config.systems.items():
        with _blaming(system):
            plans[system] = (_requests(system, axes, config.seeds), _trainings(system, axes))
    _refuse_too_many(len(sources) * sum(len(requests) * len(runs) for requests, runs in plans.values()))
    cells = [
        Cell(
            source,
            system,
            str(entry.label),
            _aimed_at(training, entry, request),
            bool(entry.balance_training),
            config.threads,
            training,
        )
        for source in sources
        for system, (requests, trainings) in plans.items()
        for (entry, request), training in product(requests, trainings)
    ]
    if not cells:
        raise InputError(
            "The sweep has no cells: none of its algorithms suits its systems. Add one that does."
        )
    return cells


def _aimed_at(training: Training | None, entry: AlgorithmEntry, request: Request) -> Request:
    """A partition for fetches takes the batches of its training run, where its entry gives none."""
    if training is None or request.parameters.get("objective") != "fetches":
        return request
    sampling = {key: training.settings[key] for key in ("fanouts", "batch_size")}
    return replace(request, parameters=request.algorithm.resolve(sampling | entry.parameters))


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except SigmaError as error:
        raise type(error)(f"{place}: {error}") from None


def _refuse_repeats(values: Iterable[Any], key: str, remedy: str = "List it once.") -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{key} has {value!r} {count} times. {remedy}")


def _refuse_too_many(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"The grid has more than {MOST_CELLS:,} cells. Split it into several sweeps.")


def _part_counts(system: System, axes: Axes) -> tuple[int, ...]:
    return axes.num_parts or (DEFAULT_PARTS[SYSTEM_MODES[system]],)


def _trainers_per_part(
    system: System, cluster: ClusterConfig, hosts: tuple[Host, ...], num_parts: int, on_gpus: bool
) -> int:
    """Refuses a number of parts that the cluster's hosts or GPUs cannot share."""
    parts, per_part = placement.deal_parts(hosts, num_parts), 1
    if system == "distdgl" and cluster.trainers_per_host:
        per_part = placement.trainers_per_part(parts, cluster.trainers_per_host)
    if on_gpus and cluster.gpus_per_host:
        placement.check_gpu_count(placement.place(hosts, parts, per_part), cluster.gpus_per_host)
    return per_part


def _requests(system: System, axes: Axes, seeds: tuple[int, ...]) -> list[tuple[AlgorithmEntry, Request]]:
    mode = SYSTEM_MODES[system]
    entries = _DEFAULT_ALGORITHMS if axes.algorithms is None else axes.algorithms
    variants = [_completed(variant, system, axes) for entry in entries for variant in _variants(entry)]
    _refuse_repeats((variant.label for variant in variants), "algorithms", "Give each its own `label`.")
    part_counts = _part_counts(system, axes)
    _refuse_repeats(part_counts, "num_parts")
    _refuse_too_many(len(part_counts) * len(seeds) * len(variants))
    requests = []
    for num_parts, seed, variant in product(part_counts, seeds, variants):
        imbalances = variant.vertex_imbalance, variant.edge_imbalance
        request = check_request(
            mode, variant.name, num_parts, *imbalances, seed, variant.parameters, may_be_absent=True
        )
        requests.append((variant, request))
    return requests


def _completed(entry: AlgorithmEntry, system: System, axes: Axes) -> AlgorithmEntry:
    """With the system's balances wherever it has none of its own."""
    balances = axes.model_dump(include=_BALANCES) | entry.model_dump(include=_BALANCES, exclude_none=True)
    balances["balance_training"] = system == "distdgl" and balances["balance_training"] is not False
    return entry.model_copy(update=balances)


def _variants(entry: AlgorithmEntry) -> Iterator[AlgorithmEntry]:
    """A labelled entry for each combination of the parameters' values."""
    choices = {
        key: value if value == [] or is_choice(key, value) else [value]
        for key, value in entry.parameters.items()
    }
    count = 1
    for key, values in choices.items():
        if not values:
            raise InputError(f"{entry.name}'s parameter {key} is an empty list. Give at least one value.")
        _refuse_too_many(count := count * len(values))
    balances = entry.model_dump(include=_BALANCES, exclude_none=True)
    for combination in product(*choices.values()):
        parameters = dict(zip(choices, combination, strict=True))
        shown = {key: value for key, value in parameters.items() if len(choices[key]) > 1}
        if entry.label is None and entry.name != "command":
            shown = parameters | balances
        label = (entry.label or entry.name) + (f" ({settings_text(shown)})" if shown else "")
        yield entry.model_copy(update={"label": label, "parameters": parameters})


def _programs(request: Request) -> list[dict[str, str]]:
    """The stamps of the files that an outside command names, so that a rebuilt program runs again."""
    if request.algorithm.program:
        program, arguments = request.algorithm.program[0], []
    elif request.algorithm.name == "command":
        program, *arguments = shlex.split(request.parameters["command"])
    else:
        return []
    words = (shutil.which(program) or program, *arguments)
    return [stamp(Path(word)) for word in words if os.path.isfile(word)]


def _trainings(system: System, axes: Axes) -> list[Training] | list[None]:
    if not axes.training:
        return [None]
    cluster = load_cluster(axes.cluster) if axes.cluster else ClusterConfig()
    hosts = list_hosts(cluster)
    if all(host.is_loopback and host.python is None for host in hosts):
        for package in {name for own in axes.training for name in packages_for(choose_engine(system, own))}:
            require_package(package)
    on_gpus = any(choose_device_kind(system, entry, cluster) == "cuda" for entry in axes.training)
    trainers = {k: _trainers_per_part(system, cluster, hosts, k, on_gpus) for k in _part_counts(system, axes)}
    settings = [_training_settings(entry) for entry in axes.training]
    keys = dict.fromkeys(key for own in settings for key in own)
    varied = [key for key in keys if any(own.get(key) != settings[0].get(key) for own in settings)]
    labels = [
        entry.label or settings_text({key: own[key] for key in varied if key in own}) or "default"
        for entry, own in zip(axes.training, settings, strict=True)
    ]
    _refuse_repeats(labels, "training", "Give each its own `label`.")
    return [
        Training(label, own, axes.cluster, cluster, trainers)
        for label, own in zip(labels, settings, strict=True)
    ]


def _training_settings(entry: TrainingEntry) -> dict[str, Any]:
    return entry.model_dump(mode="json", exclude={"label", *({"seed"} - entry.model_fields_set)})
