"""A run decided in full before anything starts: its shards, settings, places and needs."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sigma_gnn.dgl_support.patches import fixed_shared_memory_names
from sigma_gnn.errors import InputError
from sigma_gnn.training.cluster import placement as placing
from sigma_gnn.training.cluster.checks import Needs
from sigma_gnn.training.cluster.config import ClusterConfig, Host
from sigma_gnn.training.cluster.lease import host_tag
from sigma_gnn.training.cluster.placement import Placement
from sigma_gnn.training.cluster.transport import list_hosts, starts_directly
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.job import Device, Engine
from sigma_gnn.training.launcher.inputs import Shards, check_servable, feature_cache_bytes
from sigma_gnn.training.predicting.prediction import Prediction
from sigma_gnn.training.problem import Problem
from sigma_gnn.training.survey.problem import read_problem

_PROBE = ("-m", "sigma_gnn.training.worker.probe")
_LEAST_SHARED_MEMORY_BYTES = 1 << 20


@dataclass(frozen=True)
class Script:
    """A user's own training script."""

    path: Path
    arguments: tuple[str, ...] = ()

    def files(self) -> list[Path]:
        """The script, and the modules and packages beside it that it may import."""
        folder = self.path.parent
        packaged = [file for marker in folder.glob("*/__init__.py") for file in marker.parent.rglob("*.py")]
        return sorted({self.path, *folder.glob("*.py"), *packaged})


@dataclass(frozen=True)
class Plan:
    shards: Shards
    config: TrainingConfig
    cluster: ClusterConfig
    placement: Placement
    device: Device
    engine: Engine
    # One of these two.
    problem: Problem | None
    script: Script | None
    # In place of training.
    prediction: Prediction | None = None
    run_id: str = field(default_factory=lambda: os.urandom(4).hex())

    @property
    def has_servers(self) -> bool:
        return self.engine == "dgl"

    @property
    def opens_shards(self) -> bool:
        """Whether a script reads the shards itself, through `open_shards`."""
        return self.script is not None and not self.has_servers

    def sees_our_files(self, host: int) -> bool:
        is_ours = self.cluster.launcher == "torchrun" and host == 0
        return (
            is_ours
            or self.cluster.shared_filesystem
            or starts_directly(self.cluster, self.placement.hosts[host])
        )

    def has_one_part_per_machine(self) -> bool:
        """Whether DGL could run as it is. Never on loopback, as DGL listens on every interface."""
        hosts = self.placement.hosts
        distinct = len({host.name for host in hosts}) == self.placement.num_parts
        return distinct and not all(host.is_loopback for host in hosts)

    def copies(self, host: int) -> dict[Path, str]:
        """The files that a host needs, with their places under its work folder."""
        if self.sees_our_files(host):
            return {}
        tag = host_tag(self.run_id, host)
        places: dict[Path, str] = {}
        for part in self.placement.parts[host]:
            files = self.shards.files_of(part, self.opens_shards)
            folder = f"shards-{fingerprint(files)}" if self.cluster.keep_shards else f"{tag}/part{part}"
            places |= {path: f"{folder}/{path.name}" for path in files}
        if self.script:
            home = self.script.path.parent
            places |= {path: f"{tag}/script/{path.relative_to(home)}" for path in self.script.files()}
        return places

    def needs(self, host: int, *, thorough: bool) -> Needs:
        """Importing torch takes seconds. Unless `thorough`, a local run leaves that check to its workers."""
        entry, parts = self.placement.hosts[host], self.placement.parts[host]
        packages = packages_for(self.engine)
        gpus = self.placement.trainers_on_machine(host) if self.device == "cuda" else 0
        is_local = self.cluster.launcher == "torchrun" or starts_directly(self.cluster, entry)
        ports = [entry.port + offset if entry.port else 0 for offset in range(len(parts)) if self.has_servers]
        if max(ports, default=0) > 65535:
            raise InputError(
                f"{entry.name} needs {len(ports)} ports from {entry.port} up. Choose a lower `port`."
            )
        files = [path for part in parts for path in self.shards.files_of(part, self.opens_shards)]
        unpatched = self.has_servers and self.has_one_part_per_machine()
        return Needs(
            packages=packages,
            probe=_probe(packages, self.cluster, self.device) if thorough or gpus or not is_local else (),
            gpus=gpus,
            ports=[*ports, self.cluster.master_port or 0] if host == 0 else ports,
            shared_memory_bytes=self._shared_memory_bytes(parts) if self.has_servers else 0,
            fixed_names=fixed_shared_memory_names(self.shards.layout.name) if unpatched else (),
            shared_files=[str(path) for path in files if self.sees_our_files(host)],
            copied_files={place: path.stat().st_size for path, place in self.copies(host).items()},
        )

    def _shared_memory_bytes(self, parts: range) -> int:
        """What the files hold, the feature caches, and for evaluation a message per vertex and layer."""
        stored = sum(path.stat().st_size for part in parts for path in self.shards.parts[part].values())
        width = sum(self.problem.widths(self.config)[1:]) if self.problem else 0
        if self.problem:
            caches = feature_cache_bytes(self.shards, self.problem, self.config)
            stored += sum(caches[part] for part in parts)
        return stored + 4 * width * sum(self.shards.part_sizes[part] for part in parts)


