"""Plain Stable-Baselines3 PPO on FluidSwitch-v0: python examples/train_ppo.py [STEPS]"""

import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import policies
from fluidswitch_env import State


@dataclass
class Settings:
    steps: int = 300_000
    copies: int = 16
    gamma: float = 0.5  # short-sighted, but quick to learn: see docs/training.md
    episodes: int = 30


class CostFall(gym.Wrapper):
    """Rewards the rate at which c·q falls, which the size of the backlog does not drown."""

    def step(self, action: np.ndarray) -> tuple:
        observation, _, terminated, truncated, info = self.env.step(action)
        state = State.from_observation(observation)
        reward = float(np.vdot(state.costs, info["rates"] - state.arrival_rates))
        return observation, reward, terminated, truncated, info


def make_env() -> gym.Env:
    env = CostFall(gym.make("FluidSwitch-v0", action_mode="priorities", max_episode_steps=200))
    return gym.wrappers.TransformObservation(env, np.log1p, env.observation_space)


settings = Settings(*map(int, sys.argv[1:]))
env = VecNormalize(DummyVecEnv([make_env] * settings.copies))
model = PPO("MlpPolicy", env, 1e-3, n_steps=128, batch_size=256, gamma=settings.gamma, seed=0)
env.seed(2**32)  # far from the seeds that evaluation uses
model.learn(settings.steps)


def ppo(observation: np.ndarray) -> np.ndarray:
    return model.predict(env.normalize_obs(np.log1p(observation)), deterministic=True)[0]


ppo.action_mode = "priorities"
print(policies.evaluate([ppo, "max-weight", "algorithm4-fast"], settings.episodes))
