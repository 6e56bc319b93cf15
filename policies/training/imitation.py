"""Training `equivariant` by imitating the optimum, with DAgger.

The agent is rolled out, the optimum is solved from states that it reaches, and the network learns
priorities under which the optimal rates are the best ones. The loss is the Fenchel–Young loss: its
gradient is the projection of the scaled-up priorities, minus the optimal rates. A multiple of the
optimal costate is first subtracted from the priorities, which asks for a wider margin where a
mistake costs more.
"""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
import torch

from fluidswitch_env import FluidSwitchVectorEnv, Instance, State, project

from ..base import Array, observed_instance, priorities_action
from ..classic.fast import algorithm4_path
from ..learned.features import features
from ..learned.networks import equivariant, initial_weights
from ..optimal.bounds import best_on_nodes
from .adam import AdamTrainer
from .recipes import ImitationRecipe
from .seeds import training_seed

_GROWTH = 1.25  # each step of the expert's plan is this much longer than the one before


class Demonstration(NamedTuple):
    """A state's features and rate limits, with the optimal rates there."""

    inputs: Array
    limits: Array
    rates: Array
    costate: Array  # scaled like the priorities


def demonstrations(instance: Instance, dt: float, count: int) -> list[Demonstration]:
    """The first `count` steps of the optimal plan, on a grid that starts at dt and coarsens."""
    guess = algorithm4_path(instance, 0)
    steps = np.log1p(1.1 * guess.times[-1] * (_GROWTH - 1) / dt) / np.log(_GROWTH)
    lengths = dt * _GROWTH ** np.arange(int(steps) + 2)
    plan = best_on_nodes(instance, np.append(0, np.cumsum(lengths)), guess)
    after = np.where(plan.queues > 1e-7, plan.queues, 0)[:count]
    queues = np.concatenate([instance.initial_queues[None], after[:-1]])
    lengths = lengths[:count, None, None]
    arrivals, costs = (
        np.broadcast_to(x, queues.shape) for x in (instance.arrival_rates, instance.costs)
    )
    inputs = features(State(queues, arrivals, costs, 1.0), instance.discount_rate, lengths)
    limits = arrivals + queues / lengths
    sizes = np.sqrt(np.mean(plan.costate[:count] ** 2, axis=(1, 2)))
    return [
        Demonstration(
            inputs[k].astype(np.float32),
            limits[k],
            limits[k] - after[k] / lengths[k],
            plan.costate[k] / sizes[k],
        )
        for k in np.flatnonzero(sizes > 0)
    ]


class ImitationTrainer(AdamTrainer):
    """One unit of progress is a round on one size of switch: roll out, label the states, learn.

    A checkpoint leaves out the replay buffers, which refill.
    """

    network = "equivariant"

    def __init__(self, recipe: ImitationRecipe, seed: int) -> None:
        super().__init__(initial_weights(np.random.default_rng(seed)))
        self._recipe, self._seed = recipe, seed
        self._buffers: dict[int, deque[Demonstration]] = defaultdict(
            lambda: deque(maxlen=recipe.memory)
        )

    def advance(self) -> None:
        recipe, random = self._recipe, np.random.default_rng([self._seed, self.progress])
        n, dt = int(random.choice(recipe.sizes)), float(random.choice(recipe.dts))
        env = FluidSwitchVectorEnv(
            recipe.queues_per_round // n**2,
            n=n,
            dt=dt,
            load=random.choice(recipe.loads),
            discount_rate=random.choice(recipe.discount_rates),
            action_mode="priorities",
            threads=1,
        )
        for state in self._visited(env, random):
            instance = observed_instance(state, env.discount_rate)
            self._buffers[n].extend(demonstrations(instance, dt, recipe.lessons_per_state))
        rate = min(1 - self.progress / recipe.steps, (self.progress + 1) / 5)
        self._set_learning_rate(recipe.learning_rate * rate)
        sizes = [size for size in recipe.sizes if size in self._buffers]
        for size in random.choice(sizes, recipe.updates_per_round):
            buffer = self._buffers[size]
            picks = random.integers(len(buffer), size=recipe.queues_per_batch // size**2)
            self._learn([buffer[k] for k in picks.tolist()])
        self.progress += 1

    def _visited(self, env: FluidSwitchVectorEnv, random: np.random.Generator) -> list[State]:
        """A state from each sub-environment, after a random number of the agent's steps."""
        weights = self.weights()
        observations, _ = env.reset(seed=training_seed(random))
        stops = (random.random(env.num_envs) ** 2 * self._recipe.steps_per_port * env.n).astype(int)
        states = []
        for step in range(stops.max() + 1):
            states += [State.from_observation(row) for row in observations[stops == step]]
            if (running := stops > step).any():
                inputs = features(
                    State.from_observation(observations[running]), env.discount_rate, env.dt
                )
                actions = np.zeros((env.num_envs, env.n**2))
                actions[running] = priorities_action(
                    equivariant(weights, inputs.astype(np.float32))
                )
                observations = env.step(actions)[0]
        return [state for state in states if state.queues.any()]

    def _learn(self, batch: list[Demonstration]) -> None:
        inputs, limits, rates, costates = map(np.array, zip(*batch, strict=True))
        priorities = equivariant(self._weights, torch.from_numpy(inputs))
        with_margin = priorities.detach().numpy() - self._recipe.margin * costates
        chosen = np.array(list(map(project, 1 + self._recipe.sharpness * with_margin, limits)))
        self._optimiser.zero_grad()
        priorities.backward(torch.tensor((chosen - rates) / len(batch), dtype=torch.float32))
        self._optimiser.step()
