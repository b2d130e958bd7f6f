"""What `--effort` sets. Nothing stops by the clock, so runs repeat."""

from typing import NamedTuple

#: Past this many edges a graph gets fewer eviction passes, down to this share of them.
_EDGES_FOR_ALL_PASSES = 2_000_000
_LEAST_SHARE_OF_PASSES = 0.4


class Effort(NamedTuple):
    clustering_passes: int = 1
    #: Random starts on the coarsest level, and the passes of each.
    starts: int = 4
    start_passes: int = 50
    #: Passes over the input graph. Coarser levels are cheaper, and get more.
    passes: int = 5
    #: Whole runs, of which the best is kept.
    runs: int = 1
    #: Times that the result is coarsened within its parts and refined again.
    cycles: int = 0
    halo_passes: int = 10
    most_eviction_passes: int = 20

    def eviction_passes(self, num_edges: int) -> int:
        """The last dozen gain a percent or three: worth seconds, but not minutes."""
        share = max(min((_EDGES_FOR_ALL_PASSES / num_edges) ** 0.5, 1), _LEAST_SHARE_OF_PASSES)
        return round(share * self.most_eviction_passes)


EFFORTS = {
    "fast": Effort(starts=2, start_passes=30, passes=3, halo_passes=3, most_eviction_passes=8),
    "default": Effort(),
    "best": Effort(
        clustering_passes=2,
        starts=8,
        start_passes=120,
        passes=30,
        runs=3,
        cycles=2,
        halo_passes=40,
        most_eviction_passes=100,
    ),
}
