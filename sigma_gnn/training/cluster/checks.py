"""The checks before a run: ask every host for its facts, and judge them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rich import filesize

from sigma_gnn.dgl_support.importing import INSTALL_COMMAND, lacking_build
from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.cluster.lease import host_tag
from sigma_gnn.training.cluster.network import LOOPBACK, is_loopback
from sigma_gnn.training.cluster.session import Session
from sigma_gnn.training.cluster.transport import starts_directly


@dataclass(frozen=True)
class Needs:
    """What a run needs of one host."""

    packages: Sequence[str]
    # Python arguments that import the packages and print {"gpus": [names]}; empty skips the import.
    probe: Sequence[str] = ()
    gpus: int = 0
    # 0 asks for any free port.
    ports: Sequence[int] = ()
    shared_memory_bytes: int = 0
    # Patterns of the shared-memory names that the run would like to use without a tag.
    fixed_names: Sequence[str] = ()
    # Absolute paths that the host must see.
    shared_files: Sequence[str] = ()
    # The sizes of the files to copy there, by path under the work folder.
    copied_files: dict[str, int] = field(default_factory=dict)


class Finding(NamedTuple):
    """The outcome of one check. The text of a failure ends with its remedy."""

    host: str
    check: str
    passed: bool
    text: str


class Survey(NamedTuple):
    findings: list[Finding]
    facts: dict[int, Message]

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if not finding.passed]


def survey(session: Session, needs: Sequence[Needs], run_id: str) -> Survey:
    """Prepare every host for the run, and check them: each alone, then their links."""
    for index, need in enumerate(needs):
        session.send(index, "prepare", **_prepare_request(session, index, need, run_id))
    facts: dict[int, Message] = {}
    lost: dict[int, str] = {}
    while len(facts.keys() | lost.keys()) < len(needs):
        for message in session.poll():
            if message["type"] == "facts":
                facts[message["host"]] = message["facts"]
            elif message["type"] == "lost":
                lost[message["host"]] = message["text"]

    findings = []
    for index, host in enumerate(session.hosts):
        if index in lost:
            findings.append(Finding(host.name, "reachable", False, lost[index]))
            continue
        first = min(facts)
        outcomes = [
            ("reachable", True, f"{facts[index]['address']} on {facts[index]['interface']}"),
            *judge_software(facts[index], facts[first], session.hosts[first].name),
            *judge_resources(facts[index], needs[index]),
        ]
        findings += [Finding(host.name, *outcome) for outcome in outcomes]
    if not lost and len(needs) > 1:
        findings += _check_links(session, facts)
    return Survey(findings, facts)


def _prepare_request(session: Session, index: int, need: Needs, run_id: str) -> Message:
    cluster, host = session.cluster, session.hosts[index]
    stays_local = all(other.is_loopback for other in session.hosts) and not host.interface
    return {
        "tag": host_tag(run_id, index),
        "work_dir": host.work_dir,
        "env": cluster.env,
        # A pipe on this machine cannot go silent, and the user may suspend the launcher.
        "longest_silence": None if starts_directly(cluster, host) else cluster.timeouts.link,
        "network": {
            "address": host.address or (LOOPBACK if stays_local else None),
            "interface": host.interface,
            "name": host.name,
            "peers": [other.address or other.name for at, other in enumerate(session.hosts) if at != index],
        },
        "packages": need.packages,
        "probe": need.probe,
        "ports": need.ports,
        "fixed_names": need.fixed_names,
        "files": [*need.shared_files, *need.copied_files],
    }


Outcome = tuple[str, bool, str]


def judge_software(facts: Message, first: Message, first_name: str) -> Iterator[Outcome]:
    """Whether a host's packages are there, load, and are those of the first host."""
    versions = facts["versions"]
    install = f"{facts['python']} -m {INSTALL_COMMAND}"
    if missing := [name for name, version in versions.items() if version is None]:
        remedy = lacking_build(missing, versions["python"]) or f"Run there: {install}"
        yield "packages", False, f"{' and '.join(missing)} not installed. {remedy}"
        return
    if facts["probe"] and "error" in facts["probe"]:
        yield "packages", False, f"they do not import ({facts['probe']['error']}). Run there: {install}"
    elif facts["probe"]:
        yield "packages", True, "they import"

    differences = [
        f"{name} is {version} here but {first['versions'][name]} on {first_name}"
        for name, version in versions.items()
        if first["versions"][name] and _release(name, version) != _release(name, first["versions"][name])
    ]
    if differences:
        yield "versions", False, f"{'; '.join(differences)}. Install the same versions everywhere."
    else:
        yield "versions", True, ", ".join(f"{name} {version}" for name, version in versions.items())


