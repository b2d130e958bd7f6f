"""One use of a trained model, checked in full before anything starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.keys import Links
from sigma_gnn.training.job import LEARNED_TABLE, LINKS_FILE, MODEL_FILE, Request
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.predicting.saved_model import fitted, load_model
from sigma_gnn.training.predicting.vertex_ids import check_original_ids
from sigma_gnn.training.problem import Problem

if TYPE_CHECKING:  # Training's launcher must not wait for the readers.
    from sigma_gnn.training.predicting.learned_rows import LearnedTable

MOST_TOP = 10_000


@dataclass(frozen=True)
class Question:
    """What is asked beside a model's predictions for its vertices."""

    embeddings: bool = False
    pairs: Path | None = None
    links_for: Path | None = None
    top: int | None = None
    relation: str | None = None

    def check(self, problem: Problem) -> None:
        asks_for_links = bool(self.pairs or self.links_for)
        if self.pairs and self.links_for:
            raise InputError(
                "--pairs and --links-for both write predictions.csv. Give one of them at a time."
            )
        if asks_for_links and problem.kind != "link":
            raise InputError("this model predicts labels, not links. Train one with --task link.")
        if problem.kind == "link" and not (asks_for_links or self.embeddings):
            raise InputError(
                "this model predicts links. Give --pairs FILE to score some, --links-for FILE to list each "
                "vertex's best new ones, or --embeddings."
            )
        if self.top is not None and not (
            self.links_for and isinstance(self.top, int) and 1 <= self.top <= MOST_TOP
        ):
            raise InputError(f"--top goes with --links-for, and is a whole number from 1 to {MOST_TOP:,}.")
        if self.relation is not None and not asks_for_links:
            raise InputError("--relation goes with --pairs or --links-for. Give one of them.")


@dataclass(frozen=True)
class Prediction:
    run: Path
    config: TrainingConfig
    problem: Problem
    request: Request
    links: Links | None
    learned: "list[LearnedTable]"

    @classmethod
    def checked(cls, run: Path, shards: Shards, question: Question) -> "Prediction":
        from sigma_gnn.training.predicting.asked_links import read_asked_links
        from sigma_gnn.training.predicting.learned_rows import LearnedTable

        saved = load_model(run, shards)
        question.check(saved.problem)
        if shards.layout.is_graphbolt:
            raise InputError("only DGL can read GraphBolt's shards. Partition again without --graphbolt.")
        problem = fitted(saved, shards)
        check_original_ids(shards)
        path = question.pairs or question.links_for
        return cls(
            run,
            # How the run trained is of no account here.
            saved.config.model_copy(
                update={"engine": "auto", "fetch": "auto", "scheme": "cd-0", "reuse_sums": False}
            ),
            problem,
            Request(
                embeddings=question.embeddings,
                links="score" if question.pairs else "complete" if question.links_for else None,
                top=question.top or Request().top,
            ),
            read_asked_links(path, shards, problem, question.relation, bool(question.pairs))
            if path
            else None,
            [LearnedTable(run / LEARNED_TABLE, shards, kind) for kind in problem.learned_types],
        )

    @property
    def new_vertices(self) -> int:
        """Those that needed a learned row, and had none."""
        return sum(table.num_new for table in self.learned)

    def files_by_part(self, scratch: Path, num_parts: int) -> list[list[Path]]:
        """What each part's host needs."""
        scratch.mkdir(exist_ok=True)
        shared = [self.run / MODEL_FILE]
        if self.links:
            np.save(scratch / LINKS_FILE, np.array(self.links, np.int64))
            shared.append(scratch / LINKS_FILE)
        rows = [table.write(scratch, self.problem.widths(self.config)[0]) for table in self.learned]
        return [[*shared, *(paths[part] for paths in rows)] for part in range(num_parts)]
