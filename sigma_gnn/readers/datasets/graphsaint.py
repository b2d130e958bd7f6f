"""GraphSAINT's folder: adj_full.npz, with any of feats.npy, class_map.json and role.json."""

from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.readers.named_arrays import vertex_data_of
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.typed.building.manifests import read_json
from sigma_gnn.readers.vertex_data.vertex_arrays import as_labels, check_vertices, masks_of_members


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    data = {}
    if (features := path.with_name("feats.npy")).exists():
        data = vertex_data_of({"feat": open_npy(features)}, {"feat": "feat"}, num_vertices, features)
    if (classes := path.with_name("class_map.json")).exists():
        data["label"] = _labels(classes, num_vertices)
    if (roles := path.with_name("role.json")).exists():
        lists = read_json(roles)
        try:
            members = [np.array(lists[key]) for key in ("tr", "va", "te")]
        except (KeyError, ValueError):
            raise InputError(f"{roles} must list vertices under each of tr, va and te. Mend it.") from None
        data |= masks_of_members(members, num_vertices, roles)
    return data


def _labels(path: Path, num_vertices: int) -> Rows:
    """Each vertex has a class number or a list of flags. One that is left out, or null, is unlabelled."""
    classes = {vertex: label for vertex, label in read_json(path).items() if label is not None}
    try:
        vertices = np.fromiter(map(int, classes), np.int64, len(classes))
        given = np.array(list(classes.values()), np.float64)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path} must map vertex numbers to class numbers ({error}). Correct it.") from error
    labels = np.full((num_vertices, *given.shape[1:]), -1.0 if given.ndim == 1 else 0.0)
    labels[check_vertices(vertices, num_vertices, path)] = given
    return as_labels(labels, num_vertices, path)
