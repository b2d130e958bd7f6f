"""Fetching a data set's files. Each appears whole or not at all, and a broken transfer is continued.

A draft is named after the server's version of its file, so that two versions are never joined.
"""

import errno
import hashlib
import os
import re
import shutil
import time
import zipfile
from contextlib import suppress
from pathlib import Path

from rich import filesize

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.readers.datasets.catalog import Dataset
from sigma_gnn.support import progress
from sigma_gnn.support.locks import taking_turns

_TIMEOUT_SECONDS = 20
# Before each new try. A try that gets further than any before it starts them again.
_PAUSE_SECONDS = (1, 2, 4, 8, 16)
_LONGEST_PAUSE_SECONDS = 120
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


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
            folder.mkdir(parents=True, exist_ok=True)
            with progress.phase(f"downloading {file}") as phase, taking_turns(folder / ".download.lock"):
                _fetch(f"{address}/{file}", folder / file, phase)
        except OSError as error:
            if error.errno is not None:
                cause = f"{name} cannot be downloaded into {folder}: {error.strerror}"
                raise InputError(f"{cause}. Choose another folder with --data-dir.") from error
            listing = "".join(f"\n  {re.sub('//[^/]*@', '//', address)}/{file}" for file in missing[index:])
            remedy = "Run again to go on from where it stopped. Or get" if _draft(folder / file)[1] else "Get"
            raise SigmaError(
                f"{name} could not be downloaded: {error}. "
                f"{remedy} the following yourself, put it in {folder}, and run again:{listing}"
            ) from error


def _draft(target: Path) -> tuple[Path | None, int]:
    """The start of a file that an earlier try left, and its size."""
    draft = min(target.parent.glob(f".{target.name}*.partial"), default=None)
    return draft, draft.stat().st_size if draft else 0


def _fetch(url: str, target: Path, phase: progress.Phase) -> None:
    import requests

    furthest, pauses, answered = _draft(target)[1], iter(_PAUSE_SECONDS), False
    while not target.is_file():  # Another run may have been first.
        try:
            _transfer(url, target, phase)
            return
        except _SetbackError as error:
            setback, answered = error, True
        except requests.RequestException as error:
            setback = _SetbackError(f"the server cannot be reached ({type(error).__name__})")
            if not answered:  # most likely there is no network, and waiting would only hide the remedy
                raise setback from error
        if (size := _draft(target)[1]) > furthest:
            furthest, pauses = size, iter(_PAUSE_SECONDS)
        if (pause := next(pauses, None)) is None:
            raise setback
        progress.note(f"{setback}; trying again in {max(pause, setback.pause):g} s")
        time.sleep(max(pause, setback.pause))


def _transfer(url: str, target: Path, phase: progress.Phase) -> None:
    """One request, for the rest of the file. It includes the draft's last byte, so it is never empty."""
    import requests

    earlier, size = _draft(target)
    asked = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={size - 1}-"} if size else {})
    with requests.get(url, headers=asked, stream=True, timeout=_TIMEOUT_SECONDS) as response:
        status, headers = response.status_code, response.headers
        if status not in (200, 206, 416):
            cause, pause = f"the server answered {status}", headers.get("Retry-After", "")
            passing = _SetbackError(cause, int(pause) if pause.isdecimal() else 0)
            raise passing if status in _PASSING_STATUSES else ConnectionError(cause)
        start, length = 0 if status == 200 else size - 1, headers.get("Content-Length", "")
        total = start + int(length) if length.isdecimal() and "Content-Encoding" not in headers else None
        # A weak ETag does not promise equal bytes.
        version = headers.get("Last-Modified") if headers.get("ETag", "W/")[:2] == "W/" else headers["ETag"]
        digest = hashlib.sha256(repr((url.rpartition("@")[2], version, total)).encode()).hexdigest()[:16]
        draft = target.with_name(f".{target.name}.{digest}.partial")
        if earlier and (earlier != draft or status == 416):
            earlier.unlink()
        if status != 200 and not (draft.exists() and version):
            raise _SetbackError("the file has changed on the server")
        if total and total - start > shutil.disk_usage(target.parent).free:
            raise OSError(errno.ENOSPC, f"there is no space for its {filesize.decimal(total)}")
        phase.total, phase.done = total, start
        with draft.open("ab") as file, suppress(requests.RequestException):
            file.truncate(start)
            for chunk in response.iter_content(1 << 16):
                phase.advance(file.write(chunk))
                file.flush()
            os.fsync(file.fileno())
            if total in (None, phase.done):
                return _finish(draft, target)
    if not (version and total):
        draft.unlink()
    raise _SetbackError("the transfer broke off")


def _finish(draft: Path, target: Path) -> None:
    """A proxy or a captive portal may answer with a page of its own."""
    with draft.open("rb") as file:
        fits = zipfile.is_zipfile(file) if target.suffix == ".zip" else file.read(64).lstrip()[:1] not in b"<"
    if not fits:
        draft.unlink()
        raise ConnectionError(f"the server sent something other than {target.name}")
    draft.replace(target)
