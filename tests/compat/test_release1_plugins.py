"""Release 1's pickled policies and plug-ins, with the numbers that it gave for them.

This file's samples in `release1` never change.
"""

import json
import pickle
import runpy
import zipfile
from pathlib import Path

import gymnasium as gym
import pytest
from support import costs

import policies

SAMPLES = Path(__file__).parent / "release1"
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


@pytest.mark.slow
@pytest.mark.parametrize("pin", PICKLED, ids=lambda pin: f"{pin['name']} {pin['file']}")
def test_a_pickled_policy_acts_as_it_did(pin):
    """Some were pickled when fresh, and others in mid-episode."""
    policy = unpickle(pin)
    assert "n=3" in repr(policy)
    assert pin["rest"] == finish(pin, policy, pin["taken"])
    policy = pickle.loads(pickle.dumps(policy))
    policy.reset(3)
    assert pin["afresh"] == finish(pin, policy, [])


@pytest.mark.parametrize("name", ["islip", "packet:optimal", "packet:random"])
def test_a_pickled_policy_is_scored_as_it_was(name):
    pin = next(pin for pin in PICKLED if pin["name"] == name)
    arguments = dict(pin["switch"])
    report = policies.evaluate(unpickle(pin), 1, 3, env=arguments.pop("id"), **arguments)
    assert costs(report) == [[pytest.approx(pin["afresh"][0], rel=1e-5)]]


def test_plugins_are_scored_as_they_were():
    named = runpy.run_path(str(SAMPLES / "plugins.py"))["named"]()
    report = policies.evaluate(named, 2, n=2, max_episode_steps=10).to_dict()
    pinned = json.loads((SAMPLES / "plugins.json").read_text())
    found = {name: entry["costs"] for name, entry in report["policies"].items()}
    assert found == {name: pytest.approx(row, rel=1e-9) for name, row in pinned.items()}
    notes = " ".join(report["notes"])
    assert "HelperWrap is played without wrappers, since its method `wrap` raises" in notes
    assert "recurrent is not reset between episodes" in notes


def test_a_method_wrap_that_takes_an_environment_still_wraps():
    class Short:
        def wrap(self, e):
            return gym.wrappers.ClipAction(e)

        def __call__(self, observation):
            return [1] * 9

    class Broken(Short):
        def wrap(self, env):
            return gym.wrappers.ClipAction(env, 1, 2)

    report = policies.evaluate([Short, Short()], 1, max_episode_steps=2).to_dict()
    assert [entry["wrappers"] for entry in report["policies"].values()] == [["ClipAction"]] * 2
    with pytest.raises(ValueError, match="TypeError"):
        policies.evaluate(Broken(), 1)


def test_an_unrelated_attribute_shaped_has_a_way_out(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n"
        "    def __init__(self): self.shaped = True\n"
        "    def __call__(self, observation): return observation[:-1].reshape(3, -1)[2]\n"
    )
    name, way_out = f"{tmp_path}/mine.py:Mine", "rename it, or write shaped=False"
    with pytest.warns(match=f"cannot reshape.*{way_out}.*mine.py, line 3"):
        policies.evaluate([name, "cmu"], 1, max_episode_steps=2)
    with pytest.raises(ValueError, match=way_out):
        policies.evaluate(name, 1, env="PacketSwitch-v0")
    assert costs(policies.evaluate(f"{name},shaped=False", 1, max_episode_steps=2))[0][0] > 0
