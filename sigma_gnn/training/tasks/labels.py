"""Labels as they are stored, read for each kind of task. Needs only NumPy."""

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.training.problem import Kind, Labels


def read_labels(stored: np.ndarray, kind: Kind, spec: Labels) -> np.ndarray:
    """From a row a vertex to class numbers with -1 for none, or to rows of floats with NaN for none."""
    values = as_numbers(stored)
    if kind == "classify":
        return np.nan_to_num(values[:, 0], nan=-1).astype(np.int64).clip(min=-1)
    if kind == "multilabel":
        return np.where(values < 0, np.nan, values).astype(np.float32)
    if not spec.are_numbered:
        return values.astype(np.float64)
    return np.where(values < 0, np.nan, np.array(spec.names, np.float64)[values] if spec.names else values)


def is_labelled(labels: np.ndarray) -> np.ndarray:
    return labels >= 0 if labels.ndim == 1 else ~np.isnan(labels).all(axis=1)
