"""An output folder in a store, which has no renaming to make it appear at once.

Everything is first written elsewhere: small files on this machine, and large ones as pieces under a
hidden prefix. Only then does an earlier output go, its JSON files first. The new JSON files come last.
Nothing reads shards without their JSON, so a reader finds them whole or not at all.
"""

import secrets
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from isal.isal_zlib import crc32
from rich import filesize

from sigma_gnn.errors import SigmaError
from sigma_gnn.support import files, progress
from sigma_gnn.support.files import WORKSPACE_MARK
from sigma_gnn.support.locks import remove_abandoned, workspace
from sigma_gnn.support.manifest import MANIFEST_NAME, Manifest, read_manifest
from sigma_gnn.support.remote.paths import StorePath
from sigma_gnn.support.storage.space import explaining_full_disk, scratch_folder
from sigma_gnn.support.tasks import map_tasks
from sigma_gnn.support.threads import parallel_map

_LOCAL_PREFIX = f".upload{WORKSPACE_MARK}"
_SECTIONS_READ_AHEAD = 3
_SECTION_BYTES = 8 << 20


class Draft(NamedTuple):
    """Where an output is written before it takes its place."""

    folder: Path  # on this machine, for any file
    shared: Path  # for the files that tasks fill, through `placed_writes`


class _Pieces(NamedTuple):
    folder: StorePath
    positions: list[int]
    target: StorePath
    size: int


def check_store_folder(target: StorePath, kind: str, beside_others: bool = False) -> None:
    """Fail unless `store_folder` may write here: the folder is new, or ours and of this kind."""
    if target.is_file():
        raise files.in_the_way(target, target)
    remove_abandoned(scratch_folder(), _LOCAL_PREFIX)
    if ours := read_manifest(target, kind):
        files.require_unedited(target, ours)
    elif (present := _present(target)) and (not beside_others or MANIFEST_NAME in present):
        raise files.not_empty(target, kind)


@contextmanager
def hidden_prefix(target: StorePath) -> Iterator[StorePath]:
    prefix = target / f"{WORKSPACE_MARK}{secrets.token_hex(4)}"
    try:
        yield prefix
    finally:
        with suppress(SigmaError):  # The next run clears away what is left.
            prefix.remove_folder()


@contextmanager
def store_folder(target: StorePath, kind: str, beside_others: bool = False) -> Iterator[Draft]:
    """Yield a draft to fill. It takes the place of `target` when the block ends without an error."""
    check_store_folder(target, kind, beside_others)
    for leftover in target.glob(f"{WORKSPACE_MARK}*"):
        leftover.remove_folder()
    with workspace(scratch_folder(), _LOCAL_PREFIX) as local, hidden_prefix(target) as prefix:
        with explaining_full_disk():
            yield Draft(local, prefix)
        pieces = _collect(prefix, target)
        sizes = {name: (local / name).stat().st_size for name in files.files_in(local)}
        check_store_folder(target, kind, beside_others)
        _publish(local, sizes, pieces, target, kind)


def _present(target: StorePath) -> dict[str, int]:
    return {name: size for name, size in target.sizes().items() if WORKSPACE_MARK not in name}


def _collect(prefix: StorePath, target: StorePath) -> dict[str, _Pieces]:
    """The pieces of each file, once it is sure that they make up the whole of it."""
    found: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for piece, size in prefix.sizes().items():
        name, _, position = piece.rpartition("/")
        found[name].append((int(position), size))
    collected = {}
    for name, pieces in found.items():
        positions, sizes = zip(*sorted(pieces), strict=True)
        ends = [position + size for position, size in zip(positions, sizes, strict=True)]
        if [0, *ends[:-1]] != list(positions) or sizes[-1]:
            raise SigmaError(
                f"Pieces of {target / name} have gone from the store. Let only one run write there at a "
                "time, and run again."
            )
        collected[name] = _Pieces(prefix / name, list(positions[:-1]), target / name, positions[-1])
    return collected


def _publish(
    local: Path, local_sizes: dict[str, int], pieces: dict[str, _Pieces], target: StorePath, kind: str
) -> None:
    sizes = local_sizes | {name: file.size for name, file in pieces.items()}
    present, earlier = _present(target), (read_manifest(target, kind) or Manifest(kind, {})).sizes
    for name in sorted(present.keys() & sizes.keys() - earlier.keys()):
        raise files.not_ours(target / name)
    descriptions = sorted(name for name in local_sizes if name.endswith(".json"))
    with progress.phase("filling the store", sum(sizes.values())) as phase:
        _remove(target, present.keys() & earlier.keys())
        # First, so that the next run knows whose files these are if this one is killed.
        (target / MANIFEST_NAME).write_bytes(Manifest(kind, sizes).text().encode())
        try:
            checksums = dict(Manifest.of_files(kind, local, local_sizes).checksums)
            joined = sorted(pieces, key=lambda name: -sizes[name])
            for name, checksum in zip(joined, map_tasks(_join, map(pieces.__getitem__, joined)), strict=True):
                checksums[name] = checksum
                phase.advance(sizes[name])
            others = [name for name in local_sizes if name not in descriptions]
            phase.advance(sum(parallel_map(partial(_upload, local, target), others)))
            _require_sizes(target, {name: size for name, size in sizes.items() if name not in descriptions})
            (target / MANIFEST_NAME).write_bytes(Manifest(kind, sizes, checksums).text().encode())
            for name in descriptions:
                _upload(local, target, name)
        except BaseException:
            with suppress(SigmaError):
                _remove(target, _present(target).keys() & sizes.keys())
                (target / MANIFEST_NAME).unlink(missing_ok=True)
            raise


def _remove(target: StorePath, names: Iterable[str]) -> None:
    for name in sorted(names, key=lambda name: not name.endswith(".json")):
        (target / name).unlink(missing_ok=True)


def _join(pieces: _Pieces) -> int:
    """Returns the file's checksum."""
    checksum = 0

    def sections() -> Iterator[bytes]:
        nonlocal checksum
        for section in _read_ahead(pieces):
            checksum = crc32(section, checksum)
            yield section

    pieces.target.upload(sections())
    return checksum


def _read_ahead(pieces: _Pieces) -> Iterator[bytes]:
    """A file's bytes in sections, so that the memory does not follow the size of its pieces."""
    with ThreadPoolExecutor(_SECTIONS_READ_AHEAD, thread_name_prefix="sigma-fetch") as pool:
        coming: deque[Future[bytes]] = deque()
        for start, stop in pairwise([*pieces.positions, pieces.size]):
            for offset in range(0, stop - start, _SECTION_BYTES):
                coming.append(pool.submit(_read_section, pieces.folder / str(start), offset))
                if len(coming) >= _SECTIONS_READ_AHEAD:
                    yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()


def _read_section(piece: StorePath, offset: int) -> bytes:
    with piece.open("rb") as file:
        file.seek(offset)
        return file.read(_SECTION_BYTES)


def _upload(local: Path, target: StorePath, name: str) -> int:
    with (local / name).open("rb") as file:
        (target / name).upload(iter(partial(file.read, _SECTION_BYTES), b""))
        return file.tell()


def _require_sizes(target: StorePath, sizes: dict[str, int]) -> None:
    present = _present(target)
    for name, size in sizes.items():
        if present.get(name) != size:
            raise SigmaError(
                f"{target / name} did not arrive whole: it should have {filesize.decimal(size)}. Let only "
                "one run write there at a time, and run again."
            )
