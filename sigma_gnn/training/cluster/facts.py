"""What an agent finds out about its host, for the checks before a run."""

import json
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sigma_gnn import __version__
from sigma_gnn.training.cluster.lease import SHARED_MEMORY

_PROBE_SECONDS = 300


def _installed_version(package: str) -> str | None:
    if find_spec(package) is None:
        return None
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free if os.access(folder, os.W_OK) else 0


def _network_identity() -> str:
    """Equal for two agents exactly when they share a loopback interface."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/net")
    except OSError:
        return platform.node()


def describe_host(packages: Sequence[str], folder: Path) -> dict[str, Any]:
    """The facts that take no time to gather."""
    versions = {"sigma-gnn": __version__, "python": platform.python_version()}
    return {
        "python": sys.executable,
        "versions": versions | {package: _installed_version(package) for package in packages},
        "cores": len(os.sched_getaffinity(0)),
        "nccl_interfaces": os.environ.get("NCCL_SOCKET_IFNAME"),
        "network_identity": _network_identity(),
        "free_disk_bytes": _free_bytes(folder),
        "free_shared_memory_bytes": _free_bytes(SHARED_MEMORY),
    }


def run_probe(arguments: Sequence[str], env: Mapping[str, str]) -> dict[str, Any]:
    """Run Python with these arguments. It prints a JSON object, or fails, which gives `error`."""
    try:
        result = subprocess.run(
            [sys.executable, *arguments],
            env={**os.environ, **env},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return {"error": f"importing them took more than {_PROBE_SECONDS} s"}
    if result.returncode != 0:
        return {"error": last_line(result.stderr) or f"Python ended with status {result.returncode}"}
    return json.loads(last_line(result.stdout))


def last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2].strip()
