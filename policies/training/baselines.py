"""Training `ppo` and `sac`: Stable-Baselines3 with an ordinary MLP."""

from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from fluidswitch_env import FluidSwitchVecEnv

from ..base import Array
from .recipes import PPORecipe, SACRecipe, settings
from .seeds import training_seed

_STEPS_AT_ONCE = 4096
_NOT_FOR_SB3 = ("algorithm", "copies", "max_episode_steps", "steps", "learning_rate")


class LogScaled(VecEnvWrapper):
    """Turns observations into log(1 + observation), and rewards the rate at which c·q falls.

    Summed with any discount, those rewards are a constant minus a multiple of the discounted cost.
    They credit an action at once, and do not carry the size of the backlog as noise.
    """

    def reset(self) -> np.ndarray:
        return self._observe(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, dones, infos = self.venv.step_wait()
        served = np.array([info["rates"] for info in infos]).reshape(self._costs.shape)
        rewards = (self._costs * (served - self._arrivals)).sum(axis=1)
        for k in np.flatnonzero(dones):
            infos[k]["terminal_observation"] = np.log1p(infos[k]["terminal_observation"])
        return self._observe(observations), rewards.astype(np.float32), dones, infos

    def _observe(self, observations: VecEnvObs) -> np.ndarray:
        observations = np.asarray(observations)
        _, self._arrivals, self._costs = np.split(observations[:, :-1], 3, axis=1)
        return np.log1p(observations)


class BaselineTrainer:
    """Trains PPO or SAC. One unit of progress is one step of one sub-environment."""

    def __init__(self, recipe: PPORecipe | SACRecipe, seed: int) -> None:
        self._recipe, self._seed, self._current_rate = recipe, seed, recipe.learning_rate
        options = {k: v for k, v in settings(recipe).items() if k not in _NOT_FOR_SB3}
        algorithm = {"PPO": PPO, "SAC": SAC}[recipe.algorithm]
        self.network = "mlp-tanh" if algorithm is PPO else "mlp-relu"
        switch = FluidSwitchVecEnv(
            recipe.copies, action_mode="priorities", max_episode_steps=recipe.max_episode_steps
        )
        self.env = VecNormalize(LogScaled(switch), norm_reward=False)
        self.model = algorithm(
            "MlpPolicy", self.env, lambda _: self._current_rate, seed=seed, device="cpu", **options
        )
        self.model.set_logger(Logger(None, []))
        self._reseed()

    def _reseed(self) -> None:
        # SB3 would seed sub-environment k with seed + k, which gives the benchmark's instances.
        self.model.set_random_seed(self._seed + self.progress)
        random = np.random.default_rng([self._seed, self.progress])
        self.env.seed(training_seed(random))

    @property
    def progress(self) -> int:
        return self.model.num_timesteps

    def advance(self) -> None:
        steps = self._recipe.steps
        self._current_rate = self._recipe.learning_rate * (1 - self.progress / steps)
        self.model.learn(min(_STEPS_AT_ONCE, steps - self.progress), reset_num_timesteps=False)

    def weights(self) -> dict[str, Array]:
        if isinstance(self.model, PPO):
            layers = [*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net]
        else:
            layers = [*self.model.actor.latent_pi, self.model.actor.mu]
        statistics = cast(RunningMeanStd, self.env.obs_rms)
        deviation = np.sqrt(statistics.var + self.env.epsilon)
        weights = {"mean": statistics.mean.copy(), "deviation": deviation}
        for k, layer in enumerate(layer for layer in layers if isinstance(layer, torch.nn.Linear)):
            weights[f"weight{k}"] = layer.weight.detach().numpy().T.copy()
            weights[f"bias{k}"] = layer.bias.detach().numpy().copy()
        return weights

    def checkpoint(self) -> dict[str, Any]:
        """Everything but SAC's replay buffer, which refills."""
        statistics = {name: torch.tensor(value) for name, value in vars(self.env.obs_rms).items()}
        statistics["count"] = torch.tensor(vars(self.env.obs_rms)["count"], dtype=torch.float64)
        return {"parameters": self.model.get_parameters(), "statistics": statistics}

    def restore(self, checkpoint: dict[str, Any], progress: int) -> None:
        self.model.set_parameters(checkpoint["parameters"])
        vars(self.env.obs_rms).update({k: v.numpy() for k, v in checkpoint["statistics"].items()})
        self.model.num_timesteps = progress
        self._reseed()
