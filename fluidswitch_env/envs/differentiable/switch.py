"""A batch of fluid switches that torch can differentiate through."""

from inspect import signature
from typing import Any

import numpy as np
import torch
from gymnasium.error import ResetNeeded
from torch import Tensor

from ...model.checks import shown, whole_number
from ..base import NOT_RESET
from ..branching.branches import Branches
from ..state import STEPS
from ..vector.base import MAX_ENVS, Seeds
from ..vector.fluid import FluidSwitchVectorEnv
from .kernels import step_backward
from .tensors import DTYPES, checked_smoothing, copied, require_first_derivative, require_tensor

# Arguments that other parts take, with what to do instead.
_REFUSED = {
    "num_envs": "the number of sub-environments is count",
    "autoreset_mode": "it never resets by itself, so call reset",
    "render_mode": "render the trained policy in FluidSwitch-v0",
    "threads": "it chooses them by the size of the batch",
    "shaped": "its rewards are those of FluidSwitch-v0",
    "suite": "pass **policies.suite_arguments(suite)",
}


class DifferentiableSwitch:
    """A batch of FluidSwitch-v0 in "rates" mode, whose steps torch can differentiate.

    With the same seeds and actions it returns what the vector environment does, as tensors on the
    CPU. Observations, rewards and `info["rates"]` have gradients in all earlier actions. It never
    resets by itself: an episode that has ended stands still, with a reward of 0.

    Arguments:
        count: the number of sub-environments.
        smoothing: that of `differentiable_project`. It changes the gradients alone.
        dtype: of the observations, torch.float32 or torch.float64. Actions may have either.
            Rewards and rates are float64, as in the vector environment.
        arguments: those of `FluidSwitchEnv`, and `max_episode_steps`.

    Example:
        >>> switch = DifferentiableSwitch(
        ...     1, arrival_rates=[[0]], costs=[[1]], initial_queues=[[10]], discount_rate=0, dt=2
        ... )
        >>> observations, info = switch.reset(seed=0)
        >>> actions = torch.tensor([[0.5]], requires_grad=True)
        >>> observations, rewards, terminated, truncated, info = switch.step(actions)
        >>> rewards.sum().backward()
        >>> rewards.item(), actions.grad.item()
        (-19.0, 2.0)
    """

    def __init__(
        self,
        count: int,
        smoothing: float = 0,
        *,
        dtype: torch.dtype = torch.float32,
        **arguments: Any,
    ) -> None:
        known = [
            name for name in signature(FluidSwitchVectorEnv).parameters if name not in _REFUSED
        ]
        for name in sorted(arguments.keys() - known):
            advice = _REFUSED.get(name, f"it takes the fluid switch's {', '.join(known)}")
            raise TypeError(f"{name}: DifferentiableSwitch does not take it; {advice}")
        if (mode := arguments.get("action_mode", "rates")) != "rates":
            raise ValueError(
                f"action_mode: only 'rates' is differentiable, found {shown(mode)}; leave it out"
            )
        if dtype not in DTYPES:
            raise ValueError(
                f"dtype: expected torch.float32 or torch.float64, found {shown(dtype)}"
            )
        self.smoothing = checked_smoothing(smoothing)
        self._dtype = np.float32 if dtype == torch.float32 else np.float64
        # The vector environment draws the episodes, and branches of it take the steps.
        self._env = env = FluidSwitchVectorEnv(
            whole_number("count", count, 1, MAX_ENVS), **arguments
        )
        self._branches: Branches | None = None
        self._queues = torch.empty(0)  # links each step to the one before it in torch's graph
        self.num_envs, self.n, self.dt = env.num_envs, env.n, env.dt
        self.discount_rate = env.discount_rate
        self.single_observation_space = env.single_observation_space
        self.single_action_space = env.single_action_space

    def __repr__(self) -> str:
        return (
            f"<{self.num_envs} differentiable switches, n={self.n}, smoothing={self.smoothing:g}>"
        )

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Start every episode anew, and a new graph. Sub-environment k gets `seed + k`."""
        if options and "reset_mask" in options:
            raise ValueError("reset_mask: DifferentiableSwitch resets all episodes together")
        _, info = self._env.reset(seed=seed, options=options)
        self._branches = Branches.of(self._env)
        self._queues = torch.empty(0)
        return self.detach(), {"rates": torch.from_numpy(info["rates"])}

    def step(
        self, actions: Tensor, *, dt: float | None = None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor, dict[str, Tensor]]:
        """Request rates in each switch: observations, rewards, terminated, truncated and info.

        `actions` has shape (count, n²) or (count, n, n). `dt` gives this one step another length,
        to see far in a few steps.
        """
        branches = self._started()
        require_tensor("actions", actions)
        settings = (branches, checked_smoothing(self.smoothing), dt, self._dtype)
        self._queues, observations, rewards, rates, terminated, truncated = _Step.apply(
            actions, self._queues, settings
        )
        return observations, rewards, terminated, truncated, {"rates": rates}

    def detach(self) -> Tensor:
        """Cut the graph, so that later steps have no gradient in earlier actions.

        Returns the present observations, also cut from the graph, to go on from.
        """
        states = self._started()._states
        self._queues = self._queues.detach()
        return torch.from_numpy(states[:, :STEPS].astype(self._dtype))

    def _started(self) -> Branches:
        if self._branches is None:
            raise ResetNeeded(NOT_RESET)
        return self._branches


class _Step(torch.autograd.Function):
    """A whole step as one node. The branches hold the state; `queues` carries its gradient."""

    @staticmethod
    def forward(
        ctx: Any, actions: Tensor, queues: Tensor, settings: tuple[Branches, float, Any, Any]
    ) -> tuple[Tensor, ...]:
        branches, smoothing, dt, dtype = settings
        requests, stepping, before = copied(actions), ~branches.ended, branches._states.copy()
        observations, rewards, terminated, truncated, info = branches.step(requests, dt=dt)
        n, after, rates = branches._n, branches._states.copy(), info["rates"]
        rows = (len(after), n * n)
        ctx.constants = (n, smoothing, branches._states_dt, branches._discounted, stepping)
        ctx.point = (requests.reshape(rows), before, after, rates.reshape(rows).copy())
        ctx.shape = requests.shape
        ctx.set_materialize_grads(False)
        shown_states = observations if dtype is np.float32 else after[:, :STEPS].copy()
        outputs = (after[:, : n * n], shown_states, rewards, rates, terminated, truncated)
        return tuple(map(torch.from_numpy, outputs))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        require_first_derivative()
        queues, observations, rewards, rates = gradients[:4]
        rows = count, size = ctx.point[0].shape
        by_queues = np.zeros(rows) if queues is None else copied(queues)
        if observations is not None:
            by_queues += observations.numpy(force=True)[:, :size]
        by_rewards = np.zeros(count) if rewards is None else copied(rewards)
        by_rates = np.zeros(rows) if rates is None else copied(rates).reshape(rows)
        arguments: list[Any] = [*ctx.constants, *ctx.point, by_rewards, by_rates, by_queues]
        by_actions = step_backward(*arguments)
        earlier = torch.from_numpy(by_queues) if ctx.needs_input_grad[1] else None
        return torch.from_numpy(by_actions.reshape(ctx.shape)), earlier, None
