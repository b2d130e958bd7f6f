"""`sigma-gnn doctor`: the checks that precede a training run, by themselves."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sigma_gnn.cli import run_command
from sigma_gnn.errors import SigmaError
from sigma_gnn.runs.options import add_setting_flags, read_settings

if TYPE_CHECKING:
    from sigma_gnn.cluster.checks import Finding


def _examine(arguments: argparse.Namespace) -> "list[Finding]":
    from sigma_gnn.cluster.checks import Finding, survey
    from sigma_gnn.cluster.session import Session
    from sigma_gnn.cluster.transport import list_hosts
    from sigma_gnn.runs.inputs import open_shards
    from sigma_gnn.runs.plan import general_needs, make_plan

    config, cluster = read_settings(arguments)
    hosts = list_hosts(cluster)
    needs = general_needs(arguments.system or "distdgl", config, cluster, hosts)
    findings, run_id = [], os.urandom(4).hex()
    if arguments.partitions:
        try:
            shards = open_shards(arguments.partitions, arguments.system)
            plan = make_plan(shards, config, cluster, arguments.trainers_per_machine)
        except SigmaError as error:
            findings.append(Finding("all", "shards", False, str(error)))
        else:
            needs, run_id = [plan.needs(host, thorough=True) for host in range(len(hosts))], plan.run_id
            text = f"{shards.num_parts} part(s) and {len(plan.placement.trainers)} trainer(s) fit the hosts"
            findings.append(Finding("all", "shards", True, text))
    with Session(cluster, hosts, inbox=Path(os.devnull)) as session:
        return findings + survey(session, needs, run_id).findings


def _report(arguments: argparse.Namespace) -> int:
    from sigma_gnn import progress

    with progress.showing_progress(), progress.phase("checking hosts"):
        findings = _examine(arguments)
    width = max(len(finding.host) for finding in findings)
    for host, check, passed, text in findings:
        print(f"{'ok' if passed else 'FAIL':<5} {host:<{width}}  {check:<12} {text}")
    failures = sum(not finding.passed for finding in findings)
    print(f"{failures} check(s) failed." if failures else "Ready to train.")
    return 1 if failures else 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn doctor",
        description="Check that this machine, or every host of a cluster, is ready to train.",
    )
    parser.add_argument(
        "--partitions", type=Path, metavar="DIR", help="also check that these shards fit the hosts"
    )
    add_setting_flags(parser)
    arguments = parser.parse_args(argv)
    return run_command(lambda: _report(arguments))


if __name__ == "__main__":
    sys.exit(main())
