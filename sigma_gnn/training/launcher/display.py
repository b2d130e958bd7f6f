"""What a run tells its user: the plan, the epochs as they end, and the results."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from rich import filesize

from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.launcher.inputs import SYSTEM_NAMES, feature_cache_bytes
from sigma_gnn.training.launcher.plan import Plan
from sigma_gnn.training.launcher.summary import Row


def plan_lines(plan: Plan, resumed_epochs: int) -> Iterator[str]:
    shards, trainers = plan.shards, len(plan.placement.trainers)
    hosts = ", ".join(dict.fromkeys(host.name for host in plan.placement.hosts))
    yield (
        f"{SYSTEM_NAMES[shards.system]} on {shards.layout.name}: {shards.num_parts} part(s), "
        f"{trainers} trainer(s) on {'GPUs' if plan.device == 'cuda' else 'CPUs'}, at {hosts}"
    )
    if shards.system == "distdgl":
        yield f"engine: {plan.engine}"
    per_part = trainers // shards.num_parts
    if per_part > 1 and shards.trainers_per_part() % per_part:
        yield f"note: partition with --trainers-per-machine {per_part} to give each trainer its own region"
    if plan.task and plan.has_servers and any(caches := feature_cache_bytes(shards, plan.task, plan.config)):
        yield f"feature cache: up to {filesize.decimal(max(caches))} of shared memory a part"
    if resumed_epochs:
        yield f"resuming after epoch {resumed_epochs}"


def epoch_line(epoch: Row, config: TrainingConfig, resumed_epochs: int) -> str | None:
    """A line for the first epoch, the last, and each that was evaluated."""
    scores = [
        f"{split} accuracy {epoch[f'{split}_accuracy']:.4f}"
        for split in ("val", "test")
        if epoch[f"{split}_accuracy"] is not None
    ]
    if not scores and epoch["epoch"] not in (resumed_epochs + 1, config.epochs):
        return None
    number = f"epoch {epoch['epoch']:>{len(str(config.epochs))}}/{config.epochs}"
    return "  ".join([number, f"{epoch['seconds']:.3f} s", f"loss {epoch['loss']:.4f}", *scores])


class ScriptOutput:
    """Prints the lines of a user's trainers, each under its trainer's name."""

    def __init__(self) -> None:
        self._unfinished: dict[str, str] = defaultdict(str)

    def see(self, message: Message) -> None:
        if message["type"] not in ("log", "exited") or not message["name"].startswith("trainer"):
            return
        name = message["name"]
        *lines, self._unfinished[name] = (self._unfinished[name] + message.get("text", "\n")).split("\n")
        for line in lines:
            # A progress bar redraws its line; show how it ended.
            if shown := line.rstrip().rpartition("\r")[2]:
                print(f"[{name}] {shown}", flush=True)


def _seconds(seconds: float) -> str:
    return f"{seconds:.3f} s" if seconds >= 1 else f"{seconds * 1000:.1f} ms"


def _mean_bytes(count: float) -> str:
    return filesize.decimal(round(count))


_TOTALS = (
    ("test accuracy", "test_accuracy", "{:.4f}".format),
    ("validation accuracy", "val_accuracy", "{:.4f}".format),
    ("loss", "loss", "{:.4f}".format),
    ("time per epoch", "mean_epoch_seconds", _seconds),
    ("  sampling", "mean_sampling_seconds", _seconds),
    ("  fetching", "mean_fetching_seconds", _seconds),
    ("  compute", "mean_compute_seconds", _seconds),
    ("  communication", "mean_communication_seconds", _seconds),
    ("waiting for batches", "mean_batch_wait_seconds", _seconds),
    ("first epoch", "first_epoch_seconds", _seconds),
    ("sent per epoch", "bytes_sent_per_epoch", _mean_bytes),
    ("remote fetches", "remote_fetch_share", "{:.1%}".format),
    ("  sent as", "fetch", str),
    ("  per epoch", "remote_fetch_bytes_per_epoch", _mean_bytes),
    ("peak RSS of a process", "peak_rss_bytes", filesize.decimal),
    ("peak GPU memory", "peak_gpu_bytes", filesize.decimal),
    ("  in evaluation", "evaluation_peak_gpu_bytes", filesize.decimal),
)


def result_lines(result: Row, out: Path) -> Iterator[str]:
    epochs = f", {result['epochs']} epochs" if result["epochs"] else ""
    yield f"{SYSTEM_NAMES[result['system']]} on {result['graph_name']}, {result['num_parts']} part(s){epochs}"
    for label, key, show in _TOTALS:
        if result.get(key) is not None:
            yield f"  {label:<23}{show(result[key]):>12}"
    yield f"Each worker's figures are in {out / 'summary.json'}"
