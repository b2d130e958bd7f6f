"""The table from an algorithm's name to its function."""

from dataclasses import replace
from importlib.util import find_spec

from sigma_gnn.algorithms.external.command_line import CommandAlgorithm
from sigma_gnn.algorithms.spec import Algorithm, Fanouts, Mode, Parameter
from sigma_gnn.errors import InputError, SigmaError, suggestion

DEFAULT_ALGORITHM = "sigma-plus"

_EFFORT = Parameter("effort", "default", "trades time for quality", choices=("fast", "default", "best"))
_OBJECTIVE = Parameter(
    "objective",
    "cut",
    "minimise cut edges, halo copies, or the remote rows that sampling fetches",
    choices=("cut", "halo", "fetches"),
)
_FOR_FETCHES = ("objective", "fetches")
_FANOUTS = Fanouts(
    "fanouts", "25,25", "for --objective fetches: training's, the input layer first", only_with=_FOR_FETCHES
)

_STREAM_ORDER = Parameter(
    "stream_order", "natural", "vertices arrive by ID, or shuffled by the seed", choices=("natural", "random")
)
_GAMMA = Parameter("gamma", 2.5, "shapes the penalty on a part's load", minimum=1.1, maximum=100)
_TAU = Parameter("tau", 0.5, "the weight of the replication term; 0 switches it off", minimum=0)
_LAMBDA = Parameter("lambda_", 1.0, "the weight of balance in an edge's score", minimum=0)
_EPSILON = Parameter("epsilon", 1.0, "the constant in the balance terms' denominators", minimum=0)
_SIGMA_COMMON = (
    Parameter("min_scale", 0.9, "the least share of a capacity open at the start", minimum=0, maximum=1),
    Parameter("clustering", True, "cluster first, and preassign what the clusters agree on"),
    Parameter(
        "cluster_tolerance", 0.05, "clustering stops at a round that gains less than this share", minimum=1e-6
    ),
    _STREAM_ORDER,
)

_HDRF_LAMBDA = replace(_LAMBDA, default=1.1)
_HUB_FACTOR = Parameter("hub_factor", 100.0, "hubs have over this many times the mean degree", minimum=0)
_SPLIT_FACTOR = Parameter("split_factor", 2, "the pieces that merge into one part", minimum=1, maximum=7)

_KAHIP_MODE = Parameter(
    "kahip_mode",
    "fastsocial",
    "KaFFPa's preconfiguration",
    choices=("fast", "eco", "strong", "fastsocial", "ecosocial", "strongsocial"),
)
_BATCH_SIZE = Parameter(
    "batch_size", 16384, "the vertices of a batch, in training or in the stream", minimum=1, maximum=2**31 - 1
)
_HEISTREAM_COMMON = (
    _BATCH_SIZE,
    Parameter("passes", 1, "the passes over the stream", minimum=1, maximum=1000),
)
_BUFFER_SIZE = Parameter("buffer_size", 65536, "the vertices held back", minimum=2, maximum=2**31 - 1)
_SUB_PARTS = Parameter("sub_parts", 256, "the pieces of a part that are refined", minimum=1, maximum=2**16)
_BASELINES_EXTRA = "pip install '.[baselines]', in a clone of sigma-gnn"
_NEEDS_DGL = ("dgl", "pip install '.[train]', in a clone of sigma-gnn")

_COMMAND_COMMON = (
    Parameter("command", "", "the program to run, with placeholders such as {graph}, {k} and {output}"),
    Parameter("command_input", "metis", "the form of {graph}", choices=("metis", "edgelist", "adjacency")),
    Parameter("command_output", "{output}", "the file that the program writes, relative to {folder}"),
)
_COMMAND_ISOLATED = Parameter(
    "command_isolated", True, "pass it the vertices without an edge; else they fill the smallest parts"
)
_COMMAND_BATCH = Parameter(
    "command_batch", 0, "HeiStreamE's batch size, by which it orders edges", minimum=0, maximum=2**31 - 1
)

_OURS = (
    Algorithm(
        "sigma-plus",
        "vertex",
        "sampling.objective:partition",
        "multilevel restreaming that holds every capacity",
        (_EFFORT, _OBJECTIVE, _FANOUTS, replace(_BATCH_SIZE, default=1024, only_with=_FOR_FETCHES)),
        promises_capacities=True,
    ),
    Algorithm(
        "sigma-plus",
        "edge",
        "sigma_plus.edges:partition",
        "multilevel restreaming and replica eviction that hold every capacity",
        (_EFFORT,),
        promises_capacities=True,
    ),
    Algorithm(
        "sigma",
        "vertex",
        "sigma.vertices:partition",
        "the paper's algorithm: clustering, then one pass with a Fennel-style score",
        (_GAMMA, _TAU, *_SIGMA_COMMON),
        promises_capacities=True,
    ),
    Algorithm(
        "sigma",
        "edge",
        "sigma.edges:partition",
        "the paper's algorithm: clustering, then one pass with an HDRF-style score",
        (_LAMBDA, _EPSILON, *_SIGMA_COMMON),
    ),
)

