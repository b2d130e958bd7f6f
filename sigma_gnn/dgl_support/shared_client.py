"""Letting several threads of a trainer use DGL's one connection to its servers.

DGL takes responses from a single queue, so a thread would get another's. Here a thread keeps the
connection from its first request until the last response to it has arrived.
"""

from collections.abc import Callable
from functools import cache
from threading import Lock, RLock
from typing import Any

from sigma_gnn.dgl_support import patches
from sigma_gnn.dgl_support.importing import import_dgl

_PULL_PARAMETERS = (
    "name",
    "id_tensor",
    "part_id",
    "service_id",
    "machine_count",
    "group_count",
    "machine_id",
)


class Turns:
    """Wrappers for the functions of DGL's `rpc` module through which every request and response passes."""

    def __init__(self, is_answered: Callable[[int], bool]) -> None:
        self._is_answered = is_answered
        self._turn, self._numbering = RLock(), Lock()

    def numbering(self, next_number: Callable[[], int]) -> Callable[[], int]:
        def one_at_a_time() -> int:
            with self._numbering:
                return next_number()

        return one_at_a_time

    def sending(self, send: Callable[[Any, int], None]) -> Callable[[Any, int], None]:
        def send_in_turn(message: Any, target: int) -> None:
            with self._turn:
                send(message, target)
                if self._is_answered(message.service_id):
                    self._turn.acquire()

        return send_in_turn

    def receiving(self, receive: Callable[[int], Any]) -> Callable[[int], Any]:
        def receive_and_let_go(timeout: int = 0) -> Any:
            message = receive(timeout)
            if message is not None:
                self._let_go()
            return message

        return receive_and_let_go

    def pulling(self, pull: Callable[..., Any]) -> Callable[..., Any]:
        """Rows of this machine need no connection, and so do not wait for it."""

        def pull_in_turn(*arguments: Any) -> Any:
            given = dict(zip(_PULL_PARAMETERS, arguments, strict=False))
            if bool((given["part_id"] == given["machine_id"]).all()):
                return pull(*arguments)
            with self._turn:
                return pull(*arguments)

        return pull_in_turn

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
    rpc = import_dgl().distributed.rpc
    turns = Turns(lambda service: rpc.get_service_property(service)[1] is not None)
    patches.replace("rpc.incr_msg_seq", [], turns.numbering)
    patches.replace("rpc.send_rpc_message", ["msg", "target"], turns.sending, "rpc.send_requests_to_machine")
    patches.replace("rpc.recv_rpc_message", ["timeout"], turns.receiving, "rpc.recv_responses")
    patches.replace("rpc.fast_pull", _PULL_PARAMETERS, turns.pulling, "kvstore.KVClient.pull")
    return turns
