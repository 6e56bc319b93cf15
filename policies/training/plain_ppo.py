"""Training `ppo-plain`: PPO through `reset` and `step` of FluidSwitchShaped-v0 alone.

It has no critic. Each seed is given to a small group of sub-environments, which then play the same
instance with different exploration noise. An action's advantage is its return less the group's mean
return from that step, as in GRPO.
"""

from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch

from fluidswitch_env import State

from ..base import SHAPED_ID, Array, priorities_action
from ..learned.features import features
from ..learned.networks import CompiledEquivariant, equivariant, initial_weights
from .adam import AdamTrainer
from .recipes import PlainPPORecipe, PlainTask
from .seeds import training_seed

_WARM_UP = 5  # rounds in which the learning rate rises
_CLIP_RANGE = 0.2


class Samples(NamedTuple):
    """A round's steps in one task."""

    inputs: Array
    actions: Array  # the logarithms of the priorities, with their noise
    noise: Array  # in standard deviations
    advantages: Array


def group_advantages(rewards: Array, gamma: float) -> Array:
    """Each step's discounted return less its group's mean. `rewards` is (steps, groups, members).

    A group is divided by the square root of its spread, so that a few do not decide the gradient.
    """
    returns = rewards.copy()
    for step in reversed(range(len(returns) - 1)):
        returns[step] += gamma * returns[step + 1]
    advantages: Array = returns - returns.mean(axis=2, keepdims=True)
    return advantages / np.sqrt(advantages.std(axis=(0, 2), keepdims=True) + 1e-6)


class PlainPPOTrainer(AdamTrainer):
    """One unit of progress is one step of one sub-environment."""

    network = "equivariant"

    def __init__(self, recipe: PlainPPORecipe, seed: int) -> None:
        super().__init__(initial_weights(np.random.default_rng(seed), recipe.width), 0.99)
        self._recipe, self._seed = recipe, seed
        count = recipe.groups * recipe.group_size
        self._round_steps = count * sum(task.steps for task in recipe.tasks)
        self._envs = [
            gym.make_vec(
                SHAPED_ID,
                count,
                n=task.n,
                traffic=task.traffic,
                load=task.load,
                discount_rate=task.discount_rate,
                dt=task.dt,
                threads=1,
            )
            for task in recipe.tasks
        ]

    def advance(self) -> None:
        recipe, random = self._recipe, np.random.default_rng([self._seed, self.progress])
        done = self.progress / recipe.steps
        deviation = recipe.first_noise ** (1 - done) * recipe.last_noise**done
        by_task = [
            self._roll_out(env, task, deviation, random)
            for env, task in zip(self._envs, recipe.tasks, strict=True)
        ]
        rising = (self.progress / self._round_steps + 1) / _WARM_UP
        self._set_learning_rate(recipe.learning_rate * min(rising, 1 - done))
        for _ in range(recipe.updates_per_round):
            self._optimiser.zero_grad()
            for samples in by_task:
                self._add_gradient(samples, deviation, random)
            self._optimiser.step()
        self.progress += self._round_steps

    def _roll_out(
        self,
        env: gym.vector.VectorEnv,
        task: PlainTask,
        deviation: float,
        random: np.random.Generator,
    ) -> Samples:
        recipe, agent = self._recipe, CompiledEquivariant(self.weights())
        seeds = np.repeat([training_seed(random) for _ in range(recipe.groups)], recipe.group_size)
        observations: Array
        observations, _ = env.reset(seed=seeds.tolist())
        running, steps = np.ones(env.num_envs, bool), []
        for _ in range(task.steps):
            state = State.from_shaped(observations, task.dt)
            inputs = features(state, task.discount_rate, task.dt).astype(np.float32)
            noise = random.normal(size=state.queues.shape)
            actions = np.log(agent(inputs)) + deviation * noise
            observations, rewards, terminated, *_ = env.step(priorities_action(np.exp(actions)))
            steps.append((inputs, actions, noise, rewards * running, running))
            running = running & ~terminated  # what follows an autoreset belongs to no group
        inputs, actions, noise, rewards, kept = map(np.array, zip(*steps, strict=True))
        advantages = group_advantages(rewards.reshape(task.steps, recipe.groups, -1), task.gamma)
        return Samples(
            inputs[kept], actions[kept], noise[kept], advantages.reshape(kept.shape)[kept]
        )

    def _add_gradient(
        self, samples: Samples, deviation: float, random: np.random.Generator
    ) -> None:
        """PPO's clipped loss, on steps drawn in proportion to the size of their advantage."""
        sizes = abs(samples.advantages) + 1e-12
        picks = random.choice(len(sizes), self._recipe.batch_size, p=sizes / sizes.sum())
        inputs, actions, noise, advantages = (torch.tensor(each[picks]).float() for each in samples)
        now = (actions - equivariant(self._weights, inputs).log()) / deviation
        ratio = (_log_density(now) - _log_density(noise)).exp()
        clipped, signs = ratio.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE), advantages.sign()
        loss = -deviation * torch.minimum(ratio * signs, clipped * signs).mean()
        torch.autograd.backward(loss)


def _log_density(noise: torch.Tensor) -> torch.Tensor:
    """Up to a constant. The noise's mean is left out: it scales all priorities, to no effect."""
    return -(noise - noise.mean((1, 2), keepdim=True)).square().sum((1, 2)) / 2
