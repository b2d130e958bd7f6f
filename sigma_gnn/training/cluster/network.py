"""A host's side of the network: its address, the ports it holds for a run, and its links to the others."""

import ipaddress
import os
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import psutil

from sigma_gnn.errors import SigmaError

LOOPBACK = "127.0.0.1"
_PROBE_SECONDS = 1.0


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _interfaces() -> dict[str, str]:
    """The interface behind each of this host's IPv4 addresses; DGL knows no IPv6."""
    return {
        entry.address: name
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    }


def _resolve(name: str) -> str | None:
    try:
        return socket.gethostbyname(name.rpartition("@")[2])
    except (OSError, UnicodeError):
        return None


def _route_towards(name: str) -> str | None:
    """The address that this host would use to reach another. Nothing is sent."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        if peer := _resolve(name):
            probe.connect((peer, 1))
            return probe.getsockname()[0]
    return None


def choose_address(
    address: str | None, interface: str | None, name: str, peers: Sequence[str]
) -> tuple[str, str]:
    """The address at which the hosts named `peers` reach this one, and its interface."""
    own = _interfaces()
    listing = ", ".join(f"{device} ({ip})" for ip, device in own.items())
    if address:
        resolved = _resolve(address)
        if resolved and is_loopback(resolved):
            return resolved, own.get(LOOPBACK, "lo")
        if resolved not in own:
            raise SigmaError(f"{address} is not an address of this host. Set `address` to one of: {listing}.")
        return resolved, own[resolved]
    if interface:
        for ip, device in own.items():
            if device == interface:
                return ip, device
        raise SigmaError(
            f"no interface {interface!r} has an IPv4 address. Set `interface` to one of: {listing}."
        )

    reached_by_ssh = os.environ.get("SSH_CONNECTION", "").split()[2:3]
    guesses: list[Callable[[], str | None]] = [
        lambda: _resolve(name),
        lambda: next(iter(reached_by_ssh), None),
        lambda: next(filter(None, map(_route_towards, peers)), None),
    ]
    for guess in guesses:
        found = guess()
        if found in own and not is_loopback(found):
            return found, own[found]
    return LOOPBACK, own.get(LOOPBACK, "lo")


class Ports:
    """Holds ports until the agent ends, so that no other program takes them before a worker listens.

    A socket bound with SO_REUSEADDR that never listens keeps the kernel from handing its port out,
    and still lets DGL and torch, which set the same option, bind it.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._held: list[socket.socket] = []

    def reserve(self, port: int = 0) -> int:
        """Hold the given port, or any free one for 0. Raises OSError where it is taken."""
        holder = socket.socket()
        self._held.append(holder)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((self._address, port))
        port = holder.getsockname()[1]
        # Two agents could hold one port in that way, but not this name, which vanishes with its owner.
        claim = socket.socket(socket.AF_UNIX)
        self._held.append(claim)
        claim.bind(f"\0sigma-gnn-port-{self._address}:{port}")
        return port


def answer_probes(address: str) -> int:
    """Accept the other hosts' probes from now on; returns the port."""
    listener = socket.create_server((address, 0))

    def accept_forever() -> None:
        while True:
            with suppress(OSError):
                listener.accept()[0].close()

    threading.Thread(target=accept_forever, daemon=True).start()
    return listener.getsockname()[1]


def watch_link(address: str, port: int, timeout: float, report: Callable[[bool], None]) -> None:
    """Probe a host for ever. Reports True at its first answer, and False after `timeout` without one."""
    last_answer, answered = time.monotonic(), False
    while True:
        try:
            socket.create_connection((address, port), timeout=_PROBE_SECONDS).close()
        except OSError:
            if time.monotonic() - last_answer > timeout:
                report(False)
                return
        else:
            last_answer = time.monotonic()
            if not answered:
                answered = True
                report(True)
        time.sleep(_PROBE_SECONDS / 2)
