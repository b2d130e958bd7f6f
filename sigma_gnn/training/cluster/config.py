"""The cluster file: our YAML, or DGL's ip_config.txt."""

import ipaddress
import re
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from sigma_gnn.errors import InputError
from sigma_gnn.support.config import Config, load_config, validate
from sigma_gnn.support.encoding import text_of

YAML_SUFFIXES = (".yaml", ".yml", ".json")
_LARGEST_IP_CONFIG_BYTES = 1 << 20


def _split_words(value: Any) -> Any:
    """Options may be one string, as typed in a shell, or a list in which `2222` is a word too."""
    if isinstance(value, str):
        return shlex.split(value)
    if isinstance(value, list | tuple):
        return [str(word) if type(word) is int else word for word in value]
    return value


Words = Annotated[tuple[str, ...], BeforeValidator(_split_words)]
Port = Annotated[int, Field(ge=1, le=65535)]
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Host(Config):
    """One machine. A setting left out is the cluster's."""

    name: str
    address: str | None = None
    port: Port | None = None
    parts: Count | None = None
    python: str | None = None
    work_dir: str | None = None
    interface: str | None = None
    ssh_options: Words | None = None

    @field_validator("name")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        if not name.strip() or name.startswith("-") or not name.isprintable():
            raise ValueError(f"{name!r} is not a host name")
        return name

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.name).is_loopback
        except ValueError:
            return self.name == "localhost"


class Timeouts(Config):
    """Seconds after which a silent run counts as failed."""

    start: Seconds = 120
    link: Seconds = Field(default=20, ge=2)
    stall: Seconds = 300
    all_reduce: Seconds = 60


class ClusterConfig(Config):
    """Where and how the processes of a run start. The default is this machine alone."""

    hosts: tuple[Host, ...] = ()
    launcher: Literal["auto", "ssh", "slurm", "torchrun"] = "auto"
    ssh_options: Words = ()
    srun_options: Words = ()

    python: str | None = None
    env: dict[str, str] = Field(default_factory=dict)
    work_dir: str | None = None
    shared_filesystem: bool = False
    keep_shards: bool = False

    interface: str | None = None
    port: Port | None = None
    master_port: Port | None = None

    trainers_per_host: Count | None = None
    gpus_per_host: int = Field(default=0, ge=0)
    samplers_per_trainer: int = Field(default=0, ge=0)
    threads_per_trainer: Count | None = None
    threads_per_server: Count = 1

    timeouts: Timeouts = Timeouts()

    # For trainers on GPUs.
    backend: Literal["nccl", "gloo"] = "nccl"

    @field_validator("hosts", mode="before")
    @classmethod
    def _names_as_hosts(cls, hosts: Any) -> Any:
        if isinstance(hosts, list | tuple):
            return [{"name": host} if isinstance(host, str) else host for host in hosts]
        return hosts

    @field_validator("env", mode="before")
    @classmethod
    def _numbers_as_text(cls, env: Any) -> Any:
        if isinstance(env, dict):
            return {key: str(value) if type(value) in (int, float) else value for key, value in env.items()}
        return env

    @field_validator("env")
    @classmethod
    def _variable_names(cls, env: dict[str, str]) -> dict[str, str]:
        for name in env:
            if not re.fullmatch(r"[A-Za-z_]\w*", name):
                raise ValueError(f"{name!r} is not the name of an environment variable")
        return env

    @model_validator(mode="after")
    def _consistent(self) -> "ClusterConfig":
        if not self.hosts and self.launcher != "slurm" and {"hosts", "ssh_options"} & self.model_fields_set:
            raise ValueError("hosts is empty. List the machines, such as `hosts: [server1, server2]`")
        has_work_dirs = self.work_dir or (self.hosts and all(host.work_dir for host in self.hosts))
        if self.keep_shards and not has_work_dirs:
            raise ValueError("keep_shards needs a work_dir to keep them in")
        return self

    def with_defaults(self, host: Host) -> Host:
        """The host, with the cluster's setting wherever it has none of its own."""
        shared = ("port", "python", "work_dir", "interface", "ssh_options")
        return host.model_copy(
            update={key: getattr(self, key) for key in shared if getattr(host, key) is None}
        )


def load_cluster(path: Path) -> ClusterConfig:
    """Read a cluster file: YAML, or under any other suffix DGL's lines of `ADDRESS [PORT]`."""
    if path.suffix.lower() not in YAML_SUFFIXES:
        return validate(ClusterConfig, {"hosts": _read_ip_config(path)}, str(path))
    cluster = load_config(ClusterConfig, path)
    if not cluster.model_fields_set:
        raise InputError(f"{path} is empty. List the `hosts`, or leave out --cluster to run on this machine.")
    return cluster


def _read_ip_config(path: Path) -> list[dict[str, Any]]:
    with path.open("rb") as file:
        raw = file.read(_LARGEST_IP_CONFIG_BYTES + 1)
    if len(raw) > _LARGEST_IP_CONFIG_BYTES:
        raise InputError(f"{path} is too large for a list of hosts. Give a cluster YAML or an ip_config.txt.")
    hosts = []
    for number, line in enumerate(text_of(raw).splitlines(), start=1):
        entry = line.partition("#")[0].strip()
        if not entry:
            continue
        match = re.fullmatch(r"([A-Za-z0-9][\w.@-]*)(?:[\s:]+(\d+))?", entry)
        if not match:
            raise InputError(
                f"{path}, line {number}: expected `ADDRESS` or `ADDRESS PORT`, found {entry[:60]!r}. "
                "If this is a YAML cluster file, end its name in .yaml."
            )
        hosts.append({"name": match[1], "port": match[2] and int(match[2])})
    if not hosts:
        raise InputError(f"{path} names no host. Write one address a line.")
    return hosts
