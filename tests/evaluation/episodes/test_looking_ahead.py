import numpy as np
import pytest
from support import make

import policies
from fluidswitch_env import Branches
from policies.evaluation.rollout.meter import Meter

pytestmark = pytest.mark.slow


class Even:
    action_mode = "priorities"

    def __init__(self, env):
        self.env = env

    def __call__(self, observation):
        return np.ones(4)


class LooksAhead(Even):
    def __call__(self, observation):
        Branches.of(self.env, 2, seed=0).step(np.ones((2, 4)))
        return np.ones(4)


@pytest.mark.parametrize(
    ("arguments", "prefix"),
    [
        ({}, ""),
        ({"env": "FluidSwitchShaped-v0"}, ""),
        ({"env": "PacketSwitch-v0", "horizon": 20}, ""),
        ({"env": "PacketSwitch-v0", "horizon": 20}, "packet:"),
    ],
)
def test_branching_in_an_evaluation_leaves_the_score_alone(arguments, prefix):
    given = [Even, LooksAhead]
    if prefix:
        policies.register("even", Even)
        policies.register("looks", LooksAhead)
        given = [f"{prefix}{name},action_mode=priorities" for name in ("even", "looks")]
    even, looks = policies.evaluate(given, 1, n=2, **arguments).to_dict()["policies"].values()
    assert even["costs"] == looks["costs"]


def test_branches_are_truncated_where_the_evaluation_truncates():
    """That is past the environment's own time limit of 1,000 steps."""
    env = Meter(make(n=1))
    env.arm(0, 1003)
    env.reset()
    branches, steps = Branches.of(env), 0
    while not branches.ended[0]:
        branches.step([[0.0]])
        steps += 1
    assert steps == 1003
