"""What a run tells its user: the plan, the epochs as they end, and the results."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from rich import filesize

from sigma_gnn.shards.description import some_of
from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.config import ERRORS
from sigma_gnn.training.launcher.inputs import SYSTEM_NAMES, feature_cache_bytes
from sigma_gnn.training.launcher.plan import Plan
from sigma_gnn.training.launcher.summary import Row
from sigma_gnn.training.problem import Problem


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
    if plan.problem:
        yield _task_line(plan.problem)
    if (
        plan.problem
        and plan.has_servers
        and any(caches := feature_cache_bytes(shards, plan.problem, plan.config))
    ):
        yield f"feature cache: up to {filesize.decimal(max(caches))} of shared memory a part"
    if resumed_epochs:
        yield f"resuming after epoch {resumed_epochs}"


def _task_line(problem: Problem) -> str:
    if labels := problem.labels:
        noun = {"classify": "classes", "multilabel": "tags"}.get(problem.kind, "number(s)")
        what = f"{labels.width:,} {noun}" + f" of {labels.vertex_type}" * problem.is_typed
    else:
        predicted = [each for each in problem.relations if each.is_predicted]
        what = (
            "the graph's own split"
            if all(each.has_masks for each in predicted)
            else "a split drawn by the seed"
        )
        what += f", for {some_of([each.name for each in predicted], 3)}" * problem.is_typed
    learned = some_of(problem.learned_types) if len(problem.features) > 1 else "the vertices"
    return f"task: {problem.kind}, {what}" + f"; learned rows for {learned}" * bool(problem.learned_types)


def _score(name: str, value: float) -> str:
    return f"{value:.5g}" if name in ERRORS else f"{value:.4f}"


def epoch_line(epoch: Row, plan: Plan, resumed_epochs: int) -> str | None:
    """A line for the first epoch, the last, and each that was evaluated."""
    config, deciding = plan.config, plan.problem and plan.problem.deciding_metric(plan.config)
    scores = [
        f"{split} {name} {_score(name, value)}"
        for split in ("val", "test")
        for name, value in (epoch[f"{split}_metrics"] or {}).items()
        if name in (deciding, "accuracy")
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


_SPLITS = {"test": "test", "val": "validation"}
#: A gain of a smaller share of the guess's own score is none.
_LEAST_GAIN = 0.01
_TOTALS = (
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
    yield from _score_lines(result)
    for label, key, show in _TOTALS:
        if result.get(key) is not None:
            yield f"  {label:<23}{show(result[key]):>12}"
    yield f"Each worker's figures are in {out / 'summary.json'}"
    yield from _verdict(result)


def _score_lines(result: Row) -> Iterator[str]:
    if result.get("best_epoch"):
        yield f"  {'model of epoch':<23}{result['best_epoch']:>12}"
    for split, title in _SPLITS.items():
        for name, value in (result.get(f"{split}_metrics") or {}).items():
            guess = _score(name, result[f"{split}_baseline"][name])
            yield f"  {f'{title} {name}':<23}{_score(name, value):>12}   a constant guess: {guess}"
    if sample := result.get("ranked_against"):
        yield f"  {'ranked against':<23}{sample:>12}   vertices of a type"


def _verdict(result: Row) -> Iterator[str]:
    split = next((split for split in _SPLITS if result.get(f"{split}_metrics")), None)
    scores, guess = (result.get(f"{split}_{key}") or {} for key in ("metrics", "baseline"))
    gains = {name: (value - guess[name]) * (-1 if name in ERRORS else 1) for name, value in scores.items()}
    if poor := [name for name, gain in gains.items() if gain <= _LEAST_GAIN * abs(guess[name])]:
        remedy = "Start from the project's configs/, such as tuned.yaml, or train for longer."
        if result["task"] in ("classify", "multilabel"):
            remedy += " If a class is rare, set class_weights: balanced."
        yield f"The model is no better than a constant guess in {', '.join(poor)}. {remedy}"
