"""The launcher's deputy on one host, run with `python -m`. It speaks on its standard streams.

It is the parent of every process of the run on its host. Whatever ends it (a request, end of
input, a silent launcher, a signal) it first kills them all and gives back what the run held.

Under torchrun its arguments are `torchrun`, and `RANK=DESCRIPTOR` for the socket to each other rank here.
"""

import os
import queue
import signal
import socket
import sys
import threading
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from sigma_gnn.errors import SigmaError
from sigma_gnn.support.code_version import code_version
from sigma_gnn.training.cluster import facts, network
from sigma_gnn.training.cluster.channel import Channel, Message
from sigma_gnn.training.cluster.children import Child, adopt_orphans, end_with_parent, kill_descendants
from sigma_gnn.training.cluster.lease import Lease

_POLL_SECONDS = 0.05
_STATUS_SECONDS = 0.5
_FIRST_REQUEST_SECONDS = 120.0
_FAREWELL_SECONDS = 3.0


class Agent:
    def __init__(self, ranks: Mapping[str, socket.socket] | None = None) -> None:
        """`ranks` has, by a trainer's name, the torchrun rank that is to start it."""
        self._ranks = ranks or {}
        self.ended_well = False
        self._requests: queue.SimpleQueue[Message] = queue.SimpleQueue()
        reader, writer = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        self._channel = Channel(reader, writer, Path("/"), self._requests.put)
        self._lease: Lease | None = None
        self._ports: network.Ports | None = None
        self._children: list[Child] = []
        self._longest_silence: float | None = _FIRST_REQUEST_SECONDS

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        adopt_orphans()
        self._channel.send("hello", version=code_version())
        try:
            self._serve()
        except SigmaError as error:
            self._channel.send("error", text=str(error))
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            self._channel.send("error", text=f"{place}{error.strerror or error}")
        finally:
            self._clean_up()

    def _on_signal(self, number: int, frame: object) -> None:
        self._requests.put({"type": "error", "text": f"its agent got {signal.Signals(number).name}"})

    def _serve(self) -> None:
        handlers = {"prepare": self._prepare, "watch": self._watch, "start": self._start}
        next_status = 0.0
        while True:
            try:
                request = self._requests.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                pass
            else:
                if request["type"] in ("stop", "closed"):
                    self.ended_well = request["type"] == "stop" and not request["failed"]
                    return
                if request["type"] == "error":
                    raise SigmaError(request["text"])
                if request["type"] == "file":
                    self._channel.send("received")
                elif request["type"] != "chunk":
                    handlers[request["type"]](request)
            for child in self._children:
                child.relay(self._channel)
            now = time.monotonic()
            if now >= next_status:
                next_status = now + _STATUS_SECONDS
                self._send_status()
            if self._longest_silence and now - self._channel.last_heard > self._longest_silence:
                raise SigmaError(f"it heard nothing from the launcher for {self._longest_silence:g} s")

    def _send_status(self) -> None:
        for child in self._children:
            if child.running:
                self._channel.send("status", name=child.name, **child.status())

    def _prepare(self, request: Message) -> None:
        """Take folders and ports, and answer with `facts`."""
        self._longest_silence = request["longest_silence"]
        lease = self._lease = Lease(request["tag"], request["work_dir"])
        try:
            lease.make_folders()
        except OSError as error:
            raise SigmaError(
                f"cannot create {error.filename}: {error.strerror}. Set `work_dir` to a writable folder."
            ) from None
        address, interface = network.choose_address(**request["network"])
        self._ports = network.Ports(address)
        answer = facts.describe_host(request["packages"], lease.folder) | {
            "folder": str(lease.folder),
            "scratch": str(lease.scratch),
            "address": address,
            "interface": interface,
            "ports": [_reserve(self._ports, port) for port in request["ports"]],
            "link_port": network.answer_probes(address) if request["network"]["peers"] else None,
            "has_fixed_names": bool(request["fixed_names"])
            and lease.claim_fixed_names(request["fixed_names"]),
            "missing_files": [
                name for name in request["files"] if not (lease.folder.parent / name).is_file()
            ],
        }

        def probe_and_answer() -> None:
            probe = facts.run_probe(request["probe"], request["env"]) if request["probe"] else None
            self._channel.send("facts", facts=answer | {"probe": probe})

        # In a thread, because importing torch is slow and the launcher may go meanwhile.
        threading.Thread(target=probe_and_answer, daemon=True).start()

    def _watch(self, request: Message) -> None:
        """Probe the other hosts from now on, answering with `link`."""
        for peer, address, port in request["peers"]:
            link = (address, port, request["timeout"], partial(self._report_link, peer))
            threading.Thread(target=network.watch_link, args=link, daemon=True).start()

    def _report_link(self, peer: int, alive: bool) -> None:
        self._channel.send("link", peer=peer, alive=alive)

    def _start(self, request: Message) -> None:
        """Write the run's small files and start its processes, answering `spawned` for each."""
        assert self._lease is not None
        if not request["uses_fixed_names"]:
            self._lease.waive_fixed_names()
        for name, target in request["links"].items():
            (self._lease.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self._lease.folder / name).symlink_to(target)
        for name, text in request["files"].items():
            (self._lease.folder / name).write_text(text, encoding="utf-8")
        for process in request["processes"]:
            child = Child(**process, folder=self._lease.folder, rank=self._ranks.get(process["name"]))
            self._children.append(child)
            self._channel.send("spawned", name=child.name, pid=child.pid)

    def _clean_up(self) -> None:
        try:
            for child in self._children:
                child.relay(self._channel)  # an exit just now may be why the run ends
            self._send_status()
        finally:
            for child in self._children:
                child.kill_unless_descendant()
            kill_descendants()
            self._channel.discard_partial_file()
            if self._lease:
                self._lease.release()
        for child in self._children:
            child.relay_output(self._channel, everything=True)  # the files are gone, but still open
        self._channel.close(_FAREWELL_SECONDS)


def _reserve(ports: network.Ports, port: int) -> int | None:
    try:
        return ports.reserve(port)
    except OSError:
        return None


def main(arguments: list[str]) -> int:
    pairs = (argument.split("=") for argument in arguments[1:])
    agent = Agent({f"trainer{rank}": socket.socket(fileno=int(descriptor)) for rank, descriptor in pairs})
    if arguments:
        end_with_parent(signal.SIGTERM)
    agent.run()
    return 0 if agent.ended_well else 1


if __name__ == "__main__":
    os._exit(main(sys.argv[1:]))  # without waiting for threads that are blocked on a dead link
