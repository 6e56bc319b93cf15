"""The CPU time of the projection's gradient: python benchmarks/gradients.py [cvxpylayers]

It times the forward and backward pass of `differentiable_project` on a batch of 64, against
`project`, or against cvxpylayers. That needs `pip install cvxpylayers moreau`, and times only the
back ends whose rates and gradients agree with ours. A ratio is the median of several turns.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from fluidswitch_env import differentiable_project, project

BATCH, SIZES = 64, (4, 8, 16)
RATE_TOLERANCE, GRADIENT_TOLERANCE = 5e-3, 1e-2  # absolute, and relative to the batch's gradient
ONE_JOB = {"n_jobs_forward": 1, "n_jobs_backward": 1}
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
BACK_ENDS = {
    "diffcp, SCS": ("DIFFCP", ONE_JOB),
    "diffcp, SCS to 1e-8": ("DIFFCP", ONE_JOB | {"eps": 1e-8}),
    "diffcp, Clarabel": ("DIFFCP", ONE_JOB | {"solve_method": "Clarabel"}),
    "Moreau, active set": ("MOREAU", {"solver": "active_set"}),
    "Moreau, interior point": ("MOREAU", {"solver": "ipm"}),
    "Moreau, interior point to 1e-11": ("MOREAU", {"solver": "ipm", "ipm_settings": TIGHT}),
}
Layer = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def drawn(n: int) -> list[torch.Tensor]:
    """Requests in the action box, limits that often bind, and a gradient to pass back."""
    random, shape = np.random.default_rng(n), (BATCH, n, n)
    arrays = random.uniform(-1, 1, shape), random.uniform(0.01, 1, shape), random.normal(size=shape)
    return list(map(torch.from_numpy, arrays))


def both_passes(layer: Layer, batch: list[torch.Tensor]) -> tuple[torch.Tensor, ...]:
    """The rates, and the gradients in the requests and in the limits."""
    requested, limits = (each.detach().requires_grad_() for each in batch[:2])
    rates = layer(requested, limits)
    return rates.detach(), *torch.autograd.grad(rates, (requested, limits), batch[2])


def seconds(work: Callable[[], object]) -> float:
    started, calls = time.process_time(), 0
    while (spent := time.process_time() - started) < 0.05:
        work()
        calls += 1
    return spent / calls


def ratio(first: Callable[[], object], second: Callable[[], object], turns: int) -> float:
    return float(np.median([seconds(first) / seconds(second) for _ in range(turns)]))


def against_project(n: int) -> None:
    batch = drawn(n)
    requested, limits = batch[0].numpy(), batch[1].numpy()
    exact = partial(both_passes, differentiable_project, batch)
    smoothed = partial(both_passes, partial(differentiable_project, smoothing=0.1), batch)
    forward = partial(differentiable_project, *batch[:2])

    def plain() -> object:
        return list(map(project, requested, limits))

    exact(), smoothed(), plain()  # compiles
    cells = (ratio(*pair, 9) for pair in ((exact, plain), (exact, forward), (smoothed, plain)))
    print(f"| {n} | {1000 * seconds(exact):.2g} |", " | ".join(f"{x:.2f}" for x in cells), "|")


def peer(n: int, solver: str, options: dict[str, object]) -> Layer:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    rates, requested, limits = cp.Variable(n * n), cp.Parameter(n * n), cp.Parameter(n * n)
    matrix = cp.reshape(rates, (n, n), order="C")
    # With the square expanded, the parameters stay out of the quadratic term, which is faster.
    distance = cp.sum_squares(rates) / 2 - requested @ rates
    # Moreau 0.4.1 under cvxpylayers 1.2.0 ignores `rates >= 0` as a constraint of its own.
    slack = cp.hstack([rates, limits - rates, 1 - cp.sum(matrix, 0), 1 - cp.sum(matrix, 1)])
    problem = cp.Problem(cp.Minimize(distance), [slack >= 0])
    layer = CvxpyLayer(problem, [requested, limits], [rates], solver=solver, solver_args=options)
    return lambda a, b: layer(a.flatten(1), b.flatten(1))[0].reshape(a.shape)


def against_cvxpylayers(n: int) -> None:
    batch = drawn(n)
    ours = partial(both_passes, differentiable_project, batch)
    rates, *gradients = ours()
    for name, back_end in BACK_ENDS.items():
        theirs = partial(both_passes, peer(n, *back_end), batch)
        their_rates, *their_gradients = theirs()
        rate_error = (their_rates - rates).abs().max().item()
        difference = torch.stack(their_gradients) - torch.stack(gradients)
        gradient_error = (difference.norm() / torch.stack(gradients).norm()).item()
        agrees = rate_error <= RATE_TOLERANCE and gradient_error <= GRADIENT_TOLERANCE
        cell = f"{ratio(theirs, ours, 3):,.0f}" if agrees else "other answers"
        print(f"| {n} | {name} | {rate_error:.1g} | {gradient_error:.1g} | {cell} |", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    if sys.argv[1:] == ["cvxpylayers"]:
        print("| n | back end | rates' error | gradients' error | its time ÷ ours |")
        for n in SIZES:
            against_cvxpylayers(n)
    elif sys.argv[1:]:
        sys.exit(__doc__)
    else:
        print("| n | ms | ÷ project | ÷ the forward pass | with smoothing, ÷ project |")
        for n in SIZES:
            against_project(n)
