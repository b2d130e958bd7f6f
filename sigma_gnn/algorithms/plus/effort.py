"""What `--effort` sets. Nothing stops by the clock, so runs repeat."""

from typing import NamedTuple


class Effort(NamedTuple):
    clustering_passes: int
    #: Random starts on the coarsest level, and the passes of each.
    starts: int
    start_passes: int
    #: Passes over the input graph. Coarser levels are cheaper, and get more.
    passes: int
    #: Whole runs, of which the best is kept.
    runs: int
    #: Times that the result is coarsened within its blocks and refined again.
    cycles: int
    #: Passes that count replicas or halo copies, moving whole vertices.
    replica_passes: int
    eviction_passes: int


EFFORTS = {
    "fast": Effort(
        1, starts=2, start_passes=30, passes=3, runs=1, cycles=0, replica_passes=3, eviction_passes=5
    ),
    "default": Effort(
        1, starts=4, start_passes=60, passes=6, runs=1, cycles=0, replica_passes=10, eviction_passes=20
    ),
    "best": Effort(
        2, starts=8, start_passes=120, passes=30, runs=3, cycles=2, replica_passes=40, eviction_passes=100
    ),
}
