"""Instances and helpers that several test files use."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
from click.testing import CliRunner

from fluidswitch_env import Instance, State
from policies.cli import main

ROOT = Path(__file__).parents[1]
DATA, EXAMPLES = ROOT / "tests" / "data", ROOT / "examples"
COMPAT = ROOT / "tests" / "compat"  # what each release stored
COMMAND = str(Path(sys.executable).with_name("fluidswitch"))
CASES = json.loads((DATA / "cases.json").read_text())  # from an independent implementation
COUNTEREXAMPLE = Instance.load(EXAMPLES / "counterexample.json")
PAPER = Instance.load(EXAMPLES / "paper_3x3.json")
MODES = ["rates", "priorities", "schedules", "matching"]


def make(**arguments):
    return gym.make("FluidSwitch-v0", **arguments)


def drawn(seed, **arguments):
    env = make(**arguments)
    env.reset(seed=seed)
    return env.unwrapped.instance


def play(env, policy, seed=0):
    """The cost, whether it drained, and the queues at the start and after each step."""
    observation, _ = env.reset(seed=seed)
    cost, queues, terminated, truncated = 0.0, [env.unwrapped.queues], False, False
    while not (terminated or truncated):
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        cost -= reward
        queues.append(env.unwrapped.queues)
    return cost, terminated, np.array(queues)


def assert_admissible(rates, limits):
    assert (rates >= 0).all() and (rates <= limits + 1e-12).all()
    assert max(rates.sum(axis=-1).max(), rates.sum(axis=-2).max()) <= 1 + 2e-12


def cli(*arguments):
    return CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def promised(code):
    """What the comments of the manual's code say that it prints. One in lower case explains."""
    return re.findall(r"^print\(.*\)  # ([^a-z].*)$", code, re.MULTILINE)


@contextmanager
def started(*command, **options):
    with subprocess.Popen(command, start_new_session=True, text=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def gated_plugin():
    """Write slow.py, whose `Slow` waits at seed 8 and later while the returned file exists."""
    gate = Path("gate").resolve()
    Path("neighbour.py").write_text("LEVEL = 0.9")
    Path("slow.py").write_text(f"""
import os, time
import numpy as np
from neighbour import LEVEL
class Slow:
    def __init__(self, env): self.switch = env.unwrapped
    def reset(self):
        while self.switch.np_random_seed >= 8 and os.path.exists({str(gate)!r}): time.sleep(0.01)
    def __call__(self, observation): return LEVEL * np.random.rand(4)
""")
    return gate


def costs(report):
    return [entry["costs"] for entry in report.to_dict()["policies"].values()]


def by_cost(observation):
    return State.from_observation(observation).costs


by_cost.action_mode = "priorities"


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)
