"""A run's epochs as TensorBoard logs, through torch's own writer."""

from importlib.util import find_spec
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.launcher.summary import Row

FOLDER = "tensorboard"


def check_tensorboard() -> None:
    if not (find_spec("tensorboard") and find_spec("torch")):
        raise InputError(
            "tensorboard is set, which needs that package here. Install it: pip install tensorboard"
        )


class Curves:
    def __init__(self, out: Path, config: TrainingConfig, resumed_epochs: int) -> None:
        from torch.utils.tensorboard import SummaryWriter

        # Epochs after the checkpoint are done again, and replace the earlier attempt's.
        self._writer = SummaryWriter(
            str(out / FOLDER), purge_step=resumed_epochs + 1 if resumed_epochs else None
        )
        self._config = config

    def add(self, epoch: Row) -> None:
        values = {"train/loss": epoch["loss"], "train/seconds": epoch["seconds"]}
        values["train/learning_rate"] = self._config.learning_rates(epoch["epoch"])[0]
        for split in ("val", "test"):
            values |= {f"{split}/{name}": value for name, value in (epoch[f"{split}_metrics"] or {}).items()}
        for tag, value in values.items():
            self._writer.add_scalar(tag, value, epoch["epoch"])
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()
