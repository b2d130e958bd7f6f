"""How torchrun's hosts find the launcher on rank 0, whose port is in torchrun's store."""

import hmac
import json
import os
import secrets
import socket
import time
from contextlib import suppress
from datetime import timedelta
from typing import Any

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.cluster.children import send_line
from sigma_gnn.training.cluster.ranks import Rank

_KEY = "sigma-gnn/launcher"
_GREETING_SECONDS = 10.0
_LONGEST_GREETING_BYTES = 1 << 16
_RETRY_SECONDS = 0.5


def _open_store(rank: Rank, seconds: float) -> Any:
    from torch import distributed

    return next(
        distributed.rendezvous("env://", rank.host, rank.num_hosts, timeout=timedelta(seconds=seconds))
    )[0]


def receive_hosts(rank: Rank, seconds: float) -> dict[int, tuple[socket.socket, Message]]:
    """On rank 0: each other host's connection, with what it says of itself."""
    arrived: dict[int, tuple[socket.socket, Message]] = {}
    token = secrets.token_hex(16)
    # On every interface, like torchrun's store, as MASTER_ADDR may mean loopback here. Only until all came.
    with socket.create_server(("", 0), backlog=socket.SOMAXCONN) as listener:
        listener.settimeout(seconds)
        try:
            store = _open_store(rank, seconds)
            store.set(_KEY, f"{listener.getsockname()[1]} {token}")
            while len(arrived) < rank.num_hosts - 1:
                connection = listener.accept()[0]
                if greeting := _greeting(connection, token):
                    arrived[greeting["host"]] = connection, greeting
                else:
                    connection.close()
        except (TimeoutError, RuntimeError):
            late = ", ".join(str(host) for host in range(1, rank.num_hosts) if host not in arrived)
            raise SigmaError(
                f"torchrun's node {late} did not join within {seconds:g} s. See its output, and let the "
                "hosts reach each other on all TCP ports."
            ) from None
    return arrived


def _greeting(connection: socket.socket, token: str) -> Message | None:
    """None from anything but a host of this run, such as a health check."""
    connection.settimeout(_GREETING_SECONDS)
    with suppress(OSError, ValueError, LookupError, TypeError), connection.makefile("rb") as lines:
        greeting = json.loads(lines.readline(_LONGEST_GREETING_BYTES))
        if hmac.compare_digest(greeting["token"], token):
            connection.sendall(b"\n")
            connection.settimeout(None)
            return greeting
    return None


def join_launcher(rank: Rank, about: Message, seconds: float) -> socket.socket:
    """On another host's first rank: the connection on which its agent will speak."""
    address, deadline = os.environ["MASTER_ADDR"], time.monotonic() + seconds
    with suppress(RuntimeError):  # torch's, when the store stays silent
        store = _open_store(rank, seconds)
        while time.monotonic() < deadline:
            # Read anew each time: after a restart, the store still has the last attempt's port.
            port, token = store.get(_KEY).decode().split()
            with suppress(OSError), socket.create_connection((address, int(port)), _GREETING_SECONDS) as link:
                send_line(
                    link, {**about, "host": rank.host, "address": link.getsockname()[0], "token": token}
                )
                link.settimeout(seconds)
                if link.recv(1):
                    link.settimeout(None)
                    return link.dup()
            time.sleep(_RETRY_SECONDS)
    raise SigmaError(
        f"rank 0, at {address}, did not answer within {seconds:g} s. See its output, and let the hosts reach "
        "each other on all TCP ports."
    )
