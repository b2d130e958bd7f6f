"""Whether labels are classes, tags or numbers, and what the training vertices' are like."""

import math
from collections.abc import Iterator

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.parts import as_matrix
from sigma_gnn.training.launcher.inputs import LABEL_KEYS, Shards
from sigma_gnn.training.problem import Kind, Labels
from sigma_gnn.training.survey.moments import Moments
from sigma_gnn.training.tasks.labels import is_labelled, read_labels

_MOST_CLASSES = 1 << 20
#: More whole numbers than these are as often a count or an age.
_MOST_CLASSES_UNASKED = 50


class _Stored:
    """One type's labels in all parts."""

    def __init__(self, shards: Shards, kind: str) -> None:
        self.shards, self.kind, self.root = shards, kind, shards.layout.root
        data = shards.vertex_data(0, kind)
        self.key = next(key for key in LABEL_KEYS if key in data)
        self.width, self.is_float = math.prod(data[self.key].shape[1:]), data[self.key].dtype.kind not in "iu"
        self.names = shards.describes(kind).get("class_names")
        #: Those that occur, as far as it takes to tell what they are.
        self.values = np.empty(0)
        for rows in self:
            self.values = np.unique(np.concatenate([self.values, np.unique(rows[~np.isnan(rows)])]))
            self.values = np.delete(self.values, slice(_MOST_CLASSES + 1, -1))
        self.are_whole = bool((self.values == np.floor(self.values)).all())

    def __iter__(self) -> Iterator[np.ndarray]:
        for part in range(self.shards.num_parts):
            stored = self.shards.vertex_data(part, self.kind)[self.key]
            yield as_numbers(as_matrix(stored, stored.read()))

    @property
    def are_flags(self) -> bool:
        return self.width > 1 and {*self.values[:4].tolist()} <= {-1, 0, 1}

    def named_numbers(self) -> np.ndarray | None:
        """Where each class's name is a number."""
        try:
            numbers = np.array(self.names or ["none"], np.float64)
        except ValueError:
            return None
        return np.sort(numbers) if np.isfinite(numbers).all() else None

    def were_read_as_numbers(self) -> bool:
        """As by --labels-as numbers."""
        phrases = (self.shards.layout.record() or {}).get("input", {}).get("read", ())
        return self.is_float and any(": targets " in phrase for phrase in phrases)


def _detected(stored: _Stored) -> Kind:
    if stored.are_flags:
        return "multilabel"
    if stored.width > 1 or not stored.are_whole or stored.were_read_as_numbers():
        return "regress"
    numbers = stored.named_numbers() if stored.names else stored.values
    if numbers is None:
        return "classify"
    numbers = (
        numbers[1:] if len(numbers) and numbers[0] < 0 and not stored.names else numbers
    )  # it means none
    if len(numbers) <= 2 or (
        0 <= numbers[0] <= 1 and numbers[-1] < min(2 * len(numbers), _MOST_CLASSES_UNASKED + 1)
    ):
        return "classify"
    raise InputError(
        f"the labels in {stored.root} are {len(numbers):,} different numbers from {numbers[0]:g} to "
        f"{numbers[-1]:g}, and could be either of these. Pass one, or set `task`:\n"
        "  --task classify   each number is a class\n"
        "  --task regress    they are amounts, such as counts or ages"
    )


def _described(stored: _Stored, kind: Kind) -> Labels:
    root, highest = stored.root, stored.values.max(initial=0)
    spec = Labels(vertex_type=stored.kind, key=stored.key, width=stored.width, names=stored.names)
    if kind == "classify":
        if stored.width > 1 or not stored.are_whole or highest >= _MOST_CLASSES:
            other = "multilabel" if stored.are_flags else "regress"
            raise InputError(
                f"the labels in {root} are not one class number a vertex, from 0 to {_MOST_CLASSES - 1}. "
                f"Pass --task {other}, or partition again with --labels-as classes."
            )
        return spec.model_copy(update={"width": int(highest) + 1})
    if kind == "multilabel":
        if not stored.are_flags:
            raise InputError(
                f"the labels in {root} are not a 0 or a 1 for each of several tags. "
                "Leave out the task, or partition again with --labels-as tags."
            )
        return spec
    if stored.names and stored.named_numbers() is None:
        raise InputError(
            f"the labels in {root} are names, such as {stored.names[0]!r}. Pass --task classify."
        )
    are_numbered = not stored.is_float and stored.width == 1 and stored.values.min(initial=0) >= -1
    return spec.model_copy(update={"are_numbered": are_numbered})


def survey_labels(shards: Shards, vertex_type: str, config: TrainingConfig) -> tuple[Kind, Labels, bool]:
    """The task, its labels, and whether any of them are for validation."""
    stored = _Stored(shards, vertex_type)
    kind = _detected(stored) if config.task == "auto" else config.task
    spec, root = _described(stored, kind), stored.root
    moments, counts, validates, total = Moments(stored.width), np.zeros(spec.width), False, 0
    for part, rows in enumerate(stored):
        labels, (training, validation, _) = (
            read_labels(rows, kind, spec),
            (shards.mask(part, vertex_type, split) for split in ("train", "val", "test")),
        )
        if training is None:
            raise InputError(
                f"the shards in {root} have no training split (vertex data named train_mask). "
                "Partition again with --split FILE."
            )
        if not is_labelled(labels[training]).all():
            raise InputError(f"a training vertex in {root} has no label. Take it out of the --split.")
        validates |= validation is not None and bool(is_labelled(labels[validation]).any())
        total += int(training.sum())
        if kind == "classify":
            counts += np.bincount(labels[training], minlength=spec.width)
        else:
            moments.add(labels[training])
    if not total:
        raise InputError(f"{root} has no training vertex. Partition again with a --split that has some.")
    if np.count_nonzero(counts) == 1 < total:
        raise InputError(
            f"all training vertices in {root} have one class, which teaches nothing. Partition again from "
            "labels of two classes or more; a negative number means unlabelled."
        )
    means, deviations = (tuple((counts / total).tolist()), ()) if kind == "classify" else moments.result()
    if not np.isfinite([*means, *deviations]).all():
        raise InputError(f"some labels in {root} are infinite, or too large to square. Check them.")
    found = {"means": means, "deviations": deviations if kind == "regress" else (), "num_training": total}
    spec = spec.model_copy(update=found)
    return kind, spec.model_copy(update={"weights": _weights(spec, kind, config)}), validates


def _weights(spec: Labels, kind: Kind, config: TrainingConfig) -> tuple[float, ...]:
    """Those of classes are scaled so that a training vertex weighs 1 on average."""
    given, shares = config.class_weights, np.array(spec.means)
    if given == "none" or kind == "regress":
        return ()
    names = list(spec.names or map(str, range(spec.width)))
    if given == "balanced":
        weights = (1 if kind == "classify" else 1 - shares) / np.where(shares > 0, shares, 1)
    elif isinstance(given, dict):
        for name in given.keys() - {*names}:
            raise InputError(
                f"class_weights names {name!r}, which is no class. {suggestion(name, names[:100])}"
            )
        weights = np.array([given.get(name, 1.0) for name in names])
    elif len(weights := np.array(given)) != len(names):
        raise InputError(
            f"class_weights has {len(weights)} numbers for {len(names)} classes. Give one for each."
        )
    weights = weights[: spec.width]
    if not weights @ shares > 0:
        raise InputError("class_weights gives every training vertex the weight 0. Raise one of them.")
    return tuple((weights / (weights @ shares) if kind == "classify" else weights).tolist())
