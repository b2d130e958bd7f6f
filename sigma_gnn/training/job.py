"""What the launcher tells a host's workers, as job.json in their run folder."""

from typing import Literal

from sigma_gnn.support.config import Config
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.parts import Part
from sigma_gnn.training.problem import Problem

Device = Literal["cpu", "cuda"]
#: What runs the steps. The first two train on DistDGL shards.
Engine = Literal["native", "dgl", "distgnn"]

JOB_FILE = "job.json"

# Paths under the run folder, on the workers' hosts and on the launcher's alike.
MODEL_FILE = "model.pt"
RESUME_FOLDER = "resume"
SHARED_STATE_FILE = "weights.pt"
LINKS_FILE, SCORES_FILE = "links.npy", "scores.bin"
#: A record of SCORES_FILE. The last field is the link's split, or its place among its source's best.
SCORED_LINK = [("source", "<i8"), ("target", "<i8"), ("relation", "<i8"), ("score", "<f4"), ("group", "<i4")]
PREDICTIONS, EMBEDDINGS, LEARNED = "predictions", "embeddings", "learned"
# What the launcher makes of those.
PREDICTION_TABLES = ("predictions.csv", "predictions.parquet")
EMBEDDINGS_TABLE, LEARNED_TABLE = "embeddings.parquet", "learned_rows.parquet"
DESCRIPTION_FILE, SUMMARY_FILE = "model.json", "summary.json"


def rank_state_file(rank: int) -> str:
    return f"rank{rank}.pt"


def checkpoint_folder(epoch: int) -> str:
    return f"epoch-{epoch}"


def rows_file(what: str, type_number: int, share: int) -> str:
    """One rank's results for the vertices of a type; or, on their way in, one part's learned rows."""
    return f"{what}-{type_number}-{share}.npy"


class Request(Config):
    """What `predict` is asked for."""

    # On the worker's host. It holds the model, the learned rows and the links in question.
    folder: str = ""
    embeddings: bool = False
    # To score these very links, or to find the `top` best new ones from their sources.
    links: Literal["score", "complete"] | None = None
    top: int = 10


class Job(Config):
    config: TrainingConfig
    problem: Problem
    graph_name: str
    # For each type, the vertices that each part owns, or for DistGNN its replicas; and the same for edges.
    type_sizes: dict[str, tuple[int, ...]]
    edge_sizes: dict[str, tuple[int, ...]]
    # The number of groups in DGL's `trainer_id`; 0 without it.
    trainer_groups: int
    # This host's parts: the path of each file, under its key in DGL's JSON, and `orig_nids`.
    part_files: dict[int, dict[str, str]]
    device: Device
    # Epochs done by the checkpoint in RESUME_FOLDER.
    resumed_epochs: int = 0
    # In place of training.
    request: Request | None = None
    # Longer than the launcher's own time-outs, which can tell who is to blame.
    collective_timeout_seconds: float

    @property
    def part_sizes(self) -> tuple[int, ...]:
        return tuple(map(sum, zip(*self.type_sizes.values(), strict=True)))

    def part_of(self, rank: int, num_ranks: int) -> Part:
        """Of DistDGL shards."""
        number = rank // (per_part := num_ranks // len(self.part_sizes))
        sizes = self.type_sizes, self.edge_sizes
        return Part(number, self.part_files[number], *sizes, per_part, self.trainer_groups)
