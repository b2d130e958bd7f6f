"""`python -m sigma_gnn.sweep`, which is `sigma-gnn sweep`."""

import sys

from sigma_gnn.cli.sweep import main

if __name__ == "__main__":
    sys.exit(main())
