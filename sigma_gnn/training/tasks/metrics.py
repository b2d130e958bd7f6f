"""Metrics, as scikit-learn defines them. One that the labels leave undefined is None. Needs only NumPy."""

import numpy as np

Metrics = dict[str, float]


def defined(**metrics: float | np.floating | None) -> Metrics:
    return {name: float(value) for name, value in metrics.items() if value is not None}


def roc_auc(positives: np.ndarray, negatives: np.ndarray) -> float | None:
    """The chance that a positive scores above a negative, where a tie counts half."""
    if not len(positives) or not len(negatives):
        return None
    ordered = np.sort(negatives)
    below = np.searchsorted(ordered, positives, "left") + np.searchsorted(ordered, positives, "right")
    return below.mean() / 2 / len(negatives)


def _f1(right: np.ndarray, predicted: np.ndarray, actual: np.ndarray) -> Metrics:
    """From counts by class. A class that is neither there nor predicted is left out."""
    both = predicted + actual
    if not both.any():
        return {}
    return defined(
        macro_f1=np.mean(2 * right[both > 0] / both[both > 0]), micro_f1=2 * right.sum() / both.sum()
    )


def of_classes(predicted: np.ndarray, odds: np.ndarray | None, labels: np.ndarray) -> Metrics:
    """`odds` are for the second of two classes."""
    is_right, size = predicted == labels, 1 + max(predicted.max(), labels.max())
    counts = (np.bincount(each, minlength=size) for each in (labels[is_right], predicted, labels))
    area = None if odds is None else roc_auc(odds[labels == 1], odds[labels == 0])
    return defined(accuracy=is_right.mean()) | _f1(*counts) | defined(roc_auc=area)


def of_tags(logits: np.ndarray, flags: np.ndarray) -> Metrics:
    """NaN marks a flag that is not known. `accuracy` is the share of vertices with every tag right."""
    has, lacks, is_given = flags == 1, flags == 0, logits > 0
    areas = [roc_auc(own[yes], own[no]) for own, yes, no in zip(logits.T, has.T, lacks.T, strict=True)]
    known = [area for area in areas if area is not None]
    counts = (each.sum(axis=0) for each in (is_given & has, is_given & (has | lacks), has))
    is_wrong = np.where(is_given, lacks, has).any(axis=1)
    return (
        defined(accuracy=1 - is_wrong.mean())
        | _f1(*counts)
        | defined(roc_auc=np.mean(known) if known else None)
    )


def of_numbers(predicted: np.ndarray, targets: np.ndarray) -> Metrics:
    errors = predicted - targets
    return defined(rmse=np.sqrt(np.nanmean(errors**2)), mae=np.nanmean(np.abs(errors)))


def of_ranks(ranks: np.ndarray) -> Metrics:
    return defined(mrr=np.mean(1 / ranks), hits_at_10=np.mean(ranks <= 10))