def choose_engine(
    system: str, config: TrainingConfig, is_graphbolt: bool = False, has_script: bool = False
) -> Engine:
    if system != "distdgl":
        return "distgnn"
    if config.engine == "native" and is_graphbolt:
        raise InputError("only DGL can read GraphBolt's shards, and the engine is native. Pass --engine dgl.")
    needs_dgl = config.fetch != "auto" or is_graphbolt or has_script
    return "dgl" if config.engine == "dgl" or (config.engine == "auto" and needs_dgl) else "native"


def check_under_dgl(shards: Shards, problem: Problem, config: TrainingConfig) -> None:
    """Real DistDGL runs the paper's kind of model."""
    beyond = {
        "a graph with types": problem.is_typed,
        "a graph without features": not problem.table,
        "links": problem.kind == "link",
        f"model: {config.model}": config.model != "sage",
        "residual": config.residual,
        "standardize": config.standardize,
    }
    for what in (what for what, is_asked in beyond.items() if is_asked):
        remedy = (
            "Partition again without --graphbolt" if shards.layout.is_graphbolt else "Pass --engine native"
        )
        raise InputError(f"the engine dgl does not take {what}. {remedy}, and leave out fetch.")
    check_servable(shards)


def packages_for(engine: Engine) -> tuple[str, ...]:
    return ("torch", "dgl") if engine == "dgl" else ("torch",)


def choose_device_kind(system: str, config: TrainingConfig, cluster: ClusterConfig) -> Device:
    """As in the paper, `auto` gives a cluster's GPUs to DistDGL and keeps DistGNN on the CPUs."""
    if config.device != "auto":
        return config.device
    return "cuda" if system == "distdgl" and cluster.gpus_per_host else "cpu"


def choose_backend(cluster: ClusterConfig, device: Device) -> str:
    """What carries the trainers' collectives. NCCL takes no tensor that is on the CPU."""
    return cluster.backend if device == "cuda" else "gloo"


def _probe(packages: Sequence[str], cluster: ClusterConfig, device: Device) -> tuple[str, ...]:
    return (*_PROBE, *packages, device, choose_backend(cluster, device))


def general_placement(hosts: Sequence[Host], cluster: ClusterConfig, device: Device) -> Placement:
    """Trainers for hosts without shards: one for each GPU, else as few as show that they can talk."""
    each = (cluster.gpus_per_host or 1) if device == "cuda" else 1 + (len(hosts) == 1)
    return placing.place(hosts, [range(index, index + 1) for index in range(len(hosts))], each)


def general_needs(
    system: str, config: TrainingConfig, cluster: ClusterConfig, hosts: Sequence[Host]
) -> list[Needs]:
    """What can be asked of each host when no shards are given."""
    engine = choose_engine(system, config)
    packages, has_servers = packages_for(engine), engine == "dgl"
    device = choose_device_kind(system, config, cluster)
    return [
        Needs(
            packages=packages,
            probe=_probe(packages, cluster, device),
            gpus=(cluster.gpus_per_host or 1) if device == "cuda" else 0,
            ports=[host.port or 0] * has_servers + [cluster.master_port or 0] * (index == 0),
            shared_memory_bytes=_LEAST_SHARED_MEMORY_BYTES * has_servers,
        )
        for index, host in enumerate(hosts)
    ]


def make_plan(
    shards: Shards,
    config: TrainingConfig,
    cluster: ClusterConfig,
    trainers_per_part: int | None = None,
    script: Script | None = None,
    prediction: Prediction | None = None,
) -> Plan:
    if shards.system != "distdgl" and (trainers_per_part or 1) > 1:
        raise InputError(
            "--trainers-per-machine is for DistDGL, but these shards are DistGNN's. "
            "Partition with --system distdgl."
        )
    hosts = list_hosts(cluster)
    parts = placing.deal_parts(hosts, shards.num_parts)
    engine = choose_engine(shards.system, config, shards.layout.is_graphbolt, script is not None)
    problem = prediction.problem if prediction else None if script else read_problem(shards, config)
    if problem and engine == "dgl":
        check_under_dgl(shards, problem, config)
    if shards.system != "distdgl":
        trainers_per_part = 1
    elif trainers_per_part is None and cluster.trainers_per_host:
        trainers_per_part = placing.trainers_per_part(parts, cluster.trainers_per_host)
    placement = placing.place(hosts, parts, trainers_per_part or shards.trainers_per_part())
    device = choose_device_kind(shards.system, config, cluster)
    if device == "cuda" and cluster.gpus_per_host:
        placing.check_gpu_count(placement, cluster.gpus_per_host)
    return Plan(shards, config, cluster, placement, device, engine, problem, script, prediction)


def fingerprint(files: list[Path]) -> str:
    """Changes whenever one of the files is written again."""
    stamps = [(str(path.absolute()), path.stat().st_size, path.stat().st_mtime_ns) for path in files]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]
