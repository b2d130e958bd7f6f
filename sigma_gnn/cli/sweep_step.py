"""`python -m sigma_gnn.cli.sweep_step FOLDER`, which a sweep starts for each of its steps."""

import sys
from pathlib import Path

from sigma_gnn.api.sweep_step import run_step
from sigma_gnn.cli import run_command

if __name__ == "__main__":
    sys.exit(run_command(lambda: run_step(Path(sys.argv[1]))))
