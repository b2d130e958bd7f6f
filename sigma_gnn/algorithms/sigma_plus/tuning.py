"""The numbers that steer sigma-plus's search. Nothing stops by the clock, so runs repeat.

Sizes of tasks, tables and look-aheads belong to their kernels, and stand beside them.
"""

from typing import NamedTuple


class Effort(NamedTuple):
    """What `--effort` sets."""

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
    fetch_rounds: int = 13
    eviction_passes: int = 30
    #: A level with up to this much work gets all of `_SPARE`, and a larger one what takes as long.
    spare_work: int = 0

    def on(self, work: int, is_mesh: bool) -> "Effort":
        share, spare = min(1.0, self.spare_work / work), _SPARE_ON_MESH if is_mesh else _SPARE
        more = {name: getattr(self, name) + int(share * count) for name, count in spare.items()}
        return self._replace(**more)


_SPARE = {"passes": 10, "start_passes": 50, "cycles": 1}
_SPARE_ON_MESH = {"start_passes": 200}
EFFORTS = {
    "fast": Effort(starts=2, start_passes=30, passes=3, halo_passes=3, fetch_rounds=7, eviction_passes=12),
    "default": Effort(spare_work=1 << 21),
    "best": Effort(
        clustering_passes=2,
        starts=8,
        start_passes=120,
        passes=30,
        runs=3,
        cycles=2,
        halo_passes=40,
        fetch_rounds=40,
        eviction_passes=150,
    ),
}


class Pricing(NamedTuple):
    #: Stiffness is counted in a part's share of the objective. Few heavy vertices need a softer one to move.
    most_stiffness: float = 30.0
    step: float = 0.5
    #: The share of the allowed imbalance that is kept free, so that loads which hover at the target fit.
    reserve: float = 0.05
    #: While a capacity does not hold, each pass makes overloads so many times as dear.
    settling_growth: float = 3.0
    settling_passes: int = 20
    #: After a pass that takes less than this share off the overload they grow faster, so many times over.
    settling_gain: float = 0.1
    settling_stalls: int = 3
    settling_probes: int = 8


class Coarsening(NamedTuple):
    #: Threads share the levels with more than `large_level` work, of an input with more than `large_input`.
    large_input: int = 1 << 22
    large_level: int = 1 << 19
    #: Sizes are shares of a part, averaged over the dimensions.
    first_cap: float = 1 / 256
    clusters_per_part: int = 20
    fewest_clusters: int = 100
    #: The cap in mean vertex sizes. It doubles after a level that merged few edges, to need fewer of those.
    growth: int = 4
    good_shrinkage: float = 0.6
    useless_shrinkage: float = 0.75
    #: The share of a vertex's strongest tie that joining a full cluster costs. It keeps clusters even.
    crowding: float = 0.5
    #: A large level with this many vertices is clustered into stars, of at most so many mean vertices.
    many_vertices: int = 1 << 12
    star_growth: int = 256
    #: So is any input whose parts are so large that the errors of stars hardly reach their borders.
    many_vertices_per_part: int = 1 << 13
    fewest_parts: int = 4
    #: What a sampled level keeps at least: entries in all, for each cluster, and of the coarse level before.
    unsampled_entries: int = 1 << 20
    least_degree: int = 32
    least_coarse_share: float = 1 / 4


class Communities(NamedTuple):
    groups: int = 256
    resolution: float = 2.0
    temperature: float = 0.25
    most_passes: int = 30
    least_gain: float = 0.005
    #: The level is coarsened as if for so many parts. Groups then start as patches of about this number.
    patches: int = 1024
    #: For packing, two groups merge if the edges between them weigh this many times what chance would give.
    tightness: float = 2.5
    #: The most that a packed community may weigh, in parts. Trimming one may cut less than halving it.
    oversizes: tuple[float, ...] = (1.0, 1.25)


class Refinement(NamedTuple):
    #: The first temperature on the coarsest level, on those between, on the input, and for the halo.
    start_temperature: float = 0.6
    coarse_temperature: float = 0.33
    fine_temperature: float = 0.2
    halo_temperature: float = 0.35
    least_warmth: float = 0.25
    #: A large level keeps its temperature for up to so many passes, while each gains this share of the cut.
    descending_passes: int = 30
    steep_gain: float = 0.003
    fewest_passes: int = 3
    #: Coarse levels get up to so many times the passes of the input: fewer, if threads share them.
    most_extra_passes: float = 4
    most_extra_rounds: float = 1.5
    #: A border is short if under this share of the vertices lie on it.
    short_border: float = 0.15
    most_border_passes: float = 3
    #: The search forks at the first level with at most this share of the input's work, and at most this much.
    fork_share: float = 1 / 32
    most_fork_work: int = 1 << 18
    #: Several trials go on to a finer level while their passes cost under this share of one over the input.
    contest_share: float = 1 / 50
    #: The least imbalance of a coarse level, in its mean clusters.
    coarse_slack: float = 0.5
    #: When results are compared, an overload of 1% in every part counts as this many percent of the cut.
    overload_penalty: float = 3


class Eviction(NamedTuple):
    #: Owners only hint at a part's replicas, so they may be this much less even.
    owner_slack: float = 0.2
    #: Whole owners are too coarse for a tighter balance, and single edges will even it out.
    least_owned_imbalance: float = 0.03
    #: Past this many edges a graph gets fewer passes, down to this share. The last gain a percent or three.
    edges_for_all_passes: int = 2_000_000
    least_share_of_passes: float = 0.4
    #: There, a pass that frees less than this share of the replicas is followed by the next but one.
    slow_gain: float = 0.008
    temperature: float = 0.2
    edge_stiffness: float = 20.0
    replica_stiffness: float = 7.0
    #: Replicas with few edges go first, which moves fewer edges to as good an end. The limit on their edges
    #: grows between these multiples of the mean degree.
    edge_limits: tuple[float, float] = 1 / 4, 4
    least_limit: float = 4.0
    #: A cover's loads are estimates, so it keeps these shares of the imbalances free.
    edge_reserve: float = 0.1
    replica_reserve: float = 0.02
    settling_passes: int = 6
    passes_per_window: int = 3


class Borders(NamedTuple):
    #: A mesh has at most so many vertices within so many hops, around most of some sampled edges.
    most_near: int = 4096
    hops: int = 16
    samples: int = 15
    #: Up to this mean degree, any graph is treated as a mesh.
    tree_degree: float = 2.5
    #: A border is searched if it has at most this share of the input's vertices, or at most so many.
    short_share: float = 0.1
    few_vertices: int = 4096
    #: A search ends so many moves after its best state.
    patience: int = 40
    #: Each round searches from all of the border. While a part is too full there are more, and stiffer ones.
    rounds: int = 2
    most_rounds: int = 8
    stiffness: float = 100.0


class Repartitioning(NamedTuple):
    adopting_passes: int = 6
    #: A smaller share of the edges is priced as this one. Halving next to nothing is worth no moves.
    least_cut: float = 0.0005
    #: With more than this share to place, in any dimension, the search starts on the coarsest level.
    upheaval: float = 0.15
    #: Without an upheaval, eviction takes this share of its passes.
    eviction_share: float = 0.4


PRICING, COARSENING, COMMUNITIES = Pricing(), Coarsening(), Communities()
REFINEMENT, BORDERS, EVICTION, REPARTITIONING = Refinement(), Borders(), Eviction(), Repartitioning()
