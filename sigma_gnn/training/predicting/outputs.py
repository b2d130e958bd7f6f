"""Joining the workers' results into tables under the user's own IDs, a few rows at a time."""

from collections.abc import Iterator, Sequence
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from sigma_gnn.support.spreadsheets import write_csv
from sigma_gnn.training import job as files
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.predicting.vertex_ids import VertexIds
from sigma_gnn.training.problem import Problem

_NUMBERS_AT_A_TIME, _LINKS_AT_A_TIME = 1 << 21, 1 << 16


class Outputs:
    """Reads the workers' files in `inbox`, and writes there too."""

    def __init__(self, shards: Shards, problem: Problem, ranks: int, inbox: Path) -> None:
        self._problem, self._ranks, self._inbox = problem, ranks, inbox
        self._ids = {kind: VertexIds(shards, kind) for kind in shards.type_sizes}

    def _rows(self, what: str, kind: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """IDs with their rows, in the graph's order."""
        ids = self._ids[kind]

        def share(what: str, rank: int) -> np.ndarray:
            return np.load(self._inbox / files.rows_file(what, ids.number, rank), mmap_mode="r")

        shares = [share(f"{what}-ids", rank) for rank in range(self._ranks)]
        stored, starts, like = np.concatenate(shares), np.cumsum([0, *map(len, shares)]), share(what, 0)
        order = ids.graph_order(stored)
        for start in range(0, max(1, len(order)), step := 1 + _NUMBERS_AT_A_TIME // max(32, like.shape[1])):
            places = order[start : start + step]
            ranks, rows = (
                np.searchsorted(starts, places, "right") - 1,
                np.empty((len(places), like.shape[1]), like.dtype),
            )
            for rank in np.unique(ranks).tolist():  # Each mapping goes again, and its pages with it.
                rows[ranks == rank] = share(what, rank)[places[ranks == rank] - starts[rank]]
            yield ids.of_stored(stored[places]), rows

    def _id_column(self, ids: np.ndarray, kinds: Sequence[str]) -> pa.Array:
        """Text, if any of these types has text."""
        is_text = any(self._ids[kind].are_text for kind in kinds)
        return pa.array(ids, pa.string() if ids.dtype == object else pa.int64()).cast(
            pa.string() if is_text else pa.int64()
        )

    def vectors(self, what: str, kinds: Sequence[str], name: str) -> None:
        def tables() -> Iterator[pa.Table]:
            for kind in kinds:
                for ids, rows in self._rows(what, kind):
                    columns = {"type": pa.repeat(kind, len(ids))} if len(self._ids) > 1 else {}
                    vectors = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
                    yield pa.table(columns | {"id": self._id_column(ids, kinds), "embedding": vectors})

        first = next(coming := tables())
        with parquet.ParquetWriter(self._inbox / name, first.schema, use_dictionary=["type"]) as writer:
            for table in chain([first], coming):
                writer.write_table(table)

    def predictions(self, request: files.Request | None) -> None:
        """A training run's classes come without each one's probability."""

        def tables() -> Iterator[pa.Table]:
            if self._problem.labels is None:
                return self._links(request)
            kind = self._problem.labels.vertex_type
            return (
                pa.table({"id": self._id_column(ids, [kind]), **self._predicted(rows, request is not None)})
                for ids, rows in self._rows(files.PREDICTIONS, kind)
            )

        write_csv(self._inbox / files.PREDICTION_TABLES[0], next(tables()).schema, tables, exact_copy=True)

    def _predicted(self, rows: np.ndarray, in_full: bool) -> dict[str, Any]:
        kind, labels = self._problem.kind, self._problem.labels
        assert labels is not None
        if kind == "regress":
            return {f"prediction{f'_{n}' * (labels.width > 1)}": own for n, own in enumerate(rows.T)}
        names = np.array(labels.names[: labels.width], object) if labels.names else np.arange(labels.width)
        if kind == "multilabel":
            tags = list(map(str, names))
            columns = {
                "prediction": pa.array(
                    [";".join(compress(tags, own)) for own in (rows > 0.5).tolist()], pa.string()
                )
            }
        else:
            classes = pa.array(names[rows.argmax(axis=1)], pa.string() if labels.names else pa.int64())
            columns = {"prediction": classes, "confidence": rows.max(axis=1).astype(np.float64).round(4)}
        each = zip(names, rows.T, strict=True) if in_full or kind == "multilabel" else ()
        return columns | {f"probability_{name}": own for name, own in each}

    def _links(self, request: files.Request | None) -> Iterator[pa.Table]:
        path, relations, dtype = (
            self._inbox / files.SCORES_FILE,
            self._problem.relations,
            np.dtype(files.SCORED_LINK),
        )

        def ends(records: np.ndarray, end: str) -> pa.Array:
            of_relations = np.array([getattr(each, end) for each in relations])
            kinds = sorted({getattr(each, end) for each in relations if each.is_predicted})
            places = [np.flatnonzero(of_relations[records["relation"]] == kind) for kind in kinds]
            pieces = (
                self._ids[kind].of_keys(records[end][own]) for kind, own in zip(kinds, places, strict=True)
            )
            joined = pa.concat_arrays([self._id_column(ids, kinds) for ids in pieces])
            return joined.take(np.argsort(np.concatenate(places)))

        for offset in range(0, max(1, path.stat().st_size), _LINKS_AT_A_TIME * dtype.itemsize):
            records = np.fromfile(path, dtype, _LINKS_AT_A_TIME, offset=offset)
            columns = {"source": ends(records, "source")}
            if self._problem.is_typed:
                columns["relation"] = pa.array([each.name for each in relations]).take(
                    records["relation"].copy()
                )
            columns |= {"target": ends(records, "target"), "score": records["score"].copy()}
            if request is None:
                columns["split"] = pa.array(["val", "test"]).take(records["group"].copy())
            elif request.links == "complete":
                columns["rank"] = records["group"].copy()
            yield pa.table(columns)
