"""What the launcher tells a host's workers, as job.json in their run folder."""

from typing import Literal

from sigma_gnn.support.config import Config
from sigma_gnn.training.config import TrainingConfig

Device = Literal["cpu", "cuda"]
#: What runs the steps. The first two train on DistDGL shards.
Engine = Literal["native", "dgl", "distgnn"]

JOB_FILE = "job.json"

# Paths under the run folder, on the workers' hosts and on the launcher's alike.
MODEL_FILE = "model.pt"
RESUME_FOLDER = "resume"
SHARED_STATE_FILE = "weights.pt"


def rank_state_file(rank: int) -> str:
    return f"rank{rank}.pt"


def checkpoint_folder(epoch: int) -> str:
    return f"epoch-{epoch}"


def predictions_file(rank: int) -> str:
    return f"predictions-{rank}.npz"


class Task(Config):
    """What the shards hold, found by the launcher so that no worker needs the other parts."""

    feature_key: str
    label_key: str
    num_features: int
    num_classes: int
    num_train_vertices: int
    # The number of groups in DGL's `trainer_id`; 0 without it.
    num_trainer_groups: int = 0


class Job(Config):
    config: TrainingConfig
    task: Task
    graph_name: str
    # For each type, the vertices that each part owns, or for DistGNN its replicas.
    type_sizes: dict[str, tuple[int, ...]]
    # This host's parts: the path of each file, under its key in DGL's JSON, and `orig_nids`.
    part_files: dict[int, dict[str, str]]
    device: Device
    # Epochs done by the checkpoint in RESUME_FOLDER.
    resumed_epochs: int = 0
    # Longer than the launcher's own time-outs, which can tell who is to blame.
    collective_timeout_seconds: float

    @property
    def part_sizes(self) -> tuple[int, ...]:
        return tuple(map(sum, zip(*self.type_sizes.values(), strict=True)))
