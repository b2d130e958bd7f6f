"""`python -m sigma_gnn.partition`, which is `sigma-gnn partition`."""

import sys

from sigma_gnn.cli.partition import main

if __name__ == "__main__":
    sys.exit(main())
