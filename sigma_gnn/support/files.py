"""Output that appears whole or not at all, and never replaces what somebody else wrote."""

import ctypes
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from rich import filesize

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.support import progress
from sigma_gnn.support.locks import remove_abandoned, workspace
from sigma_gnn.support.remote.paths import StorePath
from sigma_gnn.support.signals import signals_deferred

#: Marks a folder as ours, and lists the files that we wrote there with their sizes.
MANIFEST_NAME = ".sigma-gnn"
_MANIFEST_VERSION = 1
WORKSPACE_MARK = ".sigma-gnn-partial-"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def require_free_disk(folder: Path, needed_bytes: int) -> None:
    """Fail unless the disk that holds `folder`, which need not exist yet, has this much room."""
    if isinstance(folder, StorePath):
        return
    existing = nearest_existing(Path(folder).absolute())
    free = shutil.disk_usage(existing).free
    if free < needed_bytes:
        raise SigmaError(
            f"Not enough disk space for {folder}: it needs {filesize.decimal(needed_bytes)}, and "
            f"{filesize.decimal(free)} is free. Free some space, or choose a folder on another disk."
        )


def require_known_version(stored: Mapping[str, Any], newest: int, source: Path) -> None:
    """Fail where a file's `format_version` is one that this release cannot read."""
    version = stored.get("format_version")
    if not isinstance(version, int) or version > newest:
        raise InputError(
            f"{source} has format version {version!r}, and this sigma-gnn reads up to {newest}. "
            "Upgrade sigma-gnn."
        )


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a path to write. It takes the place of `path` when the block ends without an error."""
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}{path.suffix}")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomic_file(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def read_manifest(folder: Path, kind: str) -> dict[str, int] | None:
    """The size of each file that we wrote in a folder of this kind; None for any other folder."""
    path = folder / MANIFEST_NAME
    try:
        manifest = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("kind") != kind:
        return None
    require_known_version(manifest, _MANIFEST_VERSION, path)
    files = manifest.get("files")
    if not isinstance(files, dict) or any(_leaves_folder(name) for name in files):
        return None
    return files


def check_output_folder(
    target: Path, kind: str, *, beside_others: bool = False, names: Iterable[str] = ()
) -> None:
    """Fail unless `output_folder` may write here: the folder is new, empty, or ours and of this kind.

    `names` are files that will be written, so that a clash with somebody else's shows before the work.
    """
    folder = Path(os.path.realpath(target))
    existing = nearest_existing(folder)
    if not existing.is_dir():
        raise in_the_way(existing, target)
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {target}: {existing} is read-only. Choose another output folder.")
    ours = read_manifest(folder, kind)
    for name in names:
        if os.path.lexists(folder / name) and name not in (ours or ()):
            raise not_ours(folder / name)
    if existing != folder or ours is not None:
        return
    present = [name for name in os.listdir(folder) if WORKSPACE_MARK not in name and name != "lost+found"]
    if present and (not beside_others or MANIFEST_NAME in present):
        raise not_empty(target, kind)


@contextmanager
def output_folder(target: Path, kind: str, *, beside_others: bool = False) -> Iterator[Path]:
    """Yield an empty folder to fill. It takes the place of `target` when the block ends without an error.

    Files that others added to an earlier output stay. With `beside_others`, the folder may be
    anybody's, as long as no file in it would be replaced. What a killed run left is cleared away.
    """
    check_output_folder(target, kind, beside_others=beside_others)
    folder = Path(os.path.realpath(target))
    folder.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{folder.name[:40]}{WORKSPACE_MARK}"
    for home in (folder.parent, folder):
        remove_abandoned(home, prefix)
    with workspace(
        folder if folder.exists() and not _can_be_renamed(folder) else folder.parent, prefix
    ) as staged:
        yield staged
        sizes = {name: (staged / name).lstat().st_size for name in files_in(staged)}
        _write_manifest(staged, kind, sizes)
        check_output_folder(target, kind, beside_others=beside_others)
        with signals_deferred():
            _publish(staged, folder, kind, sizes)


def _publish(staged: Path, folder: Path, kind: str, sizes: dict[str, int]) -> None:
    if not folder.exists():
        staged.rename(folder)
        return
    present = files_in(folder)
    earlier = read_manifest(folder, kind) or {}
    added = sorted(present - earlier.keys())
    if clashes := [name for name in added if name in sizes] or _blocked(folder, sizes, earlier):
        raise not_ours(folder / clashes[0])
    shutil.copymode(folder, staged)
    if not added and _can_be_renamed(folder) and _exchange(staged, folder):
        return
    _swap_files(staged, folder, kind, {name: earlier[name] for name in present & earlier.keys()}, sizes)
    if added:
        progress.note(f"kept {len(added)} other file(s) in {folder}, such as {added[0]}")


def in_the_way(file: Path, target: Path) -> InputError:
    return InputError(f"Cannot write to {target}: {file} is a file. Choose another output folder.")


def not_empty(target: Path, kind: str) -> InputError:
    return InputError(
        f"{target} is not empty, and does not hold {kind} written by sigma-gnn, so it is left alone. "
        "Choose a new or empty folder, or remove this one."
    )


def not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} was not written by sigma-gnn, so it is not replaced. "
        "Remove it, or choose another output folder."
    )


def _blocked(folder: Path, names: Mapping[str, int], earlier: Mapping[str, int]) -> list[str]:
    """Others' folders where we need a file, and their files and links where we need a folder."""
    parents = {str(parent) for name in names for parent in PurePosixPath(name).parents} - {".", *earlier}
    return [name for name in names if (folder / name).is_dir()] + [
        name for name in sorted(parents) if (folder / name).is_symlink() or (folder / name).is_file()
    ]


