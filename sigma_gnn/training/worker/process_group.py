"""A trainer's device, and joining the other trainers."""

import os
import socket
from datetime import timedelta

import torch
from torch import distributed

from sigma_gnn.errors import SigmaError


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
    return "nccl" if device.type == "cuda" else "gloo"


def host_store() -> distributed.TCPStore | None:
    """On rank 0, open the store where the trainers meet. torch's own would listen on every interface."""
    if os.environ.get("RANK") != "0":
        return None
    address, port = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
    listener = socket.create_server((address, port), backlog=socket.SOMAXCONN).detach()
    return distributed.TCPStore(
        address, port, is_master=True, wait_for_workers=False, master_listen_fd=listener
    )


def join_trainers(device: torch.device, timeout_seconds: float) -> None:
    if device.type == "cuda":
        torch.cuda.set_device(device)
    distributed.init_process_group(backend_for(device), timeout=timedelta(seconds=timeout_seconds))
