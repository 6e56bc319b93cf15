"""Checking users' tensors, and handing them to the kernels."""

import numpy as np
import torch

from ...model.checks import Array, number, shown

DTYPES = (torch.float32, torch.float64)
_WIDEST = 1e3  # rates are at most 1, so this is already far more than is of use


def checked_smoothing(smoothing: object) -> float:
    return number("smoothing", smoothing, 0, _WIDEST)


def require_tensor(name: str, value: object) -> None:
    """Refuse anything but a dense float32 or float64 tensor on the CPU."""
    if not isinstance(value, torch.Tensor):
        raise TypeError(f"{name}: expected a torch tensor, found {shown(value)}; use torch.tensor")
    if not value.is_cpu:
        raise ValueError(
            f"{name}: is on the device {value.device}, but the switch runs on the CPU; pass "
            f"{name}.cpu(), which keeps the gradients"
        )
    if value.dtype not in DTYPES:
        raise TypeError(f"{name}: expected float32 or float64, found {value.dtype}; use .float()")
    if value.layout != torch.strided:
        raise TypeError(f"{name}: expected a dense tensor, found {value.layout}; use .to_dense()")


def require_first_derivative() -> None:
    """Refuse a backward pass that is to be differentiated again.

    Under torch's own `once_differentiable`, its `hessian` and `jvp` would silently give 0.
    """
    if torch.is_grad_enabled():
        raise RuntimeError(
            "create_graph: the switch and its projection have first derivatives in reverse mode "
            "only; call backward or torch.autograd.grad without create_graph=True"
        )


def copied(tensor: torch.Tensor) -> Array:
    """A float64 copy, which later changes to the tensor leave alone."""
    return tensor.numpy(force=True).astype(np.float64, order="C")
