"""Recording the optimum as a Minari data set, and loading it again.

    pip install "minari[create,hdf5]"
    python examples/minari_dataset.py [episodes]

Each run adds the next version of the data set, so none is overwritten.
"""

import sys

import gymnasium as gym
import minari
import numpy as np

import fluidswitch_env  # noqa: F401  (registers the environments)
import policies

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 20
SETTING = policies.suite_arguments("bottleneck-v1")


def mean_return(name: str, env: gym.Env) -> float:
    total = 0.0
    for seed in range(EPISODES):
        act = policies.make(name, env)
        observation, _ = env.reset(seed=seed)
        terminated = truncated = False
        while not (terminated or truncated):
            observation, reward, terminated, truncated, _ = env.step(act(observation))
            total += reward
    return total / EPISODES


version, existing = 0, minari.list_local_datasets()
while (dataset_id := f"fluidswitch/bottleneck/optimal-v{version}") in existing:
    version += 1

greedy = mean_return("algorithm4-fast", gym.make("FluidSwitch-v0", **SETTING))
collector = minari.DataCollector(gym.make("FluidSwitch-v0", **SETTING))
best = mean_return("optimal", collector)
collector.create_dataset(
    dataset_id,
    algorithm_name="optimal",
    description=f"Seeds 0 to {EPISODES - 1}. There, Algorithm 4 scores 0 and the optimum 1.",
    ref_min_score=greedy,
    ref_max_score=best,
    num_episodes_average_score=EPISODES,
)
collector.close()

dataset = minari.load_dataset(dataset_id)
print(f"{dataset_id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
returns = {
    "recorded": np.mean([episode.rewards.sum() for episode in dataset]),
    "max-weight": mean_return("max-weight", dataset.recover_environment()),
}
for name, value in returns.items():
    print(f"{name}: normalised score {minari.get_normalized_score(dataset, value):.3f}")
