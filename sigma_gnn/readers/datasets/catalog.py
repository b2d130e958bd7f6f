"""The data sets that have names: where they are published, and where they are kept."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.support.storage.space import cache_folder

if TYPE_CHECKING:
    from sigma_gnn.graph.shapes import Shape


class Dataset(NamedTuple):
    #: The address of the folder that holds `files`.
    address: str
    files: tuple[str, ...]
    #: What other tools call the folder with the unpacked files.
    folders: tuple[str, ...]
    #: A file, among the unpacked ones, whose name no other data set uses.
    own_file: str | None = None


_PLANETOID = "https://raw.githubusercontent.com/kimiyoung/planetoid/master/data"
_PICKLES = ("graph", "x", "y", "tx", "ty", "allx", "ally", "test.index")
_DGL = "https://data.dgl.ai/dataset"
# DGL ends a folder's name with the start of a hash of the address that it came from.
_DGL_SUFFIX = "_" + "[0-9a-f]" * 8
_SNAP = "https://snap.stanford.edu/data"
_OGB = "http://snap.stanford.edu/ogb/data/nodeproppred"

DATASETS = {
    "amazon-computers": Dataset(
        _DGL, ("amazon_co_buy_computer.zip",), ("amazon_co_buy_computer",), "amazon_*computer*.npz"
    ),
    "flickr": Dataset(_DGL, ("flickr.zip",), ()),
    "twitch": Dataset(_SNAP, ("twitch_gamers.zip",), ("twitch_gamers",), "large_twitch_edges.csv"),
    "ogbn-arxiv": Dataset(_OGB, ("arxiv.zip",), ("ogbn_arxiv", "arxiv")),
    "reddit": Dataset(_DGL, ("reddit.zip",), (), "reddit_graph.npz"),
    "ogbn-products": Dataset(_OGB, ("products.zip",), ("ogbn_products", "products")),
    "ogbn-mag": Dataset(_OGB, ("mag.zip",), ("ogbn_mag", "mag")),
}
for _name in ("cora", "citeseer", "pubmed"):
    _files = tuple(f"ind.{_name}.{part}" for part in _PICKLES)
    DATASETS[_name] = Dataset(_PLANETOID, _files, (f"planetoid-{_name}", "planetoid"))
#: Each takes a scale after a colon, and a number of features after another: `reddit-shaped:0.1:16`.
GENERATED_NAMES = ("demo", "reddit-shaped", "products-shaped", "twitch-shaped", "papers-shaped", "mag-shaped")
DATASET_NAMES = (*DATASETS, *GENERATED_NAMES)


def check_dataset_name(text: str) -> tuple[str, "Shape | None"]:
    """The name of a data set, and its shape if it is generated. An unknown name is an error."""
    from sigma_gnn.graph.shapes import SHAPES

    name, colon, scale = str(text).strip().lower().replace("_", "-").partition(":")
    if name not in DATASET_NAMES:
        remedy = "For a path, use --graph." if os.path.exists(text) else suggestion(name, DATASET_NAMES)
        raise InputError(f"There is no data set {text!r}. {remedy}")
    if name in DATASETS:
        if colon:
            raise InputError(f"{name} is a real graph, and takes no scale. These do: {', '.join(SHAPES)}.")
        return name, None
    scale, second_colon, width = scale.partition(":")
    try:
        factor, features = float(scale) if colon else 1.0, int(width) if second_colon else None
    except ValueError:
        raise InputError(f"{text!r} has no scale. Write {name}:0.1, or with 16 features :0.1:16.") from None
    return name, SHAPES[name].scaled(factor).with_features(features)


def data_folder(data_dir: str | os.PathLike[str] | None) -> Path:
    return Path(data_dir or os.environ.get("SIGMA_GNN_DATA") or cache_folder() / "datasets").expanduser()


def dataset_location(name: str, data_dir: str | os.PathLike[str] | None = None) -> Path | None:
    """The file or folder with a data set's files, or where they will be put. None for a generated graph."""
    name, shape = check_dataset_name(name)
    if shape:
        return None
    return find_dataset(name, data_dir) or data_folder(data_dir) / name / DATASETS[name].files[0]


def find_dataset(name: str, data_dir: str | os.PathLike[str] | None) -> Path | None:
    """The data set's files, packed or not, in a folder of its own or directly in `data_dir`."""
    dataset, top = DATASETS[name], data_folder(data_dir)
    names = (name, *dataset.folders)
    own_folders = [top / folder for folder in names]
    own_folders += sorted(path for folder in names for path in top.glob(folder + _DGL_SUFFIX))
    own_folders += [top] * any(top.resolve().match(n + suffix) for n in names for suffix in ("", _DGL_SUFFIX))
    for folder in (*own_folders, top):
        if all((folder / file).is_file() for file in dataset.files):
            return folder / dataset.files[0]
        if dataset.own_file and (found := sorted(folder.glob(dataset.own_file))):
            return found[0]
        if dataset.files[0].endswith(".zip") and folder in own_folders and any(folder.glob("[!.]*")):
            return folder
    return None
