"""The hardware and the versions that a figure was measured with."""

import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from sigma_gnn import __version__
from sigma_gnn.support.threads import thread_count

_PACKAGES = ("numpy", "numba", "scipy", "torch", "dgl", "pymetis", "kahip", "kaminpar", "chszlablib")


def describe_machine(threads: int | None, jobs: int) -> dict[str, Any]:
    """This machine, running `jobs` partitions at once. Each has `threads`, or its share of the cores."""
    versions = {"sigma-gnn": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    gpus = sorted(Path("/proc/driver/nvidia/gpus").glob("*/information"))
    hardware = {
        "cpu": _field(Path("/proc/cpuinfo"), "model name") or platform.machine(),
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        "threads": threads or max(1, thread_count() // jobs),
        "jobs": jobs,
        "memory_bytes": psutil.virtual_memory().total,
        "gpus": [_field(path, "Model") or "unknown" for path in gpus],
        "os": f"{platform.system()} {platform.release()}",
    }
    return {"hardware": hardware, "versions": versions}


def _field(path: Path, name: str) -> str | None:
    """The value on the first `NAME: value` line of a file under /proc."""
    with suppress(OSError):
        for line in path.read_text().splitlines():
            key, _, value = line.partition(":")
            if key.strip() == name:
                return value.strip()
    return None
