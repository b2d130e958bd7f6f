"""Writing sweep files, running them, and reading what they leave."""

import csv
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

from sigma_gnn.cli import sweep

SHIPPED = Path(__file__).parents[2] / "configs" / "sweeps"

needs_training = pytest.mark.skipif(not find_spec("torch"), reason="the train extra is not installed")


def write_sweep(folder, **keys):
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(keys, sort_keys=False))
    return path


def write_ring(path, num_vertices=60):
    """Each vertex joined to the next two."""
    path.write_text("".join(f"{v} {(v + d) % num_vertices}\n" for v in range(num_vertices) for d in (1, 2)))
    return path


def outside_program(folder, label, before=""):
    """The entry of a program that runs the code `before`, then deals the vertices out in turn."""
    script = folder / f"{label}.py"
    script.write_text(
        f"import os, pathlib, sys, time\n{before}\n"
        "n, k = int(sys.argv[1]), int(sys.argv[2])\n"
        "pathlib.Path(sys.argv[3]).write_text(''.join(f'{v % k}\\n' for v in range(n)))\n"
    )
    command = shlex.join([sys.executable, "-S", str(script)]) + " {num_vertices} {k} {output}"
    return {"name": "command", "label": label, "parameters": {"command": command}}


def run_sweep(path, *flags):
    return sweep.main([str(path), "--out", str(path.parent / "out"), *map(str, flags)])


def read_results(out):
    with (out / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
