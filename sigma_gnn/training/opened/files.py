"""Where a script's rank finds its parts: in the folder, or where the launcher has put them."""

import os
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.support.config import Config
from sigma_gnn.training.launcher.inputs import Shards, open_shards

#: Under the launcher, the path of a `ShardFiles`.
SHARDS_VARIABLE = "SIGMA_GNN_SHARDS"


class ShardFiles(Config):
    config_path: Path
    system: str
    type_sizes: dict[str, tuple[int, ...]]
    edge_sizes: dict[str, tuple[int, ...]]
    # Those that this host can have, by their keys in DGL's JSON, and `orig_nids` and `orig_eids`.
    part_files: dict[int, dict[str, Path]]

    @classmethod
    def of(cls, shards: Shards, part_files: dict[int, dict]) -> "ShardFiles":
        sizes = {"type_sizes": shards.type_sizes, "edge_sizes": shards.edge_sizes}
        return cls(
            config_path=shards.layout.config_path, system=shards.system, part_files=part_files, **sizes
        )

    @property
    def num_parts(self) -> int:
        return len(next(iter(self.type_sizes.values())))

    def of_part(self, part: int) -> dict[str, Path]:
        for path in (path for path in self.part_files[part].values() if not path.is_file()):
            raise InputError(f"{path} is missing on this host. Copy it there, or partition again.")
        return self.part_files[part]


def find_files(folder: Path | None) -> ShardFiles:
    """A host to which the launcher has copied its parts does not have the folder itself."""
    if (described := os.environ.get(SHARDS_VARIABLE)) is not None:
        files = ShardFiles.model_validate_json(Path(described).read_bytes())
        if folder is None or folder.absolute() in (files.config_path, *files.config_path.parents[:2]):
            return files
        if not folder.exists() and folder.name in (part.name for part in files.config_path.parents[:2]):
            return files
    if folder is None:
        raise InputError("open_shards needs the folder of shards, unless `sigma-gnn train --script` runs it.")
    shards = open_shards(folder, must_be_whole=False)
    if shards.layout.is_graphbolt:
        raise InputError("only DGL can read GraphBolt's shards. Partition again without --graphbolt.")
    return ShardFiles.of(shards, {part: shards.named_files(part, True) for part in range(shards.num_parts)})
