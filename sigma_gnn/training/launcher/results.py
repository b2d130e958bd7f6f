"""What the launcher makes of the workers' files once they have all ended well."""

from pathlib import Path

from sigma_gnn.support import progress
from sigma_gnn.training import job as files
from sigma_gnn.training.launcher.plan import Plan
from sigma_gnn.training.predicting.saved_model import describe_model
from sigma_gnn.training.predicting.vertex_ids import has_original_ids

#: The description comes last, so that a model which has one is whole.
RESULTS = (
    *files.PREDICTION_TABLES,
    files.EMBEDDINGS_TABLE,
    files.LEARNED_TABLE,
    files.MODEL_FILE,
    files.DESCRIPTION_FILE,
)


def write_results(plan: Plan, inbox: Path, out: Path) -> None:
    if (problem := plan.problem) is None:
        return
    request = plan.prediction.request if plan.prediction else None
    has_rows = bool(problem.learned_types) and not request and has_original_ids(plan.shards)
    has_predictions = bool(problem.labels or request.links) if request else plan.config.predictions
    if has_rows or has_predictions or request:
        from sigma_gnn.training.predicting.outputs import Outputs

        with progress.phase("writing tables"):
            outputs = Outputs(plan.shards, problem, len(plan.placement.trainers), inbox)
            if has_rows:
                outputs.vectors(files.LEARNED, problem.learned_types, files.LEARNED_TABLE)
            if has_predictions:
                outputs.predictions(request)
            if request and request.embeddings:
                outputs.vectors(files.EMBEDDINGS, list(plan.shards.type_sizes), files.EMBEDDINGS_TABLE)
    if not request:
        kept = [inbox / files.MODEL_FILE, *[inbox / files.LEARNED_TABLE] * has_rows]
        (inbox / files.DESCRIPTION_FILE).write_text(
            describe_model(plan.shards, plan.config, problem, kept), "utf-8"
        )
    for name in RESULTS:
        if (inbox / name).exists():
            (inbox / name).replace(out / name)
