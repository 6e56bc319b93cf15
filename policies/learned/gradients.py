"""Training `equivariant` by gradients through the dynamics.

In training the network requests rates of 1 + sharpness·priorities. Their projection tends to the
rates with the most priority as sharpness grows, but has a derivative. A backward pass gives the
costate, the derivative of the remaining cost by the queues, and from it the derivative by each
request. That pass leaves out how later requests react to the queues, a term that vanishes at the
optimum and would otherwise make the gradient explode.
"""

from typing import Any, NamedTuple

import numpy as np
import torch

from fluidswitch_env import FluidSwitchVectorEnv, State, cost_weights, port_loads

from ..base import Array
from .networks import equivariant, features, initial_weights

_AT_LIMIT = 1e-6  # the limits are known only from float32 observations
_RIDGE = 1e-9


class Step(NamedTuple):
    copies: Any  # those still running
    inputs: Array
    rates: Array
    limits: Array


def pull_back(gradient: Array, rates: Array, limits: Array) -> tuple[Array, Array]:
    """From a gradient by projected rates (batch, n, n) to those by the request and the limits."""
    n = rates.shape[-1]
    capped = rates >= limits * (1 - _AT_LIMIT)
    free, full = (rates > 0) & ~capped, port_loads(rates) > 1 - 1e-9
    system = np.zeros((len(rates), 2 * n, 2 * n))
    system[:, :n, n:] = free & full[:, :n, None] & full[:, None, n:]
    system[:, n:, :n] = system[:, :n, n:].swapaxes(1, 2)
    system[:, range(2 * n), range(2 * n)] = port_loads(free) + _RIDGE
    prices = np.linalg.solve(system, (port_loads(gradient * free) * full)[..., None])[..., 0]
    net = gradient - prices[:, :n, None] - prices[:, None, n:]
    return net * free, net * capped


class GradientTrainer:
    """One unit of progress is one update, on a batch of whole episodes of one size and load."""

    network = "equivariant"

    def __init__(self, settings: dict[str, Any], seed: int) -> None:
        self._settings, self._seed, self.progress = settings, seed, 0
        weights = initial_weights(np.random.default_rng(seed))
        self._weights = {
            name: torch.tensor(array, dtype=torch.float32, requires_grad=True)
            for name, array in weights.items()
        }
        self._optimiser = torch.optim.Adam(self._weights.values(), betas=(0.9, 0.99))

    def advance(self) -> None:
        settings, done = self._settings, self.progress / self._settings["steps"]
        random = np.random.default_rng([self._seed, self.progress])
        n, load = int(random.choice(settings["sizes"])), float(random.choice(settings["loads"]))
        # Longer steps where draining takes longer keep every batch at about the same work.
        dt = 4 * n * (0.1 / (1 - load)) ** 0.5
        env = FluidSwitchVectorEnv(
            settings["queues_per_batch"] // n**2, n=n, load=load, dt=dt, threads=1
        )
        first, last = settings["sharpness"]
        inputs, gradients = self._gradients(env, first * (last / first) ** done, random)
        self._optimiser.zero_grad()
        priorities = equivariant(self._weights, torch.from_numpy(inputs))
        priorities.backward(torch.tensor(gradients, dtype=torch.float32))
        torch.nn.utils.clip_grad_norm_(self._weights.values(), settings["gradient_clip"])
        rate = settings["learning_rate"] * min(1 - done, (self.progress + 1) / 20)
        self._optimiser.param_groups[0]["lr"] = rate
        self._optimiser.step()
        self.progress += 1

    def _gradients(
        self, env: FluidSwitchVectorEnv, sharpness: float, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The network's inputs in a batch of episodes, and d(mean log cost)/d(priorities)."""
        weights = {name: array.astype(np.float32) for name, array in self.weights().items()}
        observations, _ = env.reset(seed=int(random.integers(2**32, 2**62)))
        costs = State.from_observation(observations).costs
        copies, totals, steps = np.arange(env.num_envs), np.zeros(env.num_envs), []
        while len(copies) and len(steps) < self._settings["horizon"]:
            state = State.from_observation(observations[copies])
            inputs = features(state, env.discount_rate).astype(np.float32)
            requests = np.zeros_like(costs)
            requests[copies] = 1 + sharpness * equivariant(weights, inputs)
            observations, rewards, drained, _, info = env.step(requests)
            limits = state.arrival_rates + state.queues / env.dt
            steps.append(Step(copies, inputs, info["rates"][copies], limits))
            totals[copies] -= rewards[copies]
            copies = copies[~drained[copies]]
        start, end = cost_weights(env.discount_rate, env.dt)
        holding = costs / (totals * env.num_envs)[:, None, None] * (end + env.gamma * start)
        costate, batch, gradients = np.zeros_like(costs), [], []
        # Fluid that is left at the horizon is charged as if it stayed for as long again.
        costate[copies] = holding[copies] * (env.gamma ** np.arange(len(steps), 2 * len(steps))).sum()
        for k, (copies, inputs, rates, limits) in reversed(list(enumerate(steps))):
            costate[copies] += holding[copies] * env.gamma**k
            by_request, by_limit = pull_back(-env.dt * costate[copies], rates, limits)
            costate[copies] += by_limit / env.dt
            matters = np.abs(by_request).max(axis=(1, 2)) > 1e-12
            batch.append(inputs[matters])
            gradients.append(sharpness * by_request[matters])
        return np.concatenate(batch), np.concatenate(gradients)

    def weights(self) -> dict[str, Array]:
        return {name: tensor.detach().numpy().copy() for name, tensor in self._weights.items()}

    def checkpoint(self) -> dict[str, Any]:
        return {"weights": self._weights, "optimiser": self._optimiser.state_dict()}

    def restore(self, checkpoint: dict[str, Any], progress: int) -> None:
        for name, tensor in checkpoint["weights"].items():
            self._weights[name].data.copy_(tensor.data)
        self._optimiser.load_state_dict(checkpoint["optimiser"])
        self.progress = progress
