"""From shards and settings to the problem that a run solves, or to the reason why there is none."""

import math

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.shards.description import some_of
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.parts import as_matrix
from sigma_gnn.training.launcher.inputs import FEATURE_KEYS, LABEL_KEYS, Shards, check_whole
from sigma_gnn.training.problem import Features, Problem
from sigma_gnn.training.survey.labels import survey_labels
from sigma_gnn.training.survey.moments import Moments
from sigma_gnn.training.survey.relations import link_relations, plain_relations, relations_with

_NAMES = {"classify": "classes", "multilabel": "tags", "regress": "numbers", "link": "links"}


def read_problem(shards: Shards, config: TrainingConfig) -> Problem:
    check_whole(shards)
    root, targets = shards.layout.root, [config.target] if isinstance(config.target, str) else config.target
    labelled = [kind for kind in shards.type_sizes if shards.vertex_data(0, kind).keys() & {*LABEL_KEYS}]
    names_no_type = bool(targets) and not {*(targets or ())} & {*shards.type_sizes}
    has_link_split = bool(relations_with(shards, "train_mask"))
    if config.task == "link" or (
        config.task == "auto" and has_link_split and (names_no_type or not labelled)
    ):
        relations = link_relations(shards, targets)
        problem = Problem(kind="link", features=features_of(shards), relations=relations)
        validated = relations_with(shards, "val_mask")
        validates = any(
            own.is_predicted and (own.name in validated or not own.has_masks) for own in relations
        )
    elif labelled:
        target = _target_type(shards, labelled, list(targets or ()))
        kind, labels, validates = survey_labels(shards, target, config)
        problem = Problem(
            kind=kind, features=features_of(shards), relations=plain_relations(shards), labels=labels
        )
    else:
        system = "" if shards.system == "distdgl" else " on shards for --system distdgl"
        raise InputError(
            f"the shards in {root} have no labels (vertex data named {' or '.join(LABEL_KEYS)}). "
            f"Partition again with --labels FILE, or learn their links with --task link{system}."
        )
    _check_settings(config, problem, validates)
    return _standardized(shards, problem) if config.standardize else problem


def features_of(shards: Shards) -> dict[str, Features | None]:
    found: dict[str, Features | None] = {}
    for kind in shards.type_sizes:
        data = shards.vertex_data(0, kind)
        key = next((key for key in FEATURE_KEYS if key in data), None)
        names = shards.describes(kind).get("feature_names")
        found[kind] = own = (
            Features(key=key, width=math.prod(data[key].shape[1:]), names=names) if key else None
        )
        if own and not own.width:
            raise InputError(
                f"the features in {shards.layout.root} have no columns. Partition again with --features FILE."
            )
    return found


def _target_type(shards: Shards, labelled: list[str], targets: list[str]) -> str:
    if not targets:
        targets = [kind for kind in labelled if "train_mask" in shards.vertex_data(0, kind)] or labelled[:1]
    if len(targets) > 1:
        raise InputError(
            f"a run learns the labels of one type of vertex. Choose with --target: {some_of(targets)}."
        )
    if targets[0] not in labelled:
        raise InputError(
            f"target is {targets[0]!r}, which is no type of vertex with labels. "
            f"{suggestion(targets[0], labelled)} For a relation's links, pass --task link."
        )
    return targets[0]


def _check_settings(config: TrainingConfig, problem: Problem, validates: bool) -> None:
    if config.metric not in ("auto", *problem.metrics):
        raise InputError(
            f"metric is {config.metric}, which these {_NAMES[problem.kind]} do not have. "
            f"Choose from: {', '.join(problem.metrics)}."
        )
    if config.class_weights != "none" and problem.kind in ("regress", "link"):
        raise InputError(f"class_weights is set, but the run learns {_NAMES[problem.kind]}. Leave it out.")
    if config.patience and not validates:
        raise InputError(
            "patience needs a validation split, and the shards have none. Add one, or leave it out."
        )


def _standardized(shards: Shards, problem: Problem) -> Problem:
    """By the training vertices of the labelled type, and by all vertices of any other."""
    scaled = dict(problem.features)
    for kind, features in problem.features.items():
        if features is None:
            continue
        moments, is_target = Moments(features.width), problem.labels and problem.labels.vertex_type == kind
        for part in range(shards.num_parts):
            counted = shards.mask(part, kind, "train") if is_target else shards.counted_once(part, kind)
            stored, done = shards.vertex_data(part, kind)[features.key], 0
            assert counted is not None
            for chunk in stored.chunks():
                moments.add(as_numbers(as_matrix(stored, chunk))[counted[done : done + len(chunk)]])
                done += len(chunk)
        means, deviations = moments.result()
        if not np.isfinite([means, deviations]).all():
            raise InputError(f"the features in {shards.layout.root} are too large to scale. Check them.")
        scaled[kind] = features.model_copy(update={"means": means, "deviations": deviations})
    return problem.model_copy(update={"features": scaled})
