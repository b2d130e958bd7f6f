"""The comparison on a typed graph still runs, and recounts both sides. No time is judged here."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux" or not find_spec("dgl"), reason="it needs /proc and DGL")
@pytest.mark.slow
def test_both_sides_shards_are_recounted(tmp_path):
    script = Path(__file__).parents[2] / "benchmarks" / "typed_pipeline.py"
    command = [sys.executable, script, "--scale", "0.01", "--repeats", "1"]
    variables = os.environ | {"TMPDIR": str(tmp_path), "OMP_NUM_THREADS": "1"}
    run = subprocess.run(command, capture_output=True, text=True, env=variables)
    cuts = list(map(float, re.findall(r"GB \| (0\.\d{3}) \|", run.stdout)))
    assert len(cuts) == 2 and max(cuts) < 0.3, run.stderr  # At random it would be 0.5.
    verdicts = re.findall(r"\| (met|MISSED) \|", run.stdout)
    assert len(verdicts) == 3 and run.returncode == ("MISSED" in verdicts)
