"""Finding the files of DistDGL and DistGNN shards, ours or DGL's own. Quick to import."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.support.remote.paths import as_path
from sigma_gnn.support.versions import require_known_version

#: What the manifest of an output folder calls its contents.
FOLDER_KIND = "shards"
FORMAT_VERSION = 1
#: The key of our own section in DGL's JSON.
OWN_SECTION = "sigma_gnn"
RECORD_NAME = "partition.json"
VERTEX_TYPE, EDGE_TYPE = "_N", "_N:_E:_N"
PART_FILES = {"node_feats": "node_feat.dgl", "edge_feats": "edge_feat.dgl", "part_graph": "graph.dgl"}
GRAPHBOLT_KEY = "part_graph_graphbolt"
#: In the record, the types whose data was left out on request.
OMITTED_KEY = "types_without_their_data"
#: In the record, the data set and the files that the command read.
SOURCE_KEY = "source"
REPLICATION_LIST = "replicationlist.csv"
#: The vertex data of a DistGNN part that describes its replicas.
REPLICA_FIELDS = ("adj", "inner_node", "lf", "orig_id")
ASSIGNMENT_META, ASSIGNMENT_TABLE = "partition_meta.json", "assignment.csv"


def communities_name(num_parts: int) -> str:
    return f"{num_parts}Communities"


def record_name(graph_name: str) -> str:
    """The file that records how shards were made. It gives way to a graph of the same name."""
    return "partition_record.json" if f"{graph_name}.json" == RECORD_NAME else RECORD_NAME


@dataclass(frozen=True)
class PartFiles:
    """The files of one part. Optional ones are None where the layout or the folder has none."""

    graph: Path
    node_feats: Path
    edge_feats: Path | None = None
    orig_nids: Path | None = None
    orig_eids: Path | None = None
    community: Path | None = None

    def all(self) -> list[Path]:
        return [path for path in vars(self).values() if path]


@dataclass(frozen=True)
class Layout:
    """A set of shards, as its JSON describes it. The part files may be missing."""

    system: str
    config_path: Path
    config: Mapping[str, Any]
    #: A file for each part, to read in place of its own graph.
    graph_copies: tuple[Path, ...] = ()

    @property
    def name(self) -> str:
        return str(self.config.get("graph_name") or self.config_path.stem)

    @property
    def num_parts(self) -> int:
        return self.config["num_parts"]

    @property
    def own(self) -> Mapping[str, Any]:
        """Our section of the JSON; empty for shards that another tool wrote."""
        return self.config.get(OWN_SECTION, {})

    @property
    def root(self) -> Path:
        """The output folder: that of the JSON, or the one above `KCommunities`."""
        folder = self.config_path.parent
        return folder.parent if folder.name == communities_name(self.num_parts) else folder

    @property
    def is_graphbolt(self) -> bool:
        """Whether each part's graph is GraphBolt's file, in place of `graph.dgl`."""
        entry = self.config.get("part-0")
        return isinstance(entry, dict) and GRAPHBOLT_KEY in entry and "part_graph" not in entry

    def part(self, index: int) -> PartFiles:
        graph = self._path(index, GRAPHBOLT_KEY if self.is_graphbolt else "part_graph")
        graph = self.graph_copies[index] if self.graph_copies else graph
        node_feats = self._path(index, "node_feats")
        if self.system == "distgnn":
            return PartFiles(graph, node_feats, community=self.config_path.with_name(f"community{index}.txt"))
        mappings = [node_feats.with_name(name) for name in ("orig_nids.dgl", "orig_eids.dgl")]
        orig_nids, orig_eids = (path if self.own or path.exists() else None for path in mappings)
        return PartFiles(graph, node_feats, self._path(index, "edge_feats"), orig_nids, orig_eids)

    def record(self) -> dict[str, Any] | None:
        """How sigma-gnn made these shards: settings, quality, times. None where that is not recorded."""
        path = self.root / record_name(self.name)
        if not self.own or not path.is_file():
            return None
        record = _read_json(path)
        require_known_version(record, FORMAT_VERSION, path)
        return record

    def _path(self, index: int, key: str) -> Path:
        entry = self.config.get(f"part-{index}")
        if not isinstance(entry, dict) or not isinstance(entry.get(key), str):
            raise InputError(f"{self.config_path} lists no {key} for part {index}. Write the shards again.")
        written, folder = Path(entry[key]), self.config_path.parent
        if self.system == "distdgl" and not written.is_absolute():
            return folder / written
        # Libra's paths are those of the machine that wrote them. A copy must never fall back on its
        # original, which may have been rewritten since.
        beside = folder / written.parent.name / written.name
        has_parts = any((folder / f"part{part}").is_dir() for part in (index, *range(self.num_parts)))
        return written if not has_parts and not self.own and written.exists() else beside


def find_layout(path: Path | str) -> Layout:
    """The shards that a JSON file describes, or the one set of them in a folder."""
    path = as_path(path).absolute()
    if not path.exists():
        raise InputError(f"{path} does not exist. Give the folder that `sigma-gnn partition` wrote.")
    if path.suffix == ".dgl" and path.is_file():
        raise InputError(f"{path} is one file of a part. Give the folder that holds all parts.")
    if not path.is_dir():
        return _layout(path, _read_json(path))
    found, unreadable = [], []
    for candidate in sorted([*path.glob("*.json"), *path.glob("*Communities/*.json")]):
        try:
            config = _read_json(candidate)
        except InputError as error:
            unreadable.append(error)
            continue
        if "node_map" in config:
            found.append(_layout(candidate, config))
    if len(found) == 1:
        return found[0]
    if found:
        names = ", ".join(str(layout.config_path.relative_to(path)) for layout in found)
        raise InputError(f"{path} holds several sets of shards ({names}). Give the JSON file of one.")
    if unreadable:
        raise unreadable[0]
    if (path / ASSIGNMENT_META).exists() or (path / ASSIGNMENT_TABLE).exists():
        raise InputError(
            f"{path} holds an assignment, not shards. Write shards from it with "
            "`sigma-gnn partition --assignment`."
        )
    raise InputError(
        f"{path} holds no DistDGL or DistGNN shards: NAME.json or KCommunities/NAME.json is missing. "
        "Give the folder that `sigma-gnn partition` wrote."
    )


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Copy or write it again.") from error
    return content if isinstance(content, dict) else {}


def _is_sound(own: dict[str, Any]) -> bool:
    types = own.get("vertex_types", {})
    if not all(isinstance(each, dict) for each in (types, own.get("renamed", {}))):
        return False
    return all(
        isinstance(kind, dict) and all(_are_names(kind.get(key)) for key in ("class_names", "feature_names"))
        for kind in (own, *types.values())
    )


def _are_names(names: Any) -> bool:
    return names is None or (isinstance(names, list) and all(isinstance(name, str) for name in names))


def _layout(path: Path, config: dict[str, Any]) -> Layout:
    for key, kind in (("num_parts", int), ("num_nodes", int), ("num_edges", int), ("node_map", list | dict)):
        if not isinstance(config.get(key), kind):
            raise InputError(f"{path} does not describe shards: it has no valid {key}. Check the path.")
    for key in ("ntypes", "etypes"):
        if not isinstance(config.get(key, {}), dict):
            raise InputError(f"{path} does not number its {key}. Write the shards again.")
    if not 1 <= config["num_parts"] <= len(config):
        raise InputError(f"{path} does not list its {config['num_parts']} parts. Write the shards again.")
    if OWN_SECTION in config:
        own = config[OWN_SECTION]
        require_known_version(own if isinstance(own, dict) else {}, FORMAT_VERSION, path)
        if not _is_sound(own):
            raise InputError(f"{path} has a damaged section {OWN_SECTION!r}. Copy or write it again.")
    is_vertex_cut = not isinstance(config.get("edge_map"), list | dict) and isinstance(
        config["node_map"], list
    )
    return Layout("distgnn" if is_vertex_cut else "distdgl", path, config)
