"""The connection to an S3-compatible store, through pyarrow.

Each process finds credentials in its own environment, so none is ever sent to a worker or recorded.
"""

import errno
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from sigma_gnn.errors import InputError, SigmaError

_SECRETS = {
    "access_key": "AWS_ACCESS_KEY_ID",
    "secret_key": "AWS_SECRET_ACCESS_KEY",
    "session_token": "AWS_SESSION_TOKEN",
}
_SHORTEST_SECRET = 6  # anything shorter would be found in ordinary words
_ATTEMPTS, _CONNECT_SECONDS, _REQUEST_SECONDS = 5, 10, 120


def file_system(key: str) -> Any:
    """pyarrow's client for BUCKET/KEY, by the AWS_ variables. Without keys, AWS's SDK looks for some."""
    settings = {option: os.environ.get(name) or None for option, name in _SECRETS.items()}
    if not (settings["access_key"] and settings["secret_key"]):
        settings = {}
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if endpoint and "@" in endpoint:
        raise InputError(
            "The store's endpoint holds a name or a password. Leave it out of AWS_ENDPOINT_URL, and set "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    bucket = key.partition("/")[0]
    return _for_bucket(
        os.getpid(), bucket, endpoint_override=endpoint or None, region=region or None, **settings
    )


@lru_cache(maxsize=64)
def _for_bucket(process_id: int, bucket: str, **settings: str | None) -> Any:
    """A client serves one region. The store's refusal names the right one, so no other host is asked."""
    client = _connect(**settings)
    try:
        client.get_file_info(bucket)
    except OSError as error:  # Any other refusal may be of this request alone.
        if located := re.search(r"bucket is located in '([\w-]+)'", str(error)):
            return _connect(**{**settings, "region": located[1]})
    return client


def _connect(**settings: str | None) -> Any:
    try:
        from pyarrow.fs import AwsStandardS3RetryStrategy, S3FileSystem
    except ImportError as error:
        raise SigmaError("This pyarrow was built without S3. Install pyarrow's wheel from PyPI.") from error
    options = {
        "retry_strategy": AwsStandardS3RetryStrategy(_ATTEMPTS),
        "connect_timeout": _CONNECT_SECONDS,
        "request_timeout": _REQUEST_SECONDS,
        "background_writes": False,  # they would queue without bound where the store is slow
        **settings,
    }
    try:
        return S3FileSystem(allow_delayed_open=True, **options)  # one request for a small object, not three
    except TypeError:  # an older pyarrow
        return S3FileSystem(**options)


@contextmanager
def explaining_refusals(address: object) -> Iterator[None]:
    """Turn pyarrow's errors into ones that name the address and the remedy, and hold no credential."""
    try:
        yield
    except FileNotFoundError:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(address)) from None
    except (OSError, ValueError) as error:
        cause = " ".join(str(error).split())
        for name in _SECRETS.values():
            if len(secret := os.environ.get(name, "")) >= _SHORTEST_SECRET:
                cause = cause.replace(secret, f"<{name}>")
        raise SigmaError(
            f"The store failed on {address}: {cause.rstrip('.')}. Check that the bucket exists, and that "
            "AWS_ENDPOINT_URL, AWS_REGION and the credentials are right, here and on any Dask workers."
        ) from None


class ObjectReader(io.RawIOBase):
    """An object as a file that can seek. Each read is a request, so put a buffer around it."""

    def __init__(self, key: str, address: str) -> None:
        self.name, self._position = address, 0
        with explaining_refusals(address):
            self._object = file_system(key).open_input_file(key)
            self._size = self._object.size()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL), self.name)
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size or not len(buffer):
            return 0
        with explaining_refusals(self.name):
            self._object.seek(self._position)
            count = self._object.readinto(buffer)
        self._position += count
        return count

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position)) or b""
