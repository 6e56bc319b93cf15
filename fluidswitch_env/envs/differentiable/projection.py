"""`project` for torch tensors."""

from typing import Any

import numpy as np
import torch

from ...model.checks import MAX_PORTS, require_entries
from .kernels import project_backward, project_batch
from .tensors import checked_smoothing, copied, require_first_derivative, require_tensor


def differentiable_project(
    requested: torch.Tensor, limits: torch.Tensor, smoothing: float = 0
) -> torch.Tensor:
    """The rates nearest to `requested` that lie in [0, limits] and fit the ports, with gradients.

    It is `project` for float32 or float64 tensors on the CPU, and has first derivatives in both.

    Arguments:
        requested: finite numbers, of shape (..., n, n).
        limits: numbers of at least 0, or infinite, of shape (..., n, n). The leading dimensions
            of the two are broadcast.
        smoothing: above 0, the gradients are those of a projection whose corners are rounded over
            about this distance in the requests. The rates stay exact.

    Example:
        >>> requested = torch.tensor([[1.0, 1.0], [-1.0, -1.0]], requires_grad=True)
        >>> differentiable_project(requested, torch.ones(2, 2))[0, 0].backward()
        >>> requested.grad[0].tolist()
        [0.5, -0.5]
    """
    require_tensor("requested", requested)
    require_tensor("limits", limits)
    shape = tuple(requested.shape)
    if len(shape) < 2 or shape[-1] != shape[-2] or not 1 <= shape[-1] <= MAX_PORTS:
        raise ValueError(
            f"requested: expected shape (..., n, n) with n from 1 to {MAX_PORTS}, found {shape}; "
            "give flat actions that shape with .unflatten(-1, (n, n))"
        )
    if limits.shape != shape:
        sizes = zip(shape[::-1], limits.shape[::-1], strict=False)
        if limits.shape[-2:] != shape[-2:] or any(a != b and 1 not in (a, b) for a, b in sizes):
            raise ValueError(
                f"limits: expected shape {shape} like requested, or other leading dimensions that "
                f"broadcast with it, found {tuple(limits.shape)}"
            )
        requested, limits = torch.broadcast_tensors(requested, limits)
    rates: torch.Tensor = _Project.apply(requested, limits, checked_smoothing(smoothing))
    return rates


class _Project(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, requested: torch.Tensor, limits: torch.Tensor, smoothing: float
    ) -> torch.Tensor:
        n, request, bounds = requested.shape[-1], copied(requested), copied(limits)
        rates = np.empty_like(request)
        rows = [array.reshape(-1, n * n) for array in (request, bounds, rates)]
        if not project_batch(n, *rows):
            require_entries(
                "requested", request, np.isfinite(request), "every entry must be finite"
            )
            rule = "every limit must be at least 0 (inf for none)"
            require_entries("limits", bounds, bounds >= 0, rule)
        # The float64 rates are kept, since rounded ones would not show which ports are full.
        ctx.point = (n, smoothing, *rows)
        single = requested.dtype == limits.dtype == torch.float32
        return torch.from_numpy(rates.astype(np.float32 if single else np.float64))

    @staticmethod
    def backward(ctx: Any, by_rates: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        require_first_derivative()
        shape = by_rates.shape
        arguments: list[Any] = [*ctx.point, copied(by_rates).reshape(-1, shape[-1] ** 2)]
        gradients = project_backward(*arguments)
        return *(torch.from_numpy(gradient.reshape(shape)) for gradient in gradients), None
