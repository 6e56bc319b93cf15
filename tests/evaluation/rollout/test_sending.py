"""A worker plays the policy that the caller holds."""

import importlib
import pickle
import string
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import policies
from policies.classic.max_weight import MaxWeight
from policies.loading.pickling import pickle_whole
from policies.loading.spec import resolve_all
from policies.problems import PROBLEMS

SHORT = {"episodes": 4, "n": 2, "max_episode_steps": 20}
# Each changes only episodes after the first, whose first queue is 64.
AGENT = """
import string, threading
import settings
SIGN, lock = 1, threading.Lock()
def signed(observation, sign):
    first = observation[0] == 64 or observation[-1] < 1
    return observation[8:12] * (1 if first else sign)
def act(observation): return signed(observation, SIGN)
def configured(observation): return signed(observation, settings.SIGN)
class Agent:
    sign = 1
    def __call__(self, observation): return signed(observation, self.sign)
def importing(observation):
    from settings import SIGN
    return signed(observation, SIGN)
def locking(observation):
    with lock: return act(observation)
def hidden(observation): return signed(observation, getattr(string, "SIGN", 1))
"""


@pytest.fixture
def agent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("agent.py").write_text(AGENT)
    Path("settings.py").write_text("SIGN = 1")
    module = importlib.import_module("agent")
    module.SIGN = module.settings.SIGN = module.Agent.sign = -1
    monkeypatch.setattr(string, "SIGN", -1, raising=False)
    yield module
    del sys.modules["agent"], sys.modules["settings"]


def test_a_pickle_takes_the_state_of_users_modules_along(agent):
    sent = [pickle_whole(one) for one in (agent.act, agent.configured)]
    agent.SIGN = agent.settings.SIGN = 5
    assert [pickle.loads(one)(np.ones(13))[0] for one in sent] == [-1, -1]
    assert pickle.loads(pickle.dumps(agent.act)) is agent.act  # nothing stays registered


def test_a_patched_class_of_the_zoo_is_not_left_to_workers(monkeypatch):
    for problem in PROBLEMS.values():
        assert all(one.built_in for one in resolve_all(list(problem.policies), problem))
    monkeypatch.setattr(MaxWeight, "act", lambda self, state, copy: np.zeros(4))
    (patched,) = resolve_all("max-weight", PROBLEMS["FluidSwitch-v0"])
    assert not patched.built_in
    with pytest.raises(ValueError, match="MaxWeight has been patched"):
        patched.for_workers()


@pytest.mark.slow
def test_workers_give_what_one_job_gives(agent):
    named = [agent.act, agent.configured, agent.Agent(), agent.importing, agent.locking]
    named += [agent.hidden, "cmu"]
    alone = policies.evaluate(named, **SHORT)
    on_file = policies.evaluate("agent.py:act", **SHORT).to_dict()["policies"]["agent.py:act"]
    changed = alone.to_dict()["policies"]["act"]["costs"]
    assert changed[0] == on_file["costs"][0] and changed[1] != on_file["costs"][1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert policies.evaluate(named, jobs=2, out="out", **SHORT) == alone
    assert [" ".join(str(one.message).split()[:3]) for one in caught] == [
        "importing cannot be",
        "locking cannot be",
        "hidden plays differently",
    ]
    assert policies.evaluate(named, out="out", **SHORT) == alone
