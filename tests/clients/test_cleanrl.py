"""An agent with the wrappers and names of CleanRL's ppo_continuous_action.py."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers import ClipAction, NormalizeObservation, TransformObservation
from recipes import looped, make_switch, scored
from torch import nn


def wrapped(env):
    env = NormalizeObservation(ClipAction(env))
    return TransformObservation(env, lambda seen: np.clip(seen, -10, 10), None)


def test_the_recipe_plays_as_the_frozen_wrappers_do():
    torch.manual_seed(0)
    envs = gym.vector.SyncVectorEnv([lambda: wrapped(make_switch())], autoreset_mode="SameStep")
    actor = nn.Sequential(nn.Linear(50, 16), nn.Tanh(), nn.Linear(16, 16))
    optimiser = torch.optim.Adam(actor.parameters(), 1e-2)
    observations, _ = envs.reset(seed=10**9)
    for _ in range(300):  # REINFORCE, a step at a time
        noisy = torch.distributions.Normal(actor(torch.tensor(observations).float()), 0.5)
        actions = noisy.sample()
        observations, rewards, *_ = envs.step(actions.numpy())
        optimiser.zero_grad()
        (-rewards[0] * noisy.log_prob(actions).sum()).backward()
        optimiser.step()

    def frozen(switch):
        env = wrapped(switch)
        env.env.obs_rms, env.env.update_running_mean = envs.envs[0].env.obs_rms, False
        return env

    def act(observation):
        return actor(torch.tensor(observation).float()).detach().numpy()

    found = scored("CleanRL", envs=envs, agent=SimpleNamespace(actor_mean=actor))
    assert found == looped(act, frozen)
    assert found != looped(act, wrapped)  # the weights alone, with fresh statistics
