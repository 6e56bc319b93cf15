"""Tiny Stable-Baselines3 models, and their true costs by a plain loop through their wrappers."""

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecNormalize

import policies

# What is left at the limit is discounted by e^(−18), so a plain sum of rewards is the whole cost.
SWITCH = {"n": 2, "discount_rate": 0.03, "max_episode_steps": 60}
SEEDS = (0, 1)


def switch(**arguments):
    return gym.make("fluidswitch_env:FluidSwitch-v0", **SWITCH | arguments)


def log1p(env):
    return gym.wrappers.TransformObservation(env, np.log1p, env.observation_space)


def vector(wrap=None, copies=1, **arguments):
    return DummyVecEnv([lambda: (wrap or (lambda env: env))(switch(**arguments))] * copies)


def train(env, algorithm=sb3.PPO, seed=0, callback=None, policy="MlpPolicy", **options):
    if algorithm.__name__ in ("SAC", "TD3", "DDPG", "DQN", "TQC", "CrossQ"):
        options |= {"buffer_size": 100, "learning_starts": 22, "batch_size": 4}
    elif "PPO" in algorithm.__name__:
        options |= {"n_steps": 24, "batch_size": 24, "n_epochs": 1}
    options["policy_kwargs"] = {"net_arch": [8]} | options.get("policy_kwargs", {})
    model = algorithm(policy, env, seed=seed, device="cpu", **options).learn(24, callback)
    if isinstance(getattr(model.policy, "action_net", None), torch.nn.Linear):
        model.policy.action_net.weight.data *= 50  # or every action is near 0, whatever it sees
    return model


def true_costs(model, env=None, seeds=SEEDS):
    """Plays on the first copy of the training environment, whose statistics it freezes."""
    env = base = env or model.get_env()
    while isinstance(base, VecEnvWrapper):
        if isinstance(base, VecNormalize):
            base.training = False
        base = base.venv
    base.envs[0].set_wrapper_attr("update_running_mean", False)
    inner, rewards, costs = base.envs[0].unwrapped, [], []

    def step(action):
        result = type(inner).step(inner, action)
        rewards.append(result[1])
        return result

    inner.step = step
    for seed in seeds:
        rewards.clear()
        env.seed(seed)
        observations, state, done = env.reset(), None, False
        while not done:
            actions, state = model.predict(observations, state, deterministic=True)
            observations, _, (done, *_), _ = env.step(actions)
        costs.append(-sum(rewards))
    del inner.step
    return pytest.approx(costs, rel=1e-5)


def score(policy, **arguments):
    """The costs and the notes, as one text, that evaluation gives.

    These models are barely trained, so a note that sampling does better is left out.
    """
    arguments = SWITCH | {"progress": False} | arguments
    report = policies.evaluate({"mine": policy}, len(SEEDS), **arguments).to_dict()
    notes = [note for note in report["notes"] if note.startswith("mine ")]
    notes = [note for note in notes if "To sample, " not in note]
    return report["policies"]["mine"]["costs"], " ".join(notes)


def save(model, folder, statistics="model_vecnormalize.pkl"):
    model.save(folder / "model.zip")
    if statistics and model.get_vec_normalize_env():
        model.get_vec_normalize_env().save(folder / statistics)
    return folder / "model.zip"
