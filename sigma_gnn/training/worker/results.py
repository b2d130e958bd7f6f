"""What the workers hand to the launcher: the model when training ends, and its predictions."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.errors import SigmaError
from sigma_gnn.training import job as files
from sigma_gnn.training.engine.keys import Links, marked
from sigma_gnn.training.tasks.heads import head_for
from sigma_gnn.training.tasks.links import LinkTask
from sigma_gnn.training.tasks.ranking import answer_types
from sigma_gnn.training.tasks.scoring import Scorer
from sigma_gnn.training.worker.reporting import send_file
from sigma_gnn.training.worker.trainer import Trainer

_NUMBERS_A_PIECE, _SOURCES_A_PIECE = 1 << 21, 1 << 14


def load(path: Path) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True)


@torch.no_grad()
def send_model(trainer: Trainer, folder: Path) -> None:
    """With the predictions, if they are asked for: of every vertex, or of the held-out links."""
    for kind, rows in trainer.learned.items():
        _send_rows(trainer, folder, files.LEARNED, kind, rows.values)
    if trainer.config.predictions:
        with trainer.meter.doing("evaluation"):
            outputs = trainer.infer().outputs
            if isinstance(task := trainer.task, LinkTask):
                held_out = {split: task.held_out(split) for split in ("val", "test")}
                _send_links(trainer, folder, _scored(scorer_of(trainer), outputs, *held_out.values()))
            else:
                _send_predictions(trainer, folder, outputs)
    if trainer.link.rank == 0:
        weights = {name: values.cpu() for name, values in trainer.model.state_dict().items()}
        send_file(folder, files.MODEL_FILE, partial(torch.save, weights))


@torch.no_grad()
def predict(trainer: Trainer, folder: Path) -> None:
    request, owned = trainer.job.request, trainer.owned
    assert request is not None
    trainer.model.load_state_dict(load(Path(request.folder, files.MODEL_FILE)))
    part = trainer.link.rank * len(trainer.job.part_sizes) // trainer.link.size
    for kind, rows in trainer.learned.items():
        name = files.rows_file(files.LEARNED, list(owned.spans).index(kind), part)
        rows.values.copy_(torch.from_numpy(np.load(Path(request.folder, name), "r")[owned.places(kind)]))
    with trainer.meter.doing("evaluation"):
        outputs, embeddings = trainer.infer()
        for kind, span in owned.spans.items() if request.embeddings else ():
            _send_rows(trainer, folder, files.EMBEDDINGS, kind, embeddings[span])
        if trainer.problem.labels:
            _send_predictions(trainer, folder, outputs)
        elif request.links == "score":
            _send_links(trainer, folder, _scored(scorer_of(trainer), outputs, trainer.asked_links()))
        elif request.links:
            _send_links(trainer, folder, _completed(trainer, outputs, request.top))


def scorer_of(trainer: Trainer) -> Scorer:
    return Scorer(trainer.model, trainer.owned, trainer.edges, trainer.link, trainer.device, trainer.meter)


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise SigmaError("the model's output is not finite. Check the features for huge or missing values.")
    return values


def _records(links: Links, scores: np.ndarray, group: np.ndarray | int) -> np.ndarray:
    records = np.empty(len(scores), files.SCORED_LINK)
    for name, column in zip(records.dtype.names or (), (*links, _finite(scores), group), strict=True):
        records[name] = column
    return records


def _scored(scorer: Scorer, outputs: Tensor, *groups: Links) -> Iterator[np.ndarray]:
    return (_records(links, scorer.scores(outputs, links), number) for number, links in enumerate(groups))


def _completed(trainer: Trainer, outputs: Tensor, top: int) -> Iterator[np.ndarray]:
    scorer, asked, kinds = scorer_of(trainer), trainer.asked_links(), answer_types(trainer.problem, 0)
    for start in range(0, len(asked.sources), step := min(_SOURCES_A_PIECE, 1 + _NUMBERS_A_PIECE // top)):
        links = asked.take(slice(start, start + step))
        keys, scores = scorer.best_new(outputs, links, kinds[links.relations], top)
        rows, places = np.nonzero(scores != -np.inf)
        yield _records(
            links.take(rows)._replace(targets=keys[rows, places]), scores[rows, places], places + 1
        )


def _send_links(trainer: Trainer, folder: Path, records: Iterator[np.ndarray]) -> None:
    """Every rank takes part in making them, and the first one writes."""

    def write(path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(piece.tobytes() for piece in records)

    if trainer.link.rank == 0:
        send_file(folder, files.SCORES_FILE, write)
    else:
        deque(records, maxlen=0)


def _send_predictions(trainer: Trainer, folder: Path, outputs: Tensor) -> None:
    head = head_for(trainer.problem, trainer.device)
    kind = head.spec.vertex_type
    _send_rows(trainer, folder, files.PREDICTIONS, kind, outputs[trainer.owned.spans[kind]], head.predictions)


def _send_rows(
    trainer: Trainer,
    folder: Path,
    what: str,
    kind: str,
    rows: Tensor,
    convert: Callable[[Tensor], np.ndarray] = lambda rows: rows.cpu().numpy(),
) -> None:
    """A row for each owned vertex of a type, and in a second file their stored IDs."""
    owned, dtype = trainer.owned, convert(rows[:0]).dtype
    number = list(owned.spans).index(kind)

    def write(path: Path) -> None:
        with path.open("wb") as file:
            header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(rows.shape)}
            np.lib.format.write_array_header_1_0(file, header)
            for piece in rows.split(1 + _NUMBERS_A_PIECE // rows.shape[1]):
                file.write(_finite(convert(piece)).tobytes())
                trainer.meter.advance()

    ids = marked(owned.keys[owned.spans[kind]], number)
    send_file(folder, files.rows_file(f"{what}-ids", number, trainer.link.rank), partial(np.save, arr=ids))
    send_file(folder, files.rows_file(what, number, trainer.link.rank), write)
