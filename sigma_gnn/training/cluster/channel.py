"""Messages and files between the launcher and an agent, over a pair of pipes or a socket.

A message is one line of JSON. A file travels as `chunk` messages, each followed by its raw bytes.
Threads do the reading and writing, so a dead link never blocks the side that must notice it.
"""

import json
import os
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

Message = dict[str, Any]

_HEARTBEAT_SECONDS = 0.5
_CHUNK_BYTES = 256 * 1024


class _OutgoingFile(NamedTuple):
    path: Path
    name: str
    remove: bool


class Channel:
    """Hands each message to `deliver`, then `closed` once the other side has gone.

    A file lands under `inbox`, whole or not at all. It is announced as `file`, and on its way as `chunk`.
    """

    def __init__(
        self, reader: IO[bytes], writer: IO[bytes], inbox: Path, deliver: Callable[[Message], None]
    ) -> None:
        self.last_heard = time.monotonic()
        self.file_bytes_sent = 0
        self._reader, self._writer = reader, writer
        self._inbox = inbox
        self._deliver = deliver
        self._outbox: queue.SimpleQueue[Message | _OutgoingFile | None] = queue.SimpleQueue()
        self._abandon_files = False
        self._partial: Path | None = None
        self._writing = threading.Thread(target=self._write_all, daemon=True)
        self._writing.start()
        threading.Thread(target=self._read_all, daemon=True).start()

    def send(self, kind: str, **fields: Any) -> None:
        self._outbox.put({"type": kind, **fields})

    def send_file(self, path: Path, name: str, *, remove: bool = False) -> None:
        self._outbox.put(_OutgoingFile(path, name, remove))

    def close(self, wait_seconds: float = 0) -> None:
        """Send the queued messages, but no more files, and then end of file."""
        self._abandon_files = True
        self._outbox.put(None)
        self._writing.join(wait_seconds)

    def _write_all(self) -> None:
        # A write fails when the other side has gone, which the reading thread reports.
        with suppress(OSError), self._writer:
            self._writer.write(b"\n")  # ends any line that a login script left open
            while True:
                try:
                    item = self._outbox.get(timeout=_HEARTBEAT_SECONDS)
                except queue.Empty:
                    item = {"type": "heartbeat"}
                if item is None:
                    return
                if isinstance(item, _OutgoingFile):
                    self._write_file(item)
                else:
                    self._write(item)

    def _write(self, message: Message, payload: bytes | None = None) -> None:
        self._writer.write(json.dumps(message).encode() + b"\n")
        if payload is not None:
            self._writer.write(payload + b"\n")  # srun holds output back until a newline
        self._writer.flush()

    def _write_file(self, item: _OutgoingFile) -> None:
        try:
            with item.path.open("rb") as file:
                last = False
                while not last and not self._abandon_files:
                    chunk = file.read(_CHUNK_BYTES)
                    last = len(chunk) < _CHUNK_BYTES
                    self._write({"type": "chunk", "name": item.name, "size": len(chunk), "last": last}, chunk)
                    self.file_bytes_sent += len(chunk)
            if item.remove:
                item.path.unlink()
        except ConnectionError:
            raise
        except OSError as error:
            self._deliver({"type": "error", "text": f"cannot send {item.path}: {error.strerror}"})

    def _read_all(self) -> None:
        try:
            for line in self._reader:
                message = _parse(line)
                if message is None:
                    continue
                self.last_heard = time.monotonic()
                if message["type"] == "chunk":
                    self._read_chunk(message)
                elif message["type"] != "heartbeat":
                    self._deliver(message)
        except EOFError:
            pass
        except OSError as error:
            if not isinstance(error, ConnectionError | TimeoutError):  # those are a socket's end of file
                self._deliver({"type": "error", "text": f"cannot write {self._partial}: {error.strerror}"})
        finally:
            self.discard_partial_file()
            self._reader.close()
            self._deliver({"type": "closed"})

    def _read_chunk(self, header: Message) -> None:
        chunk = self._reader.read(header["size"])
        if len(chunk) < header["size"]:
            raise EOFError
        target = self._inbox / header["name"]
        if self._partial is None:
            self._partial = target.with_name(f".{target.name}.{os.urandom(4).hex()}.partial")
            target.parent.mkdir(parents=True, exist_ok=True)
        with self._partial.open("ab") as file:
            file.write(chunk)
        if header["last"]:
            self._partial.replace(target)
            self._partial = None
            self._deliver({"type": "file", "name": header["name"]})
        else:
            self._deliver({"type": "chunk"})

    def discard_partial_file(self) -> None:
        if partial := self._partial:
            with suppress(OSError):
                partial.unlink()


def _parse(line: bytes) -> Message | None:
    """The message on a line; None for anything else, such as a greeting from a login script."""
    try:
        message = json.loads(line)
    except ValueError:
        return None
    return message if isinstance(message, dict) and "type" in message else None
