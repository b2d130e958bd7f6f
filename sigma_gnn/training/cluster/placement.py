"""Which parts and trainers each host gets, and which GPU each trainer takes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from sigma_gnn.errors import InputError
from sigma_gnn.training.cluster.config import Host

_MOST_TRAINERS_PER_HOST = 256


@dataclass(frozen=True)
class Trainer:
    """A trainer's place, in torchrun's terms. On GPUs it takes the device of its `local_rank`."""

    rank: int
    part: int
    host: int
    local_rank: int


@dataclass(frozen=True)
class Placement:
    hosts: tuple[Host, ...]
    parts: tuple[range, ...]
    trainers: tuple[Trainer, ...]

    @property
    def num_parts(self) -> int:
        return self.parts[-1].stop

    def trainers_on_machine(self, host: int) -> int:
        """Counts over all entries of the same name, as ip_config.txt may repeat a machine."""
        return sum(self.hosts[trainer.host].name == self.hosts[host].name for trainer in self.trainers)


def deal_parts(hosts: Sequence[Host], num_parts: int) -> tuple[range, ...]:
    """Consecutive parts for each host: its own `parts` of them, or an equal share of the rest."""
    flexible = sum(host.parts is None for host in hosts)
    rest = num_parts - sum(host.parts or 0 for host in hosts)
    if not flexible and rest:
        raise InputError(
            f"the hosts' `parts` add up to {num_parts - rest}, but the shards have {num_parts}. "
            f"Change them, or partition with --num-parts {num_parts - rest}."
        )
    if flexible and (rest < flexible or rest % flexible):
        fitting = num_parts - rest + flexible * max(1, rest // flexible)
        raise InputError(
            f"{num_parts} part(s) cannot be shared equally among {len(hosts)} host(s). "
            f"Partition with --num-parts {fitting}, change the hosts, or give each host its `parts`."
        )
    counts = [host.parts or rest // flexible for host in hosts]
    return tuple(range(end - count, end) for count, end in zip(counts, accumulate(counts), strict=True))


def trainers_per_part(parts: Sequence[range], trainers_per_host: int) -> int:
    """DistDGL needs the same number of trainers for every part."""
    counts = {len(share) for share in parts}
    if len(counts) > 1:
        raise InputError(
            "`trainers_per_host` needs the same number of parts on every host. "
            "Leave it out, and pass --trainers-per-machine, which counts per part."
        )
    (count,) = counts
    if trainers_per_host % count:
        raise InputError(
            f"{trainers_per_host} trainer(s) a host cannot be shared equally among its {count} parts. "
            f"Set `trainers_per_host` to a multiple of {count}, or partition with --num-parts {len(parts)}."
        )
    return trainers_per_host // count


def place(hosts: Sequence[Host], parts: Sequence[range], per_part: int) -> Placement:
    """Rank the trainers part by part, which is the order that DGL gives them too."""
    if (most := max(map(len, parts)) * per_part) > _MOST_TRAINERS_PER_HOST:
        raise InputError(
            f"one host would run {most} trainers, each a process with its own torch; the limit is "
            f"{_MOST_TRAINERS_PER_HOST}. Use fewer trainers or parts, or more hosts."
        )
    trainers: list[Trainer] = []
    seen: Counter[str] = Counter()
    for index, (host, share) in enumerate(zip(hosts, parts, strict=True)):
        for part in share:
            for _ in range(per_part):
                trainers.append(Trainer(len(trainers), part, index, seen[host.name]))
                seen[host.name] += 1
    return Placement(tuple(hosts), tuple(parts), tuple(trainers))


def check_gpu_count(placement: Placement, gpus_per_host: int) -> None:
    """Trainers never share a GPU: NCCL refuses it, and memory figures would mean nothing."""
    for index, host in enumerate(placement.hosts):
        if (trainers := placement.trainers_on_machine(index)) > gpus_per_host:
            raise InputError(
                f"{host.name} would run {trainers} trainers on {gpus_per_host} GPU(s); each needs its own. "
                "Use fewer trainers or parts, raise `gpus_per_host`, or pass --device cpu."
            )


def torchrun_environment(
    placement: Placement, trainer: Trainer, master_address: str, master_port: str, run_id: str
) -> dict[str, str]:
    """The variables that torchrun would give this trainer."""
    machines = list(dict.fromkeys(host.name for host in placement.hosts))
    values = {
        "RANK": trainer.rank,
        "WORLD_SIZE": len(placement.trainers),
        "LOCAL_RANK": trainer.local_rank,
        "LOCAL_WORLD_SIZE": placement.trainers_on_machine(trainer.host),
        "GROUP_RANK": machines.index(placement.hosts[trainer.host].name),
        "GROUP_WORLD_SIZE": len(machines),
        "ROLE_RANK": trainer.rank,
        "ROLE_WORLD_SIZE": len(placement.trainers),
        "MASTER_ADDR": master_address,
        "MASTER_PORT": master_port,
        "TORCHELASTIC_RUN_ID": run_id,
        "TORCHELASTIC_RESTART_COUNT": 0,
        "TORCHELASTIC_MAX_RESTARTS": 0,
        # The store exists before training code runs, so torch opens none of its own on every interface.
        "TORCHELASTIC_USE_AGENT_STORE": True,
    }
    return {name: str(value) for name, value in values.items()}
