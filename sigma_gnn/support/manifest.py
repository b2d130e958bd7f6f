"""The file that marks a folder as ours, and says what we wrote there."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from sigma_gnn.support.remote.paths import StorePath
from sigma_gnn.support.storage.checksums import checksums_of
from sigma_gnn.support.versions import require_known_version

MANIFEST_NAME = ".sigma-gnn"
_VERSION = 1
#: A smaller file is quickly read, and could be edited within one tick of the clock that dates it.
_DATED_FROM_BYTES = 1 << 22


@dataclass(frozen=True)
class Manifest:
    """All by the files' names within the folder."""

    kind: str
    #: None where it is not known, as while a file is being replaced.
    sizes: Mapping[str, int | None]
    checksums: Mapping[str, int] = field(default_factory=dict)
    modified_ns: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of_files(cls, kind: str, folder: Path, names: Iterable[str]) -> "Manifest":
        found = {name: (folder / name).stat() for name in sorted(names)}
        return cls(
            kind,
            {name: status.st_size for name, status in found.items()},
            dict(zip(found, checksums_of([folder / name for name in found]), strict=True)),
            {
                name: status.st_mtime_ns
                for name, status in found.items()
                if status.st_size >= _DATED_FROM_BYTES
            },
        )

    def text(self) -> str:
        manifest = {
            "format_version": _VERSION,
            "kind": self.kind,
            "files": self.sizes,
            "crc32": {name: f"{checksum:08x}" for name, checksum in self.checksums.items()},
            "modified_ns": self.modified_ns,
        }
        return json.dumps(manifest, indent=1, sort_keys=True)

    def present_checksums(self, folder: Path, names: Iterable[str]) -> dict[str, int]:
        """Those of the files as they are now. One with its first size and date is not read."""
        known = {name: self.checksums[name] if self._is_untouched(folder, name) else None for name in names}
        unknown = [name for name, checksum in known.items() if checksum is None]
        read = iter(checksums_of([folder / name for name in unknown]))
        return {name: next(read) if checksum is None else checksum for name, checksum in known.items()}

    def edited(self, folder: Path) -> list[str]:
        """The files that are still there, and no longer as we wrote them."""
        listed = {name: size for name, size in self.sizes.items() if size is not None}
        sizes = {name: (folder / name).stat().st_size for name in listed if (folder / name).is_file()}
        resized = [name for name, size in sizes.items() if size != listed[name]]
        summed = [name for name in sizes if name in self.checksums and name not in resized]
        if isinstance(folder, StorePath):  # Its objects have no date of ours, and are dear to read.
            summed = [name for name in summed if sizes[name] < _DATED_FROM_BYTES]
        present = self.present_checksums(folder, summed)
        return resized + [name for name in summed if present[name] != self.checksums[name]]

    def _is_untouched(self, folder: Path, name: str) -> bool:
        if name not in self.modified_ns or name not in self.checksums:
            return False
        status = (folder / name).stat()
        return (status.st_size, status.st_mtime_ns) == (self.sizes.get(name), self.modified_ns[name])


def read_manifest(folder: Path, kind: str) -> Manifest | None:
    """None for a folder that is not ours, or of another kind."""
    path = folder / MANIFEST_NAME
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(stored, dict) or stored.get("kind") != kind:
        return None
    require_known_version(stored, _VERSION, path)
    try:
        checksums = {name: int(digits, 16) for name, digits in stored.get("crc32", {}).items()}
        # Without checksums, a JSON file was free to be edited, as its paths must be after a move.
        sizes = {
            name: None if name.endswith(".json") and not checksums else size
            for name, size in stored["files"].items()
        }
        manifest = Manifest(kind, sizes, checksums, {**stored.get("modified_ns", {})})
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return None if any(map(_leaves_folder, [*manifest.sizes, *checksums])) else manifest


def _leaves_folder(name: str) -> bool:
    return name.startswith("/") or ".." in PurePosixPath(name).parts
