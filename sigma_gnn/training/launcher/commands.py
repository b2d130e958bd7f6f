"""The command, environment and small files of every process of a plan."""

import json
import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.cluster.config import ClusterConfig, Host
from sigma_gnn.training.cluster.lease import host_tag
from sigma_gnn.training.cluster.network import LOOPBACK
from sigma_gnn.training.cluster.placement import torchrun_environment
from sigma_gnn.training.cluster.transport import agent_command, python_of, starts_directly
from sigma_gnn.training.job import JOB_FILE, RESUME_FOLDER, Device, Job
from sigma_gnn.training.launcher.plan import Plan, choose_backend
from sigma_gnn.training.opened.files import SHARDS_VARIABLE, ShardFiles
from sigma_gnn.training.worker.bootstrap import (
    BACKEND_VARIABLE,
    GRAPHBOLT_VARIABLE,
    PART_VARIABLE,
    SHARED_HOST_PART_VARIABLE,
    TAG_VARIABLE,
)

WORKER_ARGUMENTS = ("-m", "sigma_gnn.training.worker.entry")
# Every step allocates its buffers anew. Huge pages save most of the page faults, and reuse the rest.
_MALLOC = {"hugetlb": 1, "mmap_threshold": 32 << 20, "trim_threshold": 128 << 20}
_IP_CONFIG = "ip_config.txt"
_SHARDS, _OPENED = "shards", "opened.json"
_PART_CONFIG = f"{_SHARDS}/partitions.json"
# From 2.5 on, DGL wants exactly one of these in `part<i>/` beside the JSON, whatever the JSON says.
_TOPOLOGY_NAMES = {"part_graph": "graph.dgl", "part_graph_graphbolt": "fused_csc_sampling_graph.pt"}


@dataclass(frozen=True)
class Site:
    """What a host has set aside for the run. In a dry run, words stand for what only it can know."""

    python: str
    folder: PurePosixPath
    scratch: str
    address: str
    interface: str
    # A port for each server; on the first host, the trainers' meeting port comes last.
    ports: Sequence[str]
    cores: int | None
    # The host's own NCCL_SOCKET_IFNAME.
    nccl_interfaces: str | None = None

    @classmethod
    def from_facts(cls, facts: Message) -> "Site":
        ports = [str(port) for port in facts["ports"]]
        known = {
            key: facts[key]
            for key in ("python", "scratch", "address", "interface", "cores", "nccl_interfaces")
        }
        return cls(folder=PurePosixPath(facts["folder"]), ports=ports, **known)

    @classmethod
    def imagined(cls, plan: Plan, index: int) -> "Site":
        host, tag = plan.placement.hosts[index], host_tag(plan.run_id, index)
        local = all(other.is_loopback for other in plan.placement.hosts)
        return cls(
            python=python_of(host),
            folder=PurePosixPath(host.work_dir or "<tmp>", tag),
            scratch=f"<tmp>/{tag}",
            address=host.address or (LOOPBACK if local else f"<address of {host.name}>"),
            interface=host.interface or ("lo" if local else "<its interface>"),
            ports=[str(port or "<free port>") for port in plan.needs(index, thorough=False).ports],
            cores=None,
        )


def worker_environment(
    cluster: ClusterConfig, host: Host, site: Site, device: Device | None
) -> dict[str, str]:
    """What every process of a host gets, whatever its role."""
    # Without `=`, NCCL takes eth1 to mean eth10 too. A site's own choice may well be a faster network.
    keeps_own = site.nccl_interfaces and not host.interface and site.address != LOOPBACK
    env = {
        "GLIBC_TUNABLES": ":".join(f"glibc.malloc.{name}={value}" for name, value in _MALLOC.items()),
        "GLOO_SOCKET_IFNAME": site.interface,
        "NCCL_SOCKET_IFNAME": str(site.nccl_interfaces) if keeps_own else f"={site.interface}",
        "PYTHONUNBUFFERED": "1",
        "TMPDIR": site.scratch,
        TAG_VARIABLE: site.folder.name,
    }
    if device == "cpu":
        env["CUDA_VISIBLE_DEVICES"] = ""
    if device:
        env[BACKEND_VARIABLE] = choose_backend(cluster, device)
    return env


@dataclass(frozen=True)
class Command:
    role: str
    rank: int
    part: int
    host: int
    device: str
    argv: list[str]
    env: dict[str, str]
    cwd: str | None

    @property
    def name(self) -> str:
        return f"{self.role}{self.rank}"