def _swap_files(
    staged: Path, folder: Path, kind: str, earlier: dict[str, int], sizes: dict[str, int]
) -> None:
    """Replace our files by renaming each. JSON files go first and come last, so no mixture is ever read."""
    _write_manifest(folder, kind, earlier | sizes)
    for index, name in enumerate(sorted(earlier, key=lambda name: not name.endswith(".json"))):
        (folder / name).rename(staged / f"{WORKSPACE_MARK}old{index}")
        with suppress(OSError):
            for parent in PurePosixPath(name).parents[:-1]:
                (folder / parent).rmdir()
    for name in [*sorted(sizes, key=lambda name: name.endswith(".json")), MANIFEST_NAME]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (staged / name).replace(folder / name)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False where the system or the file system cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    paths = (_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second))
    return rename is not None and rename(*paths, _RENAME_EXCHANGE) == 0


def _can_be_renamed(folder: Path) -> bool:
    if os.path.ismount(folder) or not os.access(folder.parent, os.W_OK):
        return False
    try:
        return not Path.cwd().is_relative_to(folder)
    except FileNotFoundError:
        return True


def manifest_text(kind: str, sizes: Mapping[str, int]) -> str:
    manifest = {"format_version": _MANIFEST_VERSION, "kind": kind, "files": dict(sorted(sizes.items()))}
    return json.dumps(manifest, indent=1)


def _write_manifest(folder: Path, kind: str, sizes: Mapping[str, int]) -> None:
    write_atomically(folder / MANIFEST_NAME, manifest_text(kind, sizes))


def files_in(folder: Path) -> set[str]:
    """Every file and link under a folder, relative to it, without our own bookkeeping."""
    found = set()
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if WORKSPACE_MARK not in name]
        files = [name for name in files if WORKSPACE_MARK not in name]
        links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
        found |= {os.path.relpath(os.path.join(parent, name), folder) for name in files + links}
    return found - {MANIFEST_NAME}


def _leaves_folder(name: str) -> bool:
    return name.startswith("/") or ".." in PurePosixPath(name).parts


def nearest_existing(path: Path) -> Path:
    return next(candidate for candidate in (path, *path.parents) if candidate.exists())
