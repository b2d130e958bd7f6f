"""`python -m sigma_gnn.train`, which is `sigma-gnn train`."""

import sys

from sigma_gnn.cli.train import main

if __name__ == "__main__":
    sys.exit(main())
