"""Training `ppo-equivariant`: Stable-Baselines3's PPO on the switch's own costs, from scratch.

PPO sees each sampled action as an episode of one step, whose reward is the advantage that `trials`
computes. Nothing here uses the optimum, or any other policy.
"""

import math
from typing import Any, NoReturn

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from ..base import Array
from ..learned.networks import CompiledEquivariant, initial_weights
from ..learned.sb3_policy import as_actor, mean_action
from .recipes import ReinforcementRecipe
from .seeds import training_seed
from .trials import Trials

_WARM_UP = 20  # rounds in which the learning rate rises


class TrialsEnv(VecEnv):
    """A sub-environment for each sampled action in each state of a round, over all tasks.

    An observation is only the state's index, so that the network runs once for all its actions.
    Actions have the length of the largest switch, and a smaller one reads their first entries.
    """

    def __init__(self, recipe: ReinforcementRecipe) -> None:
        self._recipe, self._actions = recipe, np.empty(0)
        self.trials: list[Trials] = []
        self.inputs: list[torch.Tensor] = []  # the network's, for each task
        states = sum(task.states for task in recipe.tasks)
        self.queues = max(task.n for task in recipe.tasks) ** 2
        super().__init__(
            states * recipe.tries, spaces.Box(0, states, (1,)), spaces.Box(-1, 1, (self.queues,))
        )

    def begin(self, trials: list[Trials]) -> None:
        """Take a round's states, with one `Trials` for each task."""
        self.trials = trials
        self.inputs = [torch.tensor(each.inputs(), dtype=torch.float32) for each in trials]

    def reset(self) -> np.ndarray:
        return np.arange(self.num_envs, dtype=np.float32)[:, None] // self._recipe.tries

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        recipe, rewards = self._recipe, []
        ends = np.cumsum([task.states for task in recipe.tasks])
        by_task = np.split(self._actions.reshape(-1, recipe.tries, self.queues), ends[:-1])
        for task, trials, actions in zip(recipe.tasks, self.trials, by_task, strict=True):
            savings = trials.savings(actions[..., : task.n**2], recipe.growth, recipe.horizon)
            # Savings are far larger in some tasks, which would drown the others.
            rewards.append(task.weight * savings.ravel() / (np.linalg.norm(savings) + 1e-12))
        ended = np.ones(self.num_envs, bool)
        return self.reset(), np.concatenate(rewards), ended, [{} for _ in ended]

    def get_attr(self, attr_name: str, indices: object = None) -> list[Any]:
        if attr_name != "render_mode":
            raise AttributeError(attr_name)
        return [None] * self.num_envs

    def close(self) -> None:
        """It holds nothing to release."""

    def _unsupported(self, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError("the tries are not environments of their own")

    set_attr = env_method = env_is_wrapped = _unsupported


class _Actor(nn.Module):
    """The mean action for `TrialsEnv`, and a value of 0."""

    def __init__(self, weights: nn.ParameterDict, env: TrialsEnv) -> None:
        super().__init__()
        self.weights, self._env = weights, env
        self.latent_dim_pi, self.latent_dim_vf = env.queues, 1

    def forward(self, indices: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(indices), self.forward_critic(indices)

    def forward_actor(self, indices: torch.Tensor) -> torch.Tensor:
        means = [mean_action(self.weights, inputs) for inputs in self._env.inputs]
        padded = [nn.functional.pad(mean, (0, self._env.queues - mean.shape[1])) for mean in means]
        return torch.cat(padded)[indices[:, 0].long()]

    def forward_critic(self, indices: torch.Tensor) -> torch.Tensor:
        return torch.zeros_like(indices)


class _TrialsPolicy(ActorCriticPolicy):
    """A policy of which only the given actor learns. The trainer sets the exploration noise."""

    # SB3 asks only that these have the same methods as its own.
    mlp_extractor: _Actor  # type: ignore[assignment]
    value_net: nn.Module  # type: ignore[assignment]

    def __init__(self, *args: Any, actor: _Actor, **kwargs: Any) -> None:
        self._actor = lambda: actor  # torch takes no module before its own __init__
        super().__init__(*args, **kwargs)
        self.action_net = self.value_net = nn.Identity()
        self.log_std.requires_grad_(False)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = self._actor()


class ReinforcementTrainer:
    """One unit of progress is a round: reach new states, try actions in them, learn."""

    network = "equivariant"

    def __init__(self, recipe: ReinforcementRecipe, seed: int) -> None:
        self._recipe, self._seed, self.progress = recipe, seed, 0
        self._weights = as_actor(initial_weights(np.random.default_rng(seed), recipe.width))
        self.env = TrialsEnv(recipe)
        self.model = PPO(
            _TrialsPolicy,
            self.env,
            lambda _: self._learning_rate(),
            n_steps=1,
            batch_size=self.env.num_envs,
            n_epochs=recipe.n_epochs,
            policy_kwargs={
                "actor": _Actor(self._weights, self.env),
                "ortho_init": False,
                "optimizer_kwargs": {"betas": (0.9, 0.99), "eps": 1e-5, "fused": True},
            },
            device="cpu",
        )
        self.model.set_logger(Logger(None, []))

    def _learning_rate(self) -> float:
        rising, falling = (self.progress + 1) / _WARM_UP, 1 - self.progress / self._recipe.steps
        return self._recipe.learning_rate * min(rising, falling)

    def advance(self) -> None:
        recipe, chooser = self._recipe, np.random.default_rng([self._seed, self.progress])
        self.model.set_random_seed(int(chooser.integers(2**31)))
        random = np.random.default_rng(training_seed(chooser))
        agent, dt = CompiledEquivariant(self.weights()), float(chooser.choice(recipe.dts))
        self.env.begin([Trials.reached(agent, task, dt, random) for task in recipe.tasks])
        done = self.progress / recipe.steps
        noise = recipe.first_noise ** (1 - done) * recipe.last_noise**done
        self.model.policy.log_std.data.fill_(math.log(noise))
        self.model.learn(self.env.num_envs)
        self.progress += 1

    def weights(self) -> dict[str, Array]:
        return {name: tensor.detach().numpy().copy() for name, tensor in self._weights.items()}

    def checkpoint(self) -> dict[str, Any]:
        return {"parameters": self.model.get_parameters()}

    def restore(self, checkpoint: dict[str, Any], progress: int) -> None:
        self.model.set_parameters(checkpoint["parameters"])
        self.progress = progress
