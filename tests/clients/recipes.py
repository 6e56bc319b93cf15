"""Runs the code of docs/guides/other-libraries.md, and the plain loop that checks it."""

import re

import gymnasium as gym
import pytest
from support import ROOT, costs

import policies

SEEDS = range(3)
SWITCH = policies.suite_arguments("bottleneck-v1") | {"max_episode_steps": 200}
_, *PARTS = re.split(
    r"^##? (.*)\n", (ROOT / "docs/guides/other-libraries.md").read_text(), flags=re.MULTILINE
)
CODE = {
    heading: re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    for heading, text in zip(PARTS[::2], PARTS[1::2], strict=True)
}
(PREAMBLE,) = CODE[PARTS[0]]


def make_switch():
    names = {}
    exec(PREAMBLE, names)
    return names["make_switch"]()


def scored(heading, **names):
    """The costs that a recipe gives on the first steps of the suite's first episodes."""
    code = "\n".join([PREAMBLE, *CODE[heading]])
    assert code.count('suite="bottleneck-v1"') == 1
    exec(code.replace('suite="bottleneck-v1"', f"episodes={len(SEEDS)}, **{SWITCH}"), names)
    (found,) = costs(names["report"])
    return pytest.approx(found, rel=1e-6)  # libraries round float32 differently


class Costed(gym.Wrapper):
    """The shaped switch, which adds up `costs` by seed, playing each action on a plain one too."""

    def __init__(self):
        super().__init__(gym.make("FluidSwitchShaped-v0", **SWITCH))
        self.plain = gym.make("FluidSwitch-v0", action_mode="priorities", **SWITCH)
        self.costs = {}

    def reset(self, *, seed=None, options=None):
        self.episode, self.costs[seed] = seed, 0.0
        self.plain.reset(seed=seed)
        return super().reset(seed=seed)

    def step(self, action):
        self.costs[self.episode] -= self.plain.step(action)[1]
        return super().step(action)


def looped(act, wrap=lambda env: env):
    switch = Costed()
    env = wrap(switch)
    for seed in SEEDS:
        (observation, _), ended = env.reset(seed=seed), False
        while not ended:
            observation, _, terminated, truncated, _ = env.step(act(observation))
            ended = terminated or truncated
    return [switch.costs[seed] for seed in SEEDS]
