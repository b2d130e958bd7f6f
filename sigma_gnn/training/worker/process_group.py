"""A trainer's device, and joining the other trainers."""

import os
import socket
from contextlib import suppress
from datetime import timedelta

import torch
from torch import distributed

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.engine.exchange import HostLink, Routes
from sigma_gnn.training.worker.bootstrap import BACKEND_VARIABLE

# Large enough to need full-size packets, which a wrong MTU loses while small ones pass.
_TRIAL_NUMBERS = 1 << 18


def choose_device(kind: str, local_rank: int) -> torch.device:
    """The CPU, or the GPU that is this trainer's own."""
    if kind == "cpu":
        return torch.device("cpu")
    count = torch.cuda.device_count()
    if local_rank >= count:
        raise SigmaError(
            f"this trainer needs GPU {local_rank}, but torch {torch.__version__} sees {count} GPU(s). "
            "Check nvidia-smi and that torch is a CUDA build, or pass --device cpu."
        )
    return torch.device("cuda", local_rank)


def backend_for(device: torch.device) -> str:
    return os.environ.get(BACKEND_VARIABLE) or ("nccl" if device.type == "cuda" else "gloo")


def host_store() -> distributed.TCPStore | None:
    """On rank 0, open the store where the trainers meet. torch's own would listen on every interface."""
    if os.environ.get("RANK") != "0":
        return None
    address, port = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
    listener = socket.create_server((address, port), backlog=socket.SOMAXCONN).detach()
    return distributed.TCPStore(
        address, port, is_master=True, wait_for_workers=False, master_listen_fd=listener
    )


def wake_without_preempting() -> None:
    """For this thread and those that it starts. Call it before joining the trainers.

    Otherwise gloo's thread takes the core from the one that holds its lock, and spins for a whole time slice.
    On busy cores, that makes a small collective up to ten times slower.
    """
    with suppress(OSError):  # A sandbox may forbid it.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def join_trainers(device: torch.device, timeout_seconds: float) -> None:
    """Ends with an all-reduce, in which NCCL starts up and learns the device that a barrier would guess."""
    if device.type == "cuda":
        torch.cuda.set_device(device)
    distributed.init_process_group(backend_for(device), timeout=timedelta(seconds=timeout_seconds))
    size = distributed.get_world_size()
    values = torch.full((_TRIAL_NUMBERS,), distributed.get_rank(), dtype=torch.int32, device=device)
    distributed.all_reduce(values)
    if not bool((values == size * (size - 1) // 2).all()):
        raise SigmaError(f"an all-reduce over {backend_for(device)} gave a wrong sum. Check the hardware.")


def try_exchanges(device: torch.device, timeout_seconds: float) -> None:
    """The other collectives of a run: uneven all-to-alls between the devices, and between the hosts."""
    link = HostLink(timeout_seconds)
    ranks, unit = torch.arange(link.size), _TRIAL_NUMBERS // link.size**2 + 1
    routes = Routes((unit * (ranks + 1)).tolist(), [unit * (link.rank + 1)] * link.size)
    for place, group, backend in (
        (device, None, backend_for(device)),
        (torch.device("cpu"), link.group, "gloo"),
    ):
        arrived = routes.carry(torch.full((sum(routes.sent),), float(link.rank), device=place), group)
        if not torch.equal(arrived.cpu(), ranks.float().repeat_interleave(routes.received[0])):
            raise SigmaError(f"an all-to-all over {backend} delivered wrong rows. Check the hardware.")


def leave_trainers() -> None:
    """Wait for all the others, as the last collective before this process exits."""
    distributed.barrier()
    # Exiting frees gloo's group. Destroying it joins its threads under the GIL, which one may be waiting for.
    if distributed.get_backend() != "gloo":
        distributed.destroy_process_group()
