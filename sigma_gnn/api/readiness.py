"""Whether hosts are ready to train, as `sigma-gnn doctor` asks."""

import os
from pathlib import Path

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster.checks import Finding, survey
from sigma_gnn.training.cluster.config import ClusterConfig
from sigma_gnn.training.cluster.session import Session
from sigma_gnn.training.cluster.transport import list_hosts
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.launcher.all_reduce import try_all_reduce
from sigma_gnn.training.launcher.inputs import open_shards
from sigma_gnn.training.launcher.plan import choose_device_kind, general_needs, general_placement, make_plan


def check_hosts(
    config: TrainingConfig,
    cluster: ClusterConfig,
    partitions: Path | None = None,
    system: str | None = None,
    trainers_per_machine: int | None = None,
) -> list[Finding]:
    """The checks that precede a run, then an all-reduce. With `partitions`, also whether the shards fit."""
    hosts = list_hosts(cluster)
    needs = general_needs(system or "distdgl", config, cluster, hosts)
    device = choose_device_kind(system or "distdgl", config, cluster)
    placement = general_placement(hosts, cluster, device)
    findings, run_id = [], os.urandom(4).hex()
    if partitions:
        try:
            shards = open_shards(partitions, system)
            plan = make_plan(shards, config, cluster, trainers_per_machine)
        except SigmaError as error:
            findings.append(Finding("all", "shards", False, str(error)))
        else:
            needs, run_id = [plan.needs(host, thorough=True) for host in range(len(hosts))], plan.run_id
            placement, device = plan.placement, plan.device
            text = f"{shards.num_parts} part(s) and {len(plan.placement.trainers)} trainer(s) fit the hosts"
            findings.append(Finding("all", "shards", True, text))
    with Session(cluster, hosts, inbox=Path(os.devnull)) as session:
        result = survey(session, needs, run_id)
        findings += result.findings
        if not result.failures:
            findings.append(try_all_reduce(session, placement, result.facts, device))
    return findings
