"""Release 1's pickled policies and plug-ins, with the numbers that it gave for them.

This file's samples in `data/release1` never change.
"""

import json
import pickle
import zipfile

import gymnasium as gym
import pytest
from support import DATA, costs

import policies

SAMPLES = DATA / "release1"
PICKLED = json.loads((SAMPLES / "pickled.json").read_text())


def unpickle(pin):
    with zipfile.ZipFile(SAMPLES / "pickled.zip") as archive:
        return pickle.loads(archive.read(pin["file"]))


def finish(pin, policy, taken):
    """The cost and length of the rest of seed 3's episode, after the actions already taken."""
    env = gym.make(**pin["switch"])
    observation, _ = env.reset(seed=3)
    for action in taken:
        observation = env.step(action)[0]
    rewards, over = [], False
    while not over:
        observation, reward, *ends, _ = env.step(policy(observation))
        rewards, over = [*rewards, reward], any(ends)
    return pytest.approx([-sum(rewards), len(rewards)], rel=1e-5)


@pytest.mark.parametrize("pin", PICKLED, ids=lambda pin: f"{pin['name']} {pin['file']}")
def test_a_pickled_policy_acts_as_it_did(pin):
    """Some were pickled when fresh, and others in mid-episode."""
    policy = unpickle(pin)
    assert "n=3" in repr(policy)
    assert pin["rest"] == finish(pin, policy, pin["taken"])
    policy = pickle.loads(pickle.dumps(policy))
    policy.reset(3)
    assert pin["afresh"] == finish(pin, policy, [])


@pytest.mark.parametrize("name", ["islip", "equivariant", "packet:optimal", "packet:random"])
def test_a_pickled_policy_is_scored_as_it_was(name):
    pin = next(pin for pin in PICKLED if pin["name"] == name)
    arguments = dict(pin["switch"])
    report = policies.evaluate(unpickle(pin), 1, 3, env=arguments.pop("id"), **arguments)
    assert costs(report) == [[pytest.approx(pin["afresh"][0], rel=1e-5)]]
