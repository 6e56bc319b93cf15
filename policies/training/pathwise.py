"""Training `pathwise`: gradient descent on the cost, through `DifferentiableSwitch`.

The compiled network plays a batch of episodes, and the switch gives the gradient of their cost in
every action. That gradient flows through the queues, but not through the network's view of them.
So torch needs to run the network only in the states whose actions matter.
"""

from typing import NamedTuple

import numpy as np
import torch

from fluidswitch_env import DifferentiableSwitch, State

from ..base import Array
from ..learned.forecast import FORECAST_FEATURES, forecast_features
from ..learned.networks import CompiledEquivariant, equivariant, initial_weights
from .adam import AdamTrainer
from .recipes import PathwiseRecipe, PathwiseTask
from .seeds import training_seed

_WARM_UP = 10  # rounds in which the learning rate rises


class Gradients(NamedTuple):
    """Each visited state's features, and the gradient of the mean log cost in its action.

    The gradients of long steps are scaled down. Those steps only stand in for many short ones.
    """

    inputs: Array
    by_actions: Array


def step_lengths(recipe: PathwiseRecipe, random: np.random.Generator) -> list[float]:
    """Steps that lengthen, to see far in a few, and that start short again at a random time.

    Without that, the network would meet an episode's later states only with long steps.
    """
    lengths: list[float] = []
    for end in (random.uniform(0, recipe.latest_restart), recipe.horizon):
        length = recipe.dt
        while sum(lengths) < end:
            lengths.append(length)
            length *= recipe.growth
    return lengths


class PathwiseTrainer(AdamTrainer):
    """One unit of progress is a round: play new episodes of each task, differentiate, learn."""

    network = "equivariant-forecast"

    def __init__(self, recipe: PathwiseRecipe, seed: int) -> None:
        random = np.random.default_rng(seed)
        super().__init__(initial_weights(random, recipe.width, FORECAST_FEATURES), 0.99)
        self._recipe, self._seed = recipe, seed
        self._switches = [
            DifferentiableSwitch(
                task.episodes,
                n=task.n,
                traffic=task.traffic,
                load=task.load,
                discount_rate=task.discount_rate,
            )
            for task in recipe.tasks
        ]

    def advance(self) -> None:
        recipe, random = self._recipe, np.random.default_rng([self._seed, self.progress])
        done = self.progress / recipe.steps
        for switch in self._switches:
            switch.smoothing = recipe.first_smoothing ** (1 - done) * recipe.last_smoothing**done
        by_task = [self._roll_out(switch, random) for switch in self._switches]
        rising = (self.progress + 1) / _WARM_UP
        self._set_learning_rate(recipe.learning_rate * min(rising, 1 - done))
        for _ in range(recipe.updates_per_round):
            self._optimiser.zero_grad()
            for task, gradients in zip(recipe.tasks, by_task, strict=True):
                self._add_gradient(task, gradients, random)
            self._optimiser.step()
        self.progress += 1

    def _roll_out(self, switch: DifferentiableSwitch, random: np.random.Generator) -> Gradients:
        recipe, agent = self._recipe, CompiledEquivariant(self.weights())
        observations, _ = switch.reset(seed=training_seed(random))
        running, costs = np.ones(switch.num_envs, bool), torch.zeros(switch.num_envs)
        lengths, inputs, actions, masks = step_lengths(recipe, random), [], [], []
        for dt in lengths:
            state = State.from_observation(observations.numpy(force=True)[running])
            inputs.append(forecast_features(state, switch.discount_rate, dt).astype(np.float32))
            # Requests this large are projected to nearly the rates that "priorities" serves.
            requests = np.zeros((switch.num_envs, switch.n, switch.n))
            requests[running] = 1 + recipe.sharpness * agent(inputs[-1])
            actions.append(torch.from_numpy(requests).requires_grad_())
            masks.append(running)
            observations, rewards, terminated, *_ = switch.step(actions[-1], dt=dt)
            costs, running = costs - rewards, running & ~terminated.numpy()
            if not running.any():
                break
        by_actions = torch.stack(torch.autograd.grad(costs.log().mean(), actions)).numpy()
        by_actions /= np.reshape(lengths[: len(actions)], (-1, 1, 1, 1)) ** recipe.short_step_bias
        return Gradients(np.concatenate(inputs), by_actions[np.array(masks)])

    def _add_gradient(
        self, task: PathwiseTask, gradients: Gradients, random: np.random.Generator
    ) -> None:
        """Pass a sample of the gradients on to the weights, drawn in proportion to their size."""
        sizes = np.linalg.norm(gradients.by_actions, axis=(1, 2)) + 1e-30
        picks = random.choice(len(sizes), task.batch_size, p=sizes / sizes.sum())
        directions = gradients.by_actions[picks] / sizes[picks, None, None]
        priorities = equivariant(self._weights, torch.from_numpy(gradients.inputs[picks]))
        priorities.backward(torch.from_numpy(directions * task.weight / len(picks)).float())