def _release(name: str, version: str) -> list[str]:
    """The part of a version that must match: not Python's patch level, nor a build such as +cpu."""
    return version.partition("+")[0].split(".")[: 2 if name == "python" else None]


def judge_resources(facts: Message, need: Needs) -> Iterator[Outcome]:
    """Whether a host has the ports, GPUs, shared memory and files that the run needs."""
    if taken := [str(port) for port, held in zip(need.ports, facts["ports"], strict=True) if held is None]:
        remedy = "End what uses it, or name no ports in the cluster file, so that free ones are chosen."
        yield "ports", False, f"port {', '.join(taken)} is not free. {remedy}"
    elif need.ports:
        yield "ports", True, f"{', '.join(map(str, facts['ports']))} free"

    gpus = (facts["probe"] or {}).get("gpus")
    if problem := (facts["probe"] or {}).get("gpu_problem"):
        yield "GPUs", False, f"{problem}, or pass --device cpu."
    elif gpus is not None and len(gpus) < need.gpus:
        remedy = "Check nvidia-smi and CUDA_VISIBLE_DEVICES, or pass --device cpu."
        yield "GPUs", False, f"{need.gpus} GPU(s) needed, but torch sees {len(gpus)}. {remedy}"
    elif gpus is not None:
        yield "GPUs", True, f"{need.gpus} needed; found {', '.join(gpus) or 'none'}"

    if need.shared_memory_bytes:
        remedy = (
            "Enlarge it (mount -o remount,size=...; docker --shm-size), add hosts, or lower feature_cache."
        )
        yield _room("/dev/shm", need.shared_memory_bytes, facts["free_shared_memory_bytes"], remedy)

    if unseen := [name for name in need.shared_files if name in facts["missing_files"]]:
        yield "shards", False, f"it cannot see {unseen[0]}. Set `shared_filesystem: false` to have it copied."
    if need.copied_files:
        size = sum(need.copied_files.get(name, 0) for name in facts["missing_files"])
        yield _room("work folder", size, facts["free_disk_bytes"], "Set `work_dir` to a larger disk.")


def _room(check: str, needed: int, free: int, remedy: str) -> Outcome:
    text = f"{filesize.decimal(needed)} needed, {filesize.decimal(free)} free"
    return (check, True, text) if needed <= free else (check, False, f"{text}. {remedy}")


def _check_links(session: Session, facts: dict[int, Message]) -> list[Finding]:
    """Have every host probe every other, which they go on doing for the rest of the run."""
    names = [host.name for host in session.hosts]
    if len({known["network_identity"] for known in facts.values()}) > 1:
        text = "found no address that the other hosts can reach. Set its `interface` or `address`."
        hidden = [index for index, known in facts.items() if is_loopback(known["address"])]
        if hidden:
            return [Finding(names[index], "links", False, text) for index in hidden]

    for index in facts:
        peers = [
            (peer, known["address"], known["link_port"]) for peer, known in facts.items() if peer != index
        ]
        session.send(index, "watch", peers=peers, timeout=session.cluster.timeouts.link)
    pending = {(index, peer) for index in facts for peer in facts if peer != index}
    failures = []
    while pending:
        for message in session.poll():
            name = names[message["host"]]
            if message["type"] == "lost":
                return [Finding(name, "reachable", False, message["text"])]
            if message["type"] == "link":
                peer = message["peer"]
                pending.discard((message["host"], peer))
                if not message["alive"]:
                    remedy = "Let the hosts reach each other on all TCP ports, or set another `interface`."
                    text = f"cannot connect to {names[peer]} at {facts[peer]['address']}. {remedy}"
                    failures.append(Finding(name, "links", False, text))
    return failures or [Finding("all", "links", True, "every host reaches every other")]
