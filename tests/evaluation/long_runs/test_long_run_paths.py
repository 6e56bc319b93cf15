"""The compiled long run stands in only for the zoo's own, unchanged schedulers."""

import functools

import gymnasium as gym
import numpy as np
import pytest

import policies
from policies.packet.compiled import runs_as_it_steps
from policies.packet.heaviest import LongestPortFirst
from policies.packet.slots import SlotPolicy

SWITCH = {"n": 2, "traffic": "uniform", "action_mode": "matching"}


def idle(*_):
    return np.full(2, 2)


def switch():
    return gym.make("PacketSwitch-v0", **SWITCH)


def throughput(policy):
    report = policies.steady_state({"mine": policy}, [0.5], 1000, progress=False, **SWITCH)
    return report.to_dict()["policies"]["mine"]["throughput"][0]


@pytest.mark.parametrize(
    "name",
    ["packet-max-weight", "packet-cmu", "lpf", "islip", "pim", "qps", "serena", "packet-optimal"],
)
def test_the_zoo_runs_compiled(name):
    assert runs_as_it_steps(policies.make(name, switch()))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["act", "__call__"])
def test_a_subclass_gets_its_own_score(method):
    kind = type("Idle", (LongestPortFirst,), {method: idle})
    assert throughput(kind) == throughput(kind(switch())) == 0


def test_a_registered_subclass_gets_its_own_score():
    policies.register("idle", type("Idle", (LongestPortFirst,), {"act": idle}), "PacketSwitch-v0")
    assert throughput("idle") == 0


def test_an_attribute_that_shadows_a_method_is_played():
    policy = LongestPortFirst(switch())
    policy.act = idle
    assert throughput(policy) == 0


@pytest.mark.parametrize(("kind", "method"), [(LongestPortFirst, "act"), (SlotPolicy, "__call__")])
def test_a_patched_class_is_played(kind, method, monkeypatch):
    disguised = functools.wraps(getattr(kind, method))(lambda *_: idle())
    monkeypatch.setattr(kind, method, disguised)
    assert throughput("lpf") == 0


def test_a_users_own_prepare_and_run_are_never_called():
    kind = type("Mine", (LongestPortFirst,), dict.fromkeys(["prepare", "run"], lambda *_: 1 / 0))
    policy = LongestPortFirst(switch())
    policy.prepare = lambda *_: 1 / 0
    assert throughput(kind) == throughput(policy) == throughput("lpf") > 0.4
