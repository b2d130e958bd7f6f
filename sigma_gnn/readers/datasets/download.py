"""Fetching a data set's files. Each appears whole or not at all, and a broken transfer is continued."""

import errno
import json
import os
import re
import shutil
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from rich import filesize

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.readers.datasets.catalog import Dataset
from sigma_gnn.support import progress

if TYPE_CHECKING:
    from requests import Response

_FORMAT_VERSION = 1
_TIMEOUT_SECONDS = 20
# Before each new try. A try that gets further than any before it starts them again.
_PAUSE_SECONDS = (1, 2, 4, 8, 16)
_LONGEST_PAUSE_SECONDS = 120
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_CHUNK_BYTES = 1 << 16


class _SetbackError(ConnectionError):
    """A failure that another try may get past. `pause` is the wait that the server asked for."""

    def __init__(self, text: str, pause: float = 0) -> None:
        super().__init__(text)
        self.pause = min(pause, _LONGEST_PAUSE_SECONDS)


def download(name: str, dataset: Dataset, folder: Path) -> None:
    """Fetch those of the files that are not in `folder` yet, from $SIGMA_GNN_MIRROR where that is set."""
    address = (os.environ.get("SIGMA_GNN_MIRROR") or dataset.address).rstrip("/")
    missing = [file for file in dataset.files if not (folder / file).is_file()]
    for index, file in enumerate(missing):
        try:
            _fetch(f"{address}/{file}", folder / file)
        except OSError as error:
            if error.errno is not None:
                raise InputError(
                    f"{name} cannot be downloaded into {folder}: {error.strerror}. "
                    "Choose another folder with --data-dir."
                ) from error
            listing = "".join(f"\n  {_without_password(address)}/{file}" for file in missing[index:])
            kept = _draft_path(folder / file).exists()
            remedy = "Run again to go on from where it stopped. Or get" if kept else "Get"
            raise SigmaError(
                f"{name} could not be downloaded: {error}. "
                f"{remedy} the following yourself, put it in {folder}, and run again:{listing}"
            ) from error


def _without_password(address: str) -> str:
    return re.sub(r"//[^/]*@", "//", address, count=1)


def _draft_path(target: Path) -> Path:
    return target.with_name(f".{target.name}.partial")


class _Draft:
    """The start of a file, and beside it a note of the server's version that it is the start of."""

    def __init__(self, url: str, target: Path, file: IO[bytes]) -> None:
        self.url, self.file, self.path = url, file, _draft_path(target)
        self._note = self.path.with_name(f"{self.path.name}.json")
        # The server's ETag or date, and the whole length. Without both, a transfer cannot be continued.
        self.version: str | None = None
        self.total: int | None = None
        with suppress(OSError, ValueError, LookupError, TypeError):
            note = json.loads(self._note.read_bytes())
            if (note["format_version"], note["url"]) == (_FORMAT_VERSION, _without_password(url)):
                self.version, self.total = str(note["version"]), int(note["total"])

    @property
    def size(self) -> int:
        return self.file.seek(0, os.SEEK_END)

    @property
    def continuable(self) -> bool:
        return bool(self.version and self.total and 0 < self.size <= self.total)

    def begin(self, version: str | None, total: int | None) -> None:
        self.file.truncate(0)
        self.version, self.total = version, total
        self._note.unlink(missing_ok=True)
        if version and total:
            note = {"url": _without_password(self.url), "version": version, "total": total}
            self._note.write_text(json.dumps({"format_version": _FORMAT_VERSION, **note}))

    def finish(self, target: Path) -> None:
        self.file.flush()
        os.fsync(self.file.fileno())
        self._note.unlink(missing_ok=True)
        self.path.replace(target)

    def discard(self) -> None:
        self._note.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)


