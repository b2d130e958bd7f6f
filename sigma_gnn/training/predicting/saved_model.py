"""A run's model as `model.json` describes it, and whether other shards fit it."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from sigma_gnn.errors import InputError
from sigma_gnn.shards.description import some_of
from sigma_gnn.support.config import Config
from sigma_gnn.support.storage.checksums import checksums_of
from sigma_gnn.support.versions import require_known_version
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.job import DESCRIPTION_FILE, MODEL_FILE, SUMMARY_FILE
from sigma_gnn.training.launcher.inputs import Shards, check_whole, open_shards
from sigma_gnn.training.problem import Features, Labels, Problem
from sigma_gnn.training.survey.problem import features_of
from sigma_gnn.training.survey.relations import plain_relations

FORMAT_VERSION = 1
_EDGE_FLAGS = {"simple": "without --keep-edges", "given": "with --keep-edges"}


class SavedModel(Config):
    format_version: int = FORMAT_VERSION
    config: TrainingConfig
    problem: Problem
    # How the shards had a plain graph's edges, where that is known.
    edges: Literal["simple", "given"] | None = None
    # Of the files beside it, by name.
    crc32: dict[str, int] = Field(default_factory=dict)


def describe_model(shards: Shards, config: TrainingConfig, problem: Problem, files: list[Path]) -> str:
    checksums = {path.name: crc for path, crc in zip(files, checksums_of(files), strict=True)}
    saved = SavedModel(config=config, problem=problem, edges=shards.layout.own.get("edges"), crc32=checksums)
    return saved.model_dump_json(indent=1) + "\n"


def load_model(run: Path, shards: Shards) -> SavedModel:
    if not (run / MODEL_FILE).is_file():
        raise InputError(
            f"{run} holds no {MODEL_FILE}. Give --run the --out of a training run that completed."
        )
    path = run / (DESCRIPTION_FILE if (run / DESCRIPTION_FILE).exists() else SUMMARY_FILE)
    try:
        stored = json.loads(path.read_bytes())
        if path.name == SUMMARY_FILE:
            return _of_summary(stored, run, shards)
        require_known_version(stored, FORMAT_VERSION, path)
        saved = SavedModel.model_validate(stored)
    except InputError:
        raise
    except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{run / DESCRIPTION_FILE} is missing or damaged. Copy the whole run again."
        ) from None
    for name, checksum in saved.crc32.items():
        if not (run / name).is_file() or checksums_of([run / name]) != [checksum]:
            raise InputError(
                f"{run / name} is missing, or not as its run wrote it. Copy the whole run again."
            )
    return saved


def _of_summary(summary: dict[str, Any], run: Path, shards: Shards) -> SavedModel:
    """Up to version 2 a run was always GraphSAGE for classes, and only its shards had their names."""
    if summary["format_version"] > 2:
        raise FileNotFoundError
    import torch

    config = TrainingConfig.model_validate(summary["config"])
    try:
        weights = torch.load(run / MODEL_FILE, map_location="cpu", weights_only=True)
    except Exception:  # Torch has no one error for it.
        raise InputError(f"{run / MODEL_FILE} is damaged. Copy it again.") from None
    inputs, classes = (
        weights[f"layers.{n}.fc_neigh.weight"].shape[axis] for n, axis in ((0, 1), (config.layers - 1, 0))
    )
    try:
        original = open_shards(Path(summary["partitions"]))
    except InputError:
        original = shards
    kind = next(iter(original.type_sizes))
    names = original.describes(kind).get("class_names")
    labels = Labels(
        vertex_type=kind, key="label", width=classes, names=names if len(names or ()) == classes else None
    )
    features: dict[str, Features | None] = {kind: Features(key="feat", width=inputs)}
    problem = Problem(
        kind="classify", features=features, relations=plain_relations(original)[:1], labels=labels
    )
    return SavedModel(config=config, problem=problem, edges=original.layout.own.get("edges"))


def fitted(saved: SavedModel, shards: Shards) -> Problem:
    """The model's problem under these shards' names. Without types, the names do not matter."""
    check_whole(shards)
    problem, features, relations = saved.problem, features_of(shards), plain_relations(shards)
    if not problem.is_typed and not shards.is_typed:
        (kind,), (old,), (new,) = features, problem.relations, relations
        renamed = {
            "features": {kind: problem.table},
            "relations": (old.model_copy(update=new.model_dump(include={"name", "source", "target"})),),
            "labels": problem.labels and problem.labels.model_copy(update={"vertex_type": kind}),
        }
        problem = problem.model_copy(update=renamed)
    if differences := _differences(saved, problem, shards, features):
        listed = "".join(f"\n  {line}" for line in differences)
        raise InputError(
            f"the shards in {shards.layout.root} do not fit the model:{listed}\n"
            "Partition the graph as the run's was, or train on these shards."
        )
    keyed = {
        kind: own.model_copy(update={"key": now.key}) if own and (now := features[kind]) else None
        for kind, own in problem.features.items()
    }
    return problem.model_copy(update={"features": keyed})


def _differences(
    saved: SavedModel, problem: Problem, shards: Shards, features: dict[str, Features | None]
) -> list[str]:
    if problem.is_typed != shards.is_typed:
        return [
            f"the model is for a graph {'with' if problem.is_typed else 'without'} types, and this is not one"
        ]
    lines = _lacking("vertex types", [*problem.features], [*features])
    lines += _lacking("relations", [each.name for each in problem.relations], [*shards.edge_sizes])
    for kind, own in problem.features.items():
        now, of = features.get(kind), f" for {kind}" * (len(features) > 1)
        if own and kind in features and own.width != (now.width if now else 0):
            line = f"the model takes {own.width:,} features{of}, and they have {now.width if now else 0:,}"
            remedy = f"`width: {own.width}`" if shards.is_typed else f"--feature-width {own.width}"
            lines.append(
                line + f" (if they are listed by index, give {remedy})" * bool(now and not now.names)
            )
        elif own and now and own.names and now.names and own.names != now.names:
            order = f"the features{of} must be in the order {some_of(own.names)} (--feature-columns)"
            lines += _lacking(f"features{of}", own.names, now.names) or [order]
    if saved.edges and shards.layout.own.get("edges", saved.edges) != saved.edges:
        lines.append(f"the model's were written {_EDGE_FLAGS[saved.edges]}, and these were not")
    return lines


def _lacking(what: str, needed: Any, found: Any) -> list[str]:
    missing, unknown = (sorted({*one} - {*other}) for one, other in ((needed, found), (found, needed)))
    lines = [f"they lack the {what} {some_of(missing)}"] * bool(missing)
    return lines + [f"the model does not know their {what} {some_of(unknown)}"] * bool(unknown)
