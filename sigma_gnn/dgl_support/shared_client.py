"""Letting several threads of a trainer use DGL's one connection to its servers.

DGL takes responses from a single queue, so a thread would get another's. Here a thread keeps the
connection from its first request until the last response to it has arrived.
"""

from functools import cache
from threading import RLock
from typing import Any

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import SigmaError

_NEEDED = ("send_rpc_message", "recv_rpc_message", "fast_pull", "incr_msg_seq", "get_service_property")


class Turns:
    """Wraps the functions of DGL's `rpc` module through which every request and response passes."""

    def __init__(self, rpc: Any) -> None:
        if missing := [name for name in _NEEDED if not hasattr(rpc, name)]:
            raise SigmaError(
                f"This version of DGL has no rpc.{missing[0]}, so it cannot be used from a background "
                "thread. Prefetch 0 batches, or install DGL 2.1 to 2.4."
            )
        self._turn, self._numbering = RLock(), RLock()
        self._send, self._receive, self._pull, self._number, self._service = (
            getattr(rpc, name) for name in _NEEDED
        )
        rpc.send_rpc_message, rpc.recv_rpc_message = self.send, self.receive
        rpc.fast_pull, rpc.incr_msg_seq = self.pull, self.next_number

    def next_number(self) -> int:
        with self._numbering:
            return self._number()

    def send(self, message: Any, target: int) -> None:
        with self._turn:
            self._send(message, target)
            _, response_class = self._service(message.service_id)
            if response_class is not None:
                self._turn.acquire()

    def receive(self, *arguments: Any, **keywords: Any) -> Any:
        message = self._receive(*arguments, **keywords)
        if message is not None:
            self._let_go()
        return message

    def pull(self, name: str, ids: Any, parts: Any, *others: Any) -> Any:
        """Rows of this machine need no connection, and so do not wait for it."""
        policy = others[-1]
        if bool((parts == policy.part_id).all()):
            return self._pull(name, ids, parts, *others)
        with self._turn:
            return self._pull(name, ids, parts, *others)

    def give_up(self) -> None:
        """After a failure between a request and its response, so that no other thread waits for ever."""
        while self._let_go():
            pass

    def _let_go(self) -> bool:
        try:
            self._turn.release()
        except RuntimeError:  # not this thread's
            return False
        return True


@cache
def share_client() -> Turns:
    """Make DGL's client safe for threads, for the rest of this process."""
    return Turns(import_dgl().distributed.rpc)
