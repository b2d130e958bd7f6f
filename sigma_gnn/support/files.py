"""Output that appears whole or not at all, and never replaces what somebody else wrote."""

import ctypes
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePosixPath

from rich import filesize

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.support import progress
from sigma_gnn.support.locks import remove_abandoned, workspace
from sigma_gnn.support.manifest import MANIFEST_NAME, Manifest, read_manifest
from sigma_gnn.support.remote.paths import StorePath
from sigma_gnn.support.signals import signals_deferred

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


def check_output_folder(
    target: Path, kind: str, *, beside_others: bool = False, names: Iterable[str] = ()
) -> None:
    """Fail unless `output_folder` may write here: the folder is new, empty, or ours and of this kind.

    `names` are files that will be written, so that a clash with somebody else's shows before the work.
    What killed runs left is cleared away now, so that its space counts as free.
    """
    folder = Path(os.path.realpath(target))
    existing = nearest_existing(folder)
    if not existing.is_dir():
        raise in_the_way(existing, target)
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {target}: {existing} is read-only. Choose another output folder.")
    for home in (folder.parent, folder):
        for owner in {path.name.partition(WORKSPACE_MARK)[0] for path in home.glob(f".*{WORKSPACE_MARK}*")}:
            remove_abandoned(home, owner + WORKSPACE_MARK)
    ours = read_manifest(folder, kind)
    for name in names:
        if os.path.lexists(folder / name) and not (ours and name in ours.sizes):
            raise not_ours(folder / name)
    if ours and not beside_others:
        require_unedited(target, ours)
    if existing != folder or ours is not None:
        return
    present = [name for name in os.listdir(folder) if WORKSPACE_MARK not in name and name != "lost+found"]
    if present and (not beside_others or MANIFEST_NAME in present):
        raise not_empty(target, kind)


@contextmanager
def output_folder(target: Path, kind: str, *, beside_others: bool = False) -> Iterator[Path]:
    """Yield an empty folder to fill. It takes the place of `target` when the block ends without an error.

    Files that others added to an earlier output stay. With `beside_others`, the folder may be
    anybody's, as long as no file in it would be replaced, and edited files are kept under another name.
    """
    check_output_folder(target, kind, beside_others=beside_others)
    folder = Path(os.path.realpath(target))
    folder.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{folder.name[:40]}{WORKSPACE_MARK}"
    with workspace(
        folder if folder.exists() and not _can_be_renamed(folder) else folder.parent, prefix
    ) as staged:
        yield staged
        manifest = Manifest.of_files(kind, staged, files_in(staged))
        write_atomically(staged / MANIFEST_NAME, manifest.text())
        check_output_folder(target, kind, beside_others=beside_others)
        with signals_deferred():
            _publish(staged, folder, manifest, beside_others)


def _publish(staged: Path, folder: Path, manifest: Manifest, keep_edited: bool) -> None:
    if not folder.exists():
        staged.rename(folder)
        return
    earlier, names = (
        read_manifest(folder, manifest.kind) or Manifest(manifest.kind, {}),
        manifest.sizes.keys(),
    )
    clashes = sorted(files_in(folder) & names - earlier.sizes.keys()) or _blocked(
        folder, names, earlier.sizes
    )
    if clashes:
        raise not_ours(folder / clashes[0])
    for name in earlier.edited(folder) if keep_edited else ():
        (folder / name).rename(first_free(folder / f"{name}.edited"))
    present = files_in(folder)
    added = sorted(present - earlier.sizes.keys())
    shutil.copymode(folder, staged)
    if not added and _can_be_renamed(folder) and _exchange(staged, folder):
        return
    _swap_files(staged, folder, manifest.kind, present & earlier.sizes.keys(), names)
    if added:
        progress.note(f"kept {len(added)} other file(s) in {folder}, such as {added[0]}")


def first_free(stem: Path) -> Path:
    """The first of STEM-1, STEM-2 and so on that does not exist."""
    return next(path for number in count(1) if not os.path.lexists(path := Path(f"{stem}-{number}")))


def require_unedited(target: Path, manifest: Manifest) -> None:
    if edited := manifest.edited(target):
        others = f" So have {len(edited) - 1} more." * (len(edited) > 1)
        raise InputError(
            f"{target / edited[0]} has changed since sigma-gnn wrote it, so it is not replaced.{others} "
            "Move or remove what has changed, or choose another output folder."
        )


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


def _blocked(folder: Path, names: Collection[str], earlier: Collection[str]) -> list[str]:
    """Others' folders where we need a file, and their files and links where we need a folder."""
    parents = {str(parent) for name in names for parent in PurePosixPath(name).parents} - {".", *earlier}
    return [name for name in names if (folder / name).is_dir()] + [
        name for name in sorted(parents) if (folder / name).is_symlink() or (folder / name).is_file()
    ]


def _swap_files(
    staged: Path, folder: Path, kind: str, earlier: Collection[str], names: Collection[str]
) -> None:
    """Replace our files by renaming each. JSON files go first and come last, so no mixture is ever read."""
    write_atomically(folder / MANIFEST_NAME, Manifest(kind, dict.fromkeys([*earlier, *names])).text())
    for index, name in enumerate(sorted(earlier, key=lambda name: not name.endswith(".json"))):
        (folder / name).rename(staged / f"{WORKSPACE_MARK}old{index}")
        with suppress(OSError):
            for parent in PurePosixPath(name).parents[:-1]:
                (folder / parent).rmdir()
    for name in [*sorted(names, key=lambda name: name.endswith(".json")), MANIFEST_NAME]:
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


def files_in(folder: Path) -> set[str]:
    """Every file and link under a folder, relative to it, without our own bookkeeping."""
    found = set()
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if WORKSPACE_MARK not in name]
        files = [name for name in files if WORKSPACE_MARK not in name]
        links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
        found |= {os.path.relpath(os.path.join(parent, name), folder) for name in files + links}
    return found - {MANIFEST_NAME}


def nearest_existing(path: Path) -> Path:
    return next(candidate for candidate in (path, *path.parents) if candidate.exists())
