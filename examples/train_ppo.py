"""Stock PPO with an MLP learns bottleneck traffic: python examples/train_ppo.py [STEPS]"""

import sys
from dataclasses import dataclass

import torch
from stable_baselines3 import PPO

import policies
from fluidswitch_env import FluidSwitchVecEnv

SWITCH = policies.suite_arguments("bottleneck-v1")


@dataclass
class Settings:
    steps: int = 1_500_000
    copies: int = 128
    episode_steps: int = 60  # the reward counts the rest, so short episodes lose nothing
    gamma: float = 0.5
    learning_rate: float = 1e-3
    file: str = "ppo_bottleneck.zip"


settings = Settings(*map(int, sys.argv[1:]))
torch.set_num_threads(1)  # the network is too small for more
short = SWITCH | {"max_episode_steps": settings.episode_steps}
env = FluidSwitchVecEnv(settings.copies, shaped=True, **short)
model = PPO(
    "MlpPolicy",
    env,
    learning_rate=lambda remaining: max(remaining, 0) * settings.learning_rate,
    n_steps=32,
    batch_size=512,
    n_epochs=4,
    gamma=settings.gamma,
    policy_kwargs={"net_arch": [128, 128], "log_std_init": -1.0},
    seed=0,
)
# Far from evaluation's seeds. To seed NumPy or a model with it too, take one below 2**32.
env.seed(2**32)
model.learn(settings.steps)
model.save(settings.file)

print(policies.evaluate({"ppo": model, "algorithm4": "algorithm4-fast"}, episodes=20, **SWITCH))
print(f"For the whole suite: fluidswitch benchmark {settings.file} --suite bottleneck-v1")
