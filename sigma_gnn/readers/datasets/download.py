"""Fetching a data set's files. Each appears whole or not at all."""

import errno
import os
import re
import shutil
import zipfile
from pathlib import Path
from typing import IO

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.graph.scratch import give_name, nameless_file
from sigma_gnn.readers.datasets.catalog import Dataset
from sigma_gnn.support import progress
from sigma_gnn.support.files import atomic_file

_TIMEOUT_SECONDS = 20


class _Meter:
    """Passes pooch's progress on, and stops a download that the disk cannot hold."""

    def __init__(self, phase: progress.Phase, folder: Path) -> None:
        self._phase, self._folder = phase, folder

    @property
    def total(self) -> float:
        return self._phase.total or 0

    @total.setter
    def total(self, size: int) -> None:
        if size > shutil.disk_usage(self._folder).free:
            raise OSError(errno.ENOSPC, f"there is no space for its {size / 1e6:,.0f} MB", str(self._folder))
        self._phase.total = size or None

    def update(self, size: int) -> None:
        self._phase.advance(size)

    def reset(self) -> None:
        self._phase.done = 0

    def close(self) -> None:
        """The phase ends by itself."""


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
            raise SigmaError(
                f"{name} could not be downloaded: {error}. "
                f"Get the following yourself, put it in {folder}, and run again:{listing}"
            ) from error


def _without_password(address: str) -> str:
    return re.sub(r"//[^/]*@", "//", address, count=1)


def _fetch(url: str, target: Path) -> None:
    import pooch
    import requests

    target.parent.mkdir(parents=True, exist_ok=True)
    # A nameless file, so that even a kill during the transfer leaves nothing.
    with (
        progress.phase(f"downloading {target.name}") as phase,
        nameless_file(target.parent) as file,
    ):
        fetch = pooch.HTTPDownloader(
            _Meter(phase, target.parent), chunk_size=1 << 18, timeout=_TIMEOUT_SECONDS
        )
        try:
            fetch(url, file, None)
        except requests.HTTPError as error:
            status = getattr(error.response, "status_code", "with an error")
            raise ConnectionError(f"the server answered {status}") from error
        except requests.exceptions.ChunkedEncodingError as error:
            raise ConnectionError("the transfer broke off") from error
        except requests.RequestException as error:
            raise ConnectionError(f"the server cannot be reached ({type(error).__name__})") from error
        _check_kind(file, target)
        _keep(file, target)


def _check_kind(file: IO[bytes], target: Path) -> None:
    """A proxy or a captive portal may answer with a page of its own."""
    file.seek(0)
    start = file.read(64).lstrip()
    if not (zipfile.is_zipfile(file) if target.suffix == ".zip" else start[:1] not in (b"", b"<")):
        raise ConnectionError(f"the server sent something other than {target.name}")


def _keep(file: IO[bytes], target: Path) -> None:
    file.seek(0)
    os.fsync(file.fileno())
    if not give_name(file.fileno(), target):
        with atomic_file(target) as draft, draft.open("wb") as copy:
            shutil.copyfileobj(file, copy)
