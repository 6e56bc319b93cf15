"""One episode of a zoo policy in the environment."""

import gymnasium as gym

import policies

env = gym.make("fluidswitch_env:FluidSwitch-v0", n=3, load=0.9)
policy = policies.make("algorithm4", env)
observation, info = env.reset(seed=0)
cost, done = 0.0, False
while not done:
    observation, reward, terminated, truncated, info = env.step(policy(observation))
    cost, done = cost - reward, terminated or truncated
print(f"Algorithm 4 costs {cost:,.0f}")