@dataclass(frozen=True)
class Launch:
    """A plan, once every host has answered."""

    plan: Plan
    sites: Sequence[Site]
    # Whether DGL needs the changes that let parts and runs share a host.
    shares_hosts: bool
    resumed_epochs: int = 0

    def commands(self) -> list[Command]:
        plan, first = self.plan, self.sites[0]
        commands = []
        for host, parts in enumerate(plan.placement.parts):
            for part in parts if plan.has_servers else ():
                threads = str(plan.cluster.threads_per_server)
                env = {"DGL_SERVER_ID": str(part), "OMP_NUM_THREADS": threads}
                if _topology_key(plan.shards.parts[part]) != "part_graph":
                    env[GRAPHBOLT_VARIABLE] = "1"
                commands.append(self._command("server", part, part, host, "cpu", env))
        for trainer in plan.placement.trainers:
            env = torchrun_environment(plan.placement, trainer, first.address, first.ports[-1], plan.run_id)
            env["OMP_NUM_THREADS"] = env["NUMBA_NUM_THREADS"] = self._trainer_threads(trainer.host)
            device = f"cuda:{trainer.local_rank}" if plan.device == "cuda" else "cpu"
            commands.append(self._command("trainer", trainer.rank, trainer.part, trainer.host, device, env))
        return commands

    def _command(
        self, role: str, rank: int, part: int, host: int, device: str, env: dict[str, str]
    ) -> Command:
        plan, site = self.plan, self.sites[host]
        # A script may use GPUs that we know nothing of.
        kind = None if plan.script and plan.device == "cpu" else plan.device
        env = env | worker_environment(plan.cluster, plan.placement.hosts[host], site, kind)
        if plan.has_servers:
            samplers = plan.cluster.samplers_per_trainer
            env |= {
                "DGL_ROLE": "server" if role == "server" else "client",
                "DGL_DIST_MODE": "distributed",
                "DGL_CONF_PATH": self._part_config(host),
                "DGL_IP_CONFIG": str(site.folder / _IP_CONFIG),
                "DGL_NUM_SERVER": "1",
                "DGL_NUM_SAMPLER": str(samplers),
                "DGL_NUM_CLIENT": str(len(plan.placement.trainers) * (1 + samplers)),
                "DGL_GRAPH_FORMAT": "csc",
                PART_VARIABLE: str(part),
            }
            if self.shares_hosts:
                env[SHARED_HOST_PART_VARIABLE] = str(part)
        if plan.opens_shards:
            env[SHARDS_VARIABLE] = str(site.folder / _OPENED)
        argv = [site.python, *WORKER_ARGUMENTS, *self._arguments(host)]
        return Command(role, rank, part, host, device, argv, env | plan.cluster.env, self._cwd(host))

    def _arguments(self, host: int) -> list[str]:
        script, site = self.plan.script, self.sites[host]
        if script is None:
            return [self.plan.engine, str(site.folder / JOB_FILE)]
        values = {
            "graph_name": self.plan.shards.layout.name,
            "partitions": str(self.plan.shards.layout.config_path),
            "part_config": self._part_config(host),
            "ip_config": str(site.folder / _IP_CONFIG),
        }
        fields = re.compile(r"\{(" + "|".join(values) + r")\}")
        filled = [fields.sub(lambda match: values[match[1]], argument) for argument in script.arguments]
        return [
            "script" if self.plan.has_servers else "own-script",
            self._locate(host, [script.path])[0],
            *filled,
        ]

    def _cwd(self, host: int) -> str | None:
        """Where a script's own output lands, so never the run folder, which is removed."""
        if self.plan.script is None:
            return None
        if self.plan.sees_our_files(host):
            return os.getcwd()
        return str(self.sites[host].folder.parent) if self.plan.placement.hosts[host].work_dir else None

    def _trainer_threads(self, host: int) -> str:
        """An equal share of the cores that servers and samplers leave."""
        cluster, cores = self.plan.cluster, self.sites[host].cores
        if cluster.threads_per_trainer or cores is None:
            return str(cluster.threads_per_trainer or "<share of cores>")
        trainers = self.plan.placement.trainers_on_machine(host)
        if self.plan.has_servers:
            cores -= len(self.plan.placement.parts[host]) * cluster.threads_per_server
            cores -= trainers * cluster.samplers_per_trainer
        return str(max(1, cores // trainers))

    def _locate(self, host: int, paths: Sequence[Path]) -> list[str]:
        """Where a host finds these files of ours."""
        copies, work_folder = self.plan.copies(host), self.sites[host].folder.parent
        return [str(work_folder / copies[path] if path in copies else path) for path in paths]

    def _has_own_json(self, host: int) -> bool:
        """A script gets the original where it can, since it may open other files beside it."""
        return self.plan.has_servers and not (self.plan.script and self.plan.sees_our_files(host))

    def _part_config(self, host: int) -> str:
        own = self.sites[host].folder / _PART_CONFIG
        return str(own if self._has_own_json(host) else self.plan.shards.layout.config_path)

    def links(self, host: int) -> dict[str, str]:
        """The links that lay a host's parts out beside its JSON as DGL would, by path in its run folder."""
        shards = self.plan.shards
        links: dict[str, str] = {}
        for part in self.plan.placement.parts[host] if self._has_own_json(host) else ():
            files, used = shards.parts[part], _topology_key(shards.parts[part])
            topologies = [files.get(key) for key in _TOPOLOGY_NAMES]
            named = {path.name: path for path in shards.files_of(part) if path not in topologies}
            named[_TOPOLOGY_NAMES[used]] = files[used]
            places = self._locate(host, list(named.values()))
            links |= {
                f"{_SHARDS}/part{part}/{name}": place for name, place in zip(named, places, strict=True)
            }
        return links

    def files(self, host: int) -> dict[str, str]:
        """The text of each small file in a host's run folder."""
        plan, shards = self.plan, self.plan.shards
        named = {part: shards.named_files(part, plan.opens_shards) for part in plan.placement.parts[host]}
        located = {
            part: dict(zip(own, self._locate(host, [*own.values()]), strict=True))
            for part, own in named.items()
        }
        files = {}
        if plan.has_servers:
            files[_IP_CONFIG] = "".join(
                f"{site.address} {port}\n"
                for site, parts in zip(self.sites, plan.placement.parts, strict=True)
                for port in site.ports[: len(parts)]
            )
            if self._has_own_json(host):
                entries = {
                    f"part-{part}": {key: located[part][key] for key in shards.parts[part]}
                    for part in located
                }
                files[_PART_CONFIG] = json.dumps({**shards.layout.config, **entries})
        if plan.opens_shards:
            files[_OPENED] = ShardFiles.of(shards, located).model_dump_json()
        if plan.problem:
            given = {"folder": str(self.sites[host].folder / RESUME_FOLDER)}
            limits = plan.cluster.timeouts
            files[JOB_FILE] = Job(
                config=plan.config,
                problem=plan.problem,
                graph_name=shards.layout.name,
                type_sizes=shards.type_sizes,
                edge_sizes=shards.edge_sizes,
                trainer_groups=shards.trainer_groups(),
                request=plan.prediction.request.model_copy(update=given) if plan.prediction else None,
                part_files=located,
                device=plan.device,
                resumed_epochs=self.resumed_epochs,
                collective_timeout_seconds=2 * (limits.start + limits.stall + limits.link),
            ).model_dump_json()
        return files


def _topology_key(files: Mapping[str, Path]) -> str:
    """GraphBolt's file is used only where it is the only one, since not every torch can load it."""
    return "part_graph" if "part_graph" in files else "part_graph_graphbolt"


def dry_run_lines(plan: Plan) -> Iterator[str]:
    """Every command of a run, quoted as a shell would take it. No host is contacted."""
    hosts = plan.placement.hosts
    sites = [Site.imagined(plan, index) for index in range(len(hosts))]
    commands = Launch(plan, sites, shares_hosts=not plan.has_one_part_per_machine()).commands()
    for index, host in enumerate(hosts):
        if plan.cluster.launcher == "torchrun":
            yield f"# host {host.name}: its first rank starts the servers, and each rank its own trainer"
        else:
            how = "directly" if starts_directly(plan.cluster, host) else "remotely"
            yield f"# host {host.name}: the launcher starts its agent {how}, and the agent starts the rest"
            yield shlex.join(agent_command(plan.cluster, host))
        for path, place in plan.copies(index).items():
            yield f"# copy {str(path)!r} to {str(sites[index].folder.parent / place)!r}"
        for command in commands:
            if command.host == index:
                yield f"# {command.role} rank {command.rank}, part {command.part}, on {command.device}"
                settings = [f"{name}={shlex.quote(value)}" for name, value in command.env.items()]
                yield " ".join([*settings, shlex.join(command.argv)])
        yield ""