def _fetch(url: str, target: Path) -> None:
    from sigma_gnn.support.locks import taking_turns

    target.parent.mkdir(parents=True, exist_ok=True)
    with (
        progress.phase(f"downloading {target.name}") as phase,
        taking_turns(target.with_name(".download.lock")),
        _draft_path(target).open("a+b") as file,
    ):
        draft = _Draft(url, target, file)
        if target.is_file():
            draft.discard()
            return
        try:
            _transfer_patiently(draft, phase)
        except BaseException:
            if not draft.continuable:
                draft.discard()
            raise
        if not _is_of_its_kind(file, target):
            draft.discard()
            raise ConnectionError(f"the server sent something other than {target.name}")
        draft.finish(target)


def _transfer_patiently(draft: _Draft, phase: progress.Phase) -> None:
    import requests

    furthest, pauses, answered = draft.size, iter(_PAUSE_SECONDS), False
    while True:
        try:
            return _transfer(draft, phase)
        except _SetbackError as error:
            setback, answered = error, True
        except requests.RequestException as error:
            setback = _SetbackError(f"the server cannot be reached ({type(error).__name__})")
            if not answered:  # most likely there is no network, and waiting would only hide the remedy
                raise setback from error
        if draft.size > furthest and draft.continuable:
            furthest, pauses = draft.size, iter(_PAUSE_SECONDS)
        if (pause := next(pauses, None)) is None:
            raise setback
        seconds = max(pause, setback.pause)
        progress.note(f"{setback}; trying again in {seconds:g} s")
        time.sleep(seconds)


def _transfer(draft: _Draft, phase: progress.Phase) -> None:
    """One request, for the rest of the file if the server's is unchanged, else for all of it."""
    import requests

    headers, start = {"Accept-Encoding": "identity"}, 0
    if draft.continuable:
        start = draft.size - 1  # so that the range is not empty even where nothing is missing
        headers |= {"Range": f"bytes={start}-", "If-Range": str(draft.version)}
    with requests.get(draft.url, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS) as response:
        _prepare_for(response, draft, start)
        _check_space(draft)
        phase.total, phase.done = draft.total, draft.size
        try:
            for chunk in response.iter_content(_CHUNK_BYTES):
                phase.advance(draft.file.write(chunk))
                draft.file.flush()
        except requests.RequestException as error:
            raise _SetbackError("the transfer broke off") from error
    if draft.total is not None and draft.size != draft.total:
        raise _SetbackError("the transfer broke off")


def _prepare_for(response: "Response", draft: _Draft, start: int) -> None:
    """Cut the draft back to where the response's bytes belong."""
    status, headers = response.status_code, response.headers
    # A weak ETag does not promise equal bytes.
    tag = headers.get("ETag", "W/")
    version = headers.get("Last-Modified") if tag.startswith("W/") else tag
    if status == 200:
        length, plain = headers.get("Content-Length", ""), "Content-Encoding" not in headers
        draft.begin(version, int(length) if plain and length.isdecimal() else None)
    elif status in (206, 416):
        # Some servers obey Range and ignore If-Range.
        fits = re.fullmatch(rf"bytes {start}-\d+/{draft.total}", headers.get("Content-Range", ""))
        if not fits or version not in (None, draft.version):
            draft.begin(None, None)
            raise _SetbackError("the file has changed on the server")
        draft.file.truncate(start)
    elif status in _PASSING_STATUSES:
        asked = headers.get("Retry-After", "")
        raise _SetbackError(f"the server answered {status}", int(asked) if asked.isdecimal() else 0)
    else:
        raise ConnectionError(f"the server answered {status}")


def _check_space(draft: _Draft) -> None:
    folder = draft.path.parent
    if draft.total and draft.total - draft.size > shutil.disk_usage(folder).free:
        raise OSError(errno.ENOSPC, f"there is no space for its {filesize.decimal(draft.total)}", str(folder))


def _is_of_its_kind(file: IO[bytes], target: Path) -> bool:
    """A proxy or a captive portal may answer with a page of its own."""
    file.seek(0)
    start = file.read(64).lstrip()
    return zipfile.is_zipfile(file) if target.suffix == ".zip" else start[:1] not in (b"", b"<")
