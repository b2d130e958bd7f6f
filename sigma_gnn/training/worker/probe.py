"""`python -m sigma_gnn.training.worker.probe [dgl] [cuda] [nccl]`: import what training needs; try GPUs.

Without `cuda`, nothing touches CUDA, so that a CPU run does not depend on the driver.
"""

import ctypes
import json
import sys
from typing import Any

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import SigmaError
from sigma_gnn.training.worker.reporting import exit_now

# The first Linux driver that runs each major version of CUDA.
_FIRST_DRIVERS = {11: 450, 12: 525, 13: 580}


def driver_cuda_version() -> tuple[int, int] | None:
    """The newest CUDA that the installed driver runs; None without a driver."""
    version = ctypes.c_int()
    try:
        failed = ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    except (OSError, AttributeError):
        return None
    return None if failed else (version.value // 1000, version.value % 1000 // 10)


def explain_gpu_failure(
    torch_version: str, built_for: str | None, driver: tuple[int, int] | None, error: str
) -> str:
    """The cause and the remedy. torch's own message is the same for several causes."""
    if built_for is None:
        return f"torch {torch_version} is not a CUDA build. Install one"
    if driver is None:
        return "there is no NVIDIA driver (libcuda.so.1). Install one, or start the container with its GPUs"
    needed = int(built_for.partition(".")[0])
    if driver[0] < needed:
        newer = f"driver {_FIRST_DRIVERS[needed]} or newer" if needed in _FIRST_DRIVERS else "a newer driver"
        return (
            f"the NVIDIA driver is too old: it runs CUDA up to {driver[0]}.{driver[1]}, and torch "
            f"{torch_version} is built for CUDA {built_for}. "
            f"Install {newer}, or a torch built for CUDA {driver[0]}"
        )
    return f"torch {torch_version} cannot use the GPUs ({error}). Check nvidia-smi and CUDA_VISIBLE_DEVICES"


def _try_gpus(needs_nccl: bool) -> dict[str, Any]:
    import torch

    try:
        torch.cuda.init()
        names = [torch.cuda.get_device_name(gpu) for gpu in range(torch.cuda.device_count())]
        # Only a kernel shows that this build has code for the card. The other cards may be in use.
        torch.ones(1, device="cuda").add(1).item()
    except Exception as error:
        words = str(error).strip().partition("\n")[0]
        problem = explain_gpu_failure(torch.__version__, torch.version.cuda, driver_cuda_version(), words)
        return {"gpus": [], "gpu_problem": problem}
    if needs_nccl and not torch.distributed.is_nccl_available():
        return {"gpus": names, "gpu_problem": f"torch {torch.__version__} lacks NCCL. Pass --backend gloo"}
    return {"gpus": names}


def main(packages: list[str]) -> None:
    import torch

    if not torch.distributed.is_available():
        sys.exit("this build of torch lacks torch.distributed")
    if "dgl" in packages:
        try:
            import_dgl()
        except SigmaError as error:
            sys.exit(str(error.__cause__ or error))
    print(json.dumps(_try_gpus("nccl" in packages) if "cuda" in packages else {"gpus": None}))
    exit_now(0)


if __name__ == "__main__":
    main(sys.argv[1:])
