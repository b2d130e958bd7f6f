"""`sigma-gnn doctor`: the checks that precede a training run, by themselves."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from sigma_gnn.cli import run_command
from sigma_gnn.cli.training_flags import add_setting_flags, read_settings


def _report(arguments: argparse.Namespace) -> int:
    from sigma_gnn.api.readiness import check_hosts
    from sigma_gnn.support import progress

    config, cluster = read_settings(arguments)
    with progress.showing_progress(), progress.phase("checking hosts"):
        findings = check_hosts(
            config,
            cluster,
            arguments.partitions,
            arguments.system,
            arguments.trainers_per_machine,
        )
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
