"""A task's run on a Dask worker."""

import pickle
import socket
from contextvars import ContextVar

from sigma_gnn.errors import SigmaError
from sigma_gnn.support.code_version import code_version
from sigma_gnn.support.remote.parcels import Parcel
from sigma_gnn.support.storage.disk_hints import return_free_memory
from sigma_gnn.support.threads import using_threads

SAME_SOFTWARE = "Install this very sigma-gnn, and the same Dask, on the scheduler and on every worker."

_on_worker: ContextVar[bool] = ContextVar("on_worker", default=False)


def is_on_worker() -> bool:
    return _on_worker.get()


def other_code(found: str, wanted: str) -> SigmaError:
    return SigmaError(f"The Dask cluster has sigma-gnn {found}, and this is {wanted}. {SAME_SOFTWARE}")


def run_task(version: str, function: Parcel, item: Parcel) -> bytes | SigmaError:
    """A user's error is returned, and so stays out of the cluster's logs."""
    if version != code_version():  # A worker may join at any time.
        return other_code(code_version(), version)
    token = _on_worker.set(True)
    try:
        with using_threads(1):
            return pickle.dumps(function.open()(item.open()), 5)
    except SigmaError as error:
        return error
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return SigmaError(
            f"The Dask worker on {socket.gethostname()} failed: {place}{error.strerror or error}. Workers "
            "must reach the input and the output under the same paths, on a shared file system or in a store."
        )
    finally:
        _on_worker.reset(token)
        # Dask pauses a worker by its RSS, so one that kept what it has freed would never resume.
        return_free_memory()