_REIMPLEMENTED = (
    Algorithm("random", "vertex", "baselines.stateless:random_vertices", "equal parts, drawn at random"),
    Algorithm(
        "ldg", "vertex", "baselines.greedy_vertices:ldg", "linear deterministic greedy", (_STREAM_ORDER,)
    ),
    Algorithm(
        "fennel",
        "vertex",
        "baselines.greedy_vertices:fennel",
        "one pass: neighbours less a penalty on size",
        (replace(_GAMMA, default=1.5), _STREAM_ORDER),
    ),
    Algorithm("random", "edge", "baselines.stateless:random_edges", "equal parts, drawn at random"),
    Algorithm("dbh", "edge", "baselines.stateless:dbh", "hashes each edge's end of lower degree"),
    Algorithm(
        "hdrf",
        "edge",
        "baselines.greedy_edges:hdrf",
        "one pass that replicates high degrees first",
        (_HDRF_LAMBDA, _STREAM_ORDER),
    ),
    Algorithm(
        "2ps",
        "edge",
        "baselines.greedy_edges:two_phase",
        "2PS-HDRF: streaming clustering, then HDRF",
        (_HDRF_LAMBDA, _STREAM_ORDER),
    ),
    Algorithm("ne", "edge", "baselines.expansion:ne", "neighbourhood expansion"),
    Algorithm(
        "hep",
        "edge",
        "baselines.expansion:hep",
        "NE, with the edges between hubs streamed",
        (_HUB_FACTOR, _HDRF_LAMBDA),
    ),
    Algorithm(
        "fsm",
        "edge",
        "baselines.split_merge:fsm",
        "NE into small pieces, merged to balance replicas",
        (_SPLIT_FACTOR,),
    ),
)

_EXTERNAL = (
    Algorithm(
        "metis",
        "vertex",
        "external.with_pymetis:metis",
        "METIS, balancing vertices",
        requires=("pymetis", _BASELINES_EXTRA),
    ),
    Algorithm(
        "metis-two-constraint",
        "vertex",
        "external.with_dgl:metis",
        "DGL's METIS, balancing vertices and edges",
        requires=_NEEDS_DGL,
    ),
    Algorithm(
        "kahip",
        "vertex",
        "external.with_kahip:kaffpa",
        "KaHIP's KaFFPa",
        (_KAHIP_MODE,),
        requires=("kahip", _BASELINES_EXTRA),
    ),
    Algorithm(
        "kaminpar",
        "vertex",
        "external.with_kaminpar:partition",
        "KaMinPar on one thread",
        requires=("kaminpar", _BASELINES_EXTRA),
    ),
    Algorithm(
        "heistream",
        "vertex",
        "external.with_chszlablib:heistream",
        "HeiStream: multilevel Fennel on batches",
        _HEISTREAM_COMMON,
        requires=("chszlablib", _BASELINES_EXTRA),
    ),
    Algorithm(
        "buffcut",
        "vertex",
        "external.with_chszlablib:heistream",
        "HeiStream behind a priority buffer",
        (_BUFFER_SIZE, *_HEISTREAM_COMMON),
        requires=("chszlablib", _BASELINES_EXTRA),
    ),
    Algorithm(
        "libra", "edge", "external.with_dgl:libra", "DGL's Libra", (_STREAM_ORDER,), requires=_NEEDS_DGL
    ),
    Algorithm(
        "cuttana",
        "vertex",
        "external.known_programs:cuttana",
        "Cuttana: a buffered stream, then moves of whole pieces",
        (_SUB_PARTS,),
        program=("ogpart", "https://github.com/cuttana/cuttana-partitioner"),
    ),
    Algorithm(
        "heistream-e",
        "edge",
        "external.known_programs:heistream_edge",
        "HeiStreamE: multilevel Fennel on batches of edges",
        (replace(_BATCH_SIZE, default=32768),),
        program=("heistream_edge", "https://github.com/KaHIP/HeiStream"),
    ),
    CommandAlgorithm(
        "command",
        "vertex",
        "external.command:partition_vertices",
        "an outside program",
        (*_COMMAND_COMMON, _COMMAND_ISOLATED),
    ),
    CommandAlgorithm(
        "command",
        "edge",
        "external.command:partition_edges",
        "an outside program",
        (*_COMMAND_COMMON, _COMMAND_BATCH),
    ),
)

ALGORITHMS: tuple[Algorithm, ...] = (*_OURS, *_REIMPLEMENTED, *_EXTERNAL)


def algorithm_names(mode: Mode) -> list[str]:
    return [algorithm.name for algorithm in ALGORITHMS if algorithm.mode == mode]


def find_algorithm(name: str, mode: Mode) -> Algorithm:
    for algorithm in ALGORITHMS:
        if (algorithm.name, algorithm.mode) == (name, mode):
            return algorithm
    if any(algorithm.name == name for algorithm in ALGORITHMS):
        elements = "vertices (DistDGL)" if mode == "vertex" else "edges (DistGNN)"
        raise InputError(
            f"{name} does not partition {elements}. Choose from: {', '.join(algorithm_names(mode))}."
        )
    raise InputError(f"There is no {mode} algorithm {name!r}. {suggestion(str(name), algorithm_names(mode))}")


def require_installed(algorithm: Algorithm) -> None:
    if algorithm.requires and find_spec(algorithm.requires[0]) is None:
        module, command = algorithm.requires
        raise SigmaError(f"{algorithm.name} needs {module}, which is not installed. Run: {command}")
