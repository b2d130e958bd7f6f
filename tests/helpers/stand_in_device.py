"""A device that computes on the CPU, and refuses whatever a GPU would: mixing with the host's tensors.

Its name is `cpu:1`, to which torch copies as to any other device. The memory of each tensor is marked
with the side that it is on. What torch's own C++ code allocates takes the side of its first use.
"""

from functools import wraps

import torch
from torch import distributed
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

DEVICE, HOST = torch.device("cpu", 1), torch.device("cpu")
_UNDECIDED = "undecided"
_FACTORIES = ("arange", "empty", "full", "ones", "randperm", "tensor", "zeros")
_aten = torch.ops.aten


class MixedDevicesError(RuntimeError):
    pass


def _side(tensor):
    return getattr(tensor.untyped_storage(), "side", HOST)


def _mark(result, side):
    for tensor in tree_leaves(result):
        if isinstance(tensor, torch.Tensor):
            tensor.untyped_storage().side = side
    return result


class _Watch(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        keywords = keywords or {}
        tensors = [leaf for leaf in tree_leaves((arguments, keywords)) if isinstance(leaf, torch.Tensor)]
        # As on a GPU, one number on the host may join in.
        sides = {_side(each) for each in tensors if each.dim() or _side(each) == DEVICE} - {_UNDECIDED}
        if operation is _aten.copy_.default:
            if _side(tensors[0]) == _UNDECIDED:
                _mark(tensors[0], _side(tensors[1]))
            return operation(*arguments, **keywords)
        if len(sides) > 1:
            raise MixedDevicesError(f"{operation} got tensors of both the host and the device")
        side = DEVICE if keywords.get("device") == DEVICE else next(iter(sides), _UNDECIDED)
        result = operation(*arguments, **keywords)
        given = {each.untyped_storage()._cdata for each in tensors if _side(each) != _UNDECIDED}
        made = [leaf for leaf in tree_leaves(result) if isinstance(leaf, torch.Tensor)]
        _mark([each for each in made if each.untyped_storage()._cdata not in given], side)
        return result


def _to(tensor, *arguments, **keywords):
    device, dtype, *_ = torch._C._nn._parse_to(*arguments, **keywords)
    if device is None or device == tensor.device:
        return torch._C.TensorBase.to(tensor, dtype or tensor.dtype)
    return _mark(torch._C.TensorBase.to(tensor, dtype or tensor.dtype, copy=True), device)


def _numpy(tensor, **keywords):
    if tensor.device == DEVICE:
        raise MixedDevicesError("NumPy got a tensor of the device")
    return torch._C.TensorBase.numpy(tensor, **keywords)


def _placing(factory):
    @wraps(factory)
    def make(*arguments, **keywords):
        return _mark(factory(*arguments, **keywords), DEVICE if keywords.get("device") == DEVICE else HOST)

    return make


def _like_nccl(collective):
    """The default group takes only the device's tensors, and one of gloo's only the host's."""

    @wraps(collective)
    def call(*arguments, **keywords):
        given = (*arguments, *keywords.values())
        side = HOST if any(isinstance(each, distributed.ProcessGroup) for each in given) else DEVICE
        if any(isinstance(each, torch.Tensor) and _side(each) not in (side, _UNDECIDED) for each in given):
            raise MixedDevicesError(f"{collective.__name__} got a tensor that is not on {side}")
        return collective(*arguments, **keywords)

    return call


def install():
    """For the rest of this process. Operations are watched in this thread."""
    torch.Tensor.device = property(lambda tensor: DEVICE if _side(tensor) == DEVICE else HOST)
    torch.Tensor.to, torch.Tensor.cpu, torch.Tensor.numpy = _to, lambda tensor: _to(tensor, HOST), _numpy
    for name in _FACTORIES:
        setattr(torch, name, _placing(getattr(torch, name)))
    for name in ("all_reduce", "all_to_all_single", "isend", "irecv"):
        setattr(distributed, name, _like_nccl(getattr(distributed, name)))
    _Watch().__enter__()
    return DEVICE


#: As a run's `fault`: its trainers get this device. Each first shows that it can fail.
ON_STAND_IN = f"""
import os, sys
if "RANK" in os.environ:
    import runpy, torch, torch._dynamo
    from sigma_gnn.training.worker import process_group
    stand_in = runpy.run_path({__file__!r})

    def choose_device(*arguments):
        device = stand_in["install"]()
        try:
            torch.ones(2) + torch.ones(2).to(device)
        except stand_in["MixedDevicesError"]:
            print("on the stand-in device")
        return device

    process_group.choose_device = choose_device
"""
