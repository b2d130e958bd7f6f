"""Running tasks on a Dask cluster. Dask places them, and runs a lost worker's again."""

import pickle
import re
import secrets
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Future, KilledWorker
from distributed import TimeoutError as DaskTimeoutError

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.support import progress
from sigma_gnn.support.code_version import code_version
from sigma_gnn.support.remote.parcels import Parcel
from sigma_gnn.support.remote.worker import SAME_SOFTWARE, other_code

#: A larger function is stored on the cluster once, and not sent with each task.
_MOST_REPEATED_BYTES = 1 << 18
_SECONDS_BETWEEN_LOOKS, _MOST_STALLED_LOOKS = 5, 12
_SECONDS_TO_WIND_DOWN = 20
_TLS_VARIABLES = ", ".join(
    f"DASK_DISTRIBUTED__COMM__TLS__{name}" for name in ("CA_FILE", "CLIENT__CERT", "CLIENT__KEY")
)


@contextmanager
def connected(address: str) -> Iterator["DaskCluster"]:
    if not isinstance(address, str) or not address.strip() or "@" in address:
        # Not repeated here, since it may hold a password.
        raise InputError("Give the scheduler's address as tcp://HOST:PORT or tls://HOST:PORT.")
    # Items carry edges by design, and only a few are in flight.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        try:
            client = Client(address, set_as_default=False, name="sigma-gnn")
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            if address.startswith("tls://") and re.search(
                r"(?i)ssl|certificate", f"{error} {error.__cause__!r}"
            ):
                raise SigmaError(
                    f"{address} needs TLS certificates, and those in Dask's configuration are missing or "
                    f"refused ({error.__cause__ or error}). Set {_TLS_VARIABLES} to their files."
                ) from error
            raise SigmaError(
                f"No Dask scheduler answers at {address} ({error}). Check the address that "
                "`dask scheduler` printed, or leave out --scheduler."
            ) from error
        with client:
            cluster = DaskCluster(client, address)
            cluster.check_software()
            yield cluster


class DaskCluster:
    def __init__(self, client: Client, address: str) -> None:
        self._client, self._address = client, address

    def check_software(self) -> None:
        """Fail unless the scheduler, and the workers that are there now, have this very code."""
        try:
            found = {self._client.run_on_scheduler(code_version), *self._client.run(code_version).values()}
        except Exception as error:
            raise SigmaError(f"The Dask cluster cannot run sigma-gnn ({error}). {SAME_SOFTWARE}") from error
        for other in found - {code_version()}:
            raise other_code(other, code_version())

    def on_each_worker(self, function: Callable[[Any], object], item: object) -> None:
        """Run a quick check on the workers that are there now."""
        with self._explaining_losses():
            outcomes = self._client.run(_task_runner(), Parcel(function), Parcel(item), on_error="ignore")
        for outcome in outcomes.values():
            _result(outcome)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield `function(item)` in order."""
        name = getattr(getattr(function, "func", function), "__name__", "task").strip("_")
        group, pending = f"{name}-{secrets.token_hex(16)}", deque[Future]()
        run, shared = _task_runner(), Parcel(function)
        if sys.getsizeof(shared) > _MOST_REPEATED_BYTES:
            # As a task, unlike scattered data, it can be had again when its worker is lost.
            with self._explaining_losses():
                shared = self._client.submit(_keep, shared, key=f"shared-{secrets.token_hex(16)}")
        try:
            for number, item in enumerate(items):
                with self._explaining_losses():
                    pending.append(self._client.submit(run, shared, Parcel(item), key=(group, number)))
                    # Above two a thread, Dask spreads tasks, and does not keep them beside what they share.
                    most_pending = 2 * sum(self._client.nthreads().values()) + 2
                while len(pending) > most_pending:
                    yield self._take(pending)
            while pending:
                yield self._take(pending)
        finally:
            # Dask cannot stop a running task, and none should be writing when the clean-up starts.
            deadline = time.monotonic() + _SECONDS_TO_WIND_DOWN
            for future in pending:
                with suppress(Exception):
                    future.exception(max(0.01, deadline - time.monotonic()))

    def _take(self, pending: deque[Future]) -> Any:
        with self._explaining_losses():
            self._wait_for(pending[0])
            outcome = pending.popleft().result()
        return _result(outcome)

    def _wait_for(self, future: Future) -> None:
        stalled_looks = 0
        while stalled_looks < _MOST_STALLED_LOOKS:
            with suppress(DaskTimeoutError):
                future.exception(_SECONDS_BETWEEN_LOOKS)
                return
            if not self._client.nthreads():
                progress.note_once(f"waiting for a worker to join the Dask cluster at {self._address}")
            stalled_looks = stalled_looks + 1 if self._client.run_on_scheduler(_is_stalled) else 0
        raise SigmaError(
            "Dask has paused a worker for want of memory, and no task is running that could free any. "
            "Restart the workers with a higher --memory-limit, and run again."
        )

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as error:
            raise SigmaError(
                "One Dask worker after another died on the same task, most likely for want of memory. "
                "Raise the workers' --memory-limit, or lower their --nthreads."
            ) from error
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                self.check_software()  # A worker whose code is far from ours cannot even say so.
                raise
            raise SigmaError(
                f"The connection to the Dask scheduler at {self._address} was lost. "
                "Start the scheduler, and run again."
            ) from error


def _task_runner() -> Callable[[Parcel, Parcel], bytes | SigmaError]:
    """A closure, which travels by value. A worker that lacked a function sent by name would crash."""
    version = code_version()

    def run(function: Parcel, item: Parcel) -> bytes | SigmaError:
        from sigma_gnn.support.remote.worker import run_task

        return run_task(version, function, item)

    return run


def _is_stalled(dask_scheduler: Any) -> bool:
    """Dask may leave tasks on a paused worker for good, even when others are idle."""
    workers = dask_scheduler.workers.values()
    return any(one.status.name == "paused" for one in workers) and not any(one.executing for one in workers)


def _keep(parcel: Parcel) -> Parcel:
    return parcel


def _result(outcome: bytes | SigmaError) -> Any:
    if isinstance(outcome, SigmaError):
        raise outcome
    return pickle.loads(outcome)
