"""A third kind of switch needs one new module in `problems`, and no other edit."""

import json
import shutil

import pytest
from support import ROOT, python

# One queue of whole jobs that must be served in turn: q, then q − 1, and so on down to 0.
THIRD = """
import gymnasium as gym
import numpy as np
from fluidswitch_env import FluidSwitchEnv
from policies.problems.base import Case, Problem, Wording

class CountdownEnv(FluidSwitchEnv):
    problem_id = "Countdown-v0"
    def __init__(self, jobs_waiting=3, action_mode="rates"):
        super().__init__(
            arrival_rates=[[0]], costs=[[1]], initial_queues=[[jobs_waiting]], discount_rate=0, dt=1
        )

class CountdownCase(Case):
    wording = Wording("triangle", "twice that", "Nothing arrives.")
    def baseline(self): return 2 * self.optimum()[0]
    def optimum(self): return (float(self.switch.queues.sum()) ** 2 / 2,) * 2

class Countdown(Problem):
    id, kind, action_modes, case = "Countdown-v0", "countdown", ("rates",), CountdownCase
    own_arguments = frozenset({"jobs_waiting"})
    policies = {"full": lambda env: lambda _: [1], "half": lambda env: lambda _: [0.5]}
    def step_limits(self, switch, arguments): return 50, 50
    def defaults(self, switch, arguments): return {"jobs_waiting": 3}

gym.register("Countdown-v0", CountdownEnv)
PROBLEM = Countdown()
"""
PROGRAM = """
import json, policies
report = policies.evaluate(env="Countdown-v0", episodes=2, jobs_waiting=4, out="out")
errors = []
for arguments in ({"policies": "full"}, {"jobs_waiting": 4}):
    try: policies.evaluate(**arguments)
    except ValueError as error: errors.append(str(error))
print(json.dumps([str(policies.Report.load("out")), report.to_dict()["policies"], errors]))
"""


@pytest.mark.slow
def test_a_third_kind_of_switch_is_scored_saved_and_shown(tmp_path):
    shutil.copytree(ROOT / "policies", tmp_path / "policies")
    (tmp_path / "policies" / "problems" / "third.py").write_text(THIRD)
    table, rows, errors = json.loads(python("-c", PROGRAM, cwd=tmp_path))
    assert rows["full"]["costs"] == pytest.approx([8, 8])
    assert rows["half"]["gap_to_optimum"]["mean"] == pytest.approx(1)
    assert "gap to triangle" in table and "gap to twice that" in table
    assert "Nothing arrives." in table and "drained" not in table
    assert "full is a countdown policy; use it on Countdown-v0" in errors[0]
    assert "jobs_waiting: belongs to the countdown switch" in errors[1]
