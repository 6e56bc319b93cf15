"""`packet-bursts-v1`, the suite that plays a trace."""

import hashlib

import gymnasium as gym
import numpy as np
import pytest
from support import python

import policies
from policies.evaluation.suites import stored_optima, with_suite

SUITE = "packet-bursts-v1"


def windows(trace):
    return {window.tobytes() for window in np.array(trace, np.int64).reshape(100, 1000, 4, 4)}


@pytest.mark.parametrize(
    ("purpose", "checksum"),
    [
        ("scoring", "ad5a3c9741d2d484"),
        ("training", "124df9231fb2f04b"),
        ("validation", "cc70bf6ae7c10d80"),
    ],
)
def test_its_traces_never_change(purpose, checksum):
    trace = with_suite(SUITE, {}, purpose)["trace"]
    assert trace.shape == (100_000, 4, 4) and not trace.flags.writeable
    assert hashlib.sha256(trace.astype("<i8").tobytes()).hexdigest()[:16] == checksum


@pytest.mark.slow
def test_scoring_training_and_validation_share_no_window():
    with pytest.warns(UserWarning, match="a trace of its own"):
        curve = policies.LearningCurve(2, suite=SUITE)
    scored, trained = with_suite(SUITE, {})["trace"], policies.suite_arguments(SUITE)["trace"]
    validated = curve._validation.setting.trace
    assert len(windows(scored) | windows(trained) | windows(validated)) == 300


def test_editing_the_training_trace_leaves_the_suite():
    policies.suite_arguments(SUITE)["trace"][:] = 0
    assert policies.suite_arguments(SUITE)["trace"].any()


def test_the_training_trace_cannot_be_scored_as_the_suite():
    with pytest.raises(ValueError, match=f"trace: the suite {SUITE} fixes every setting"):
        policies.evaluate("lpf", suite=SUITE, trace=policies.suite_arguments(SUITE)["trace"])


def test_a_plain_loop_on_the_scored_trace_costs_what_the_suite_ships():
    arguments = policies.suite_arguments(SUITE) | {"trace": with_suite(SUITE, {})["trace"]}
    env = gym.make("PacketSwitch-v0", **arguments)
    policy, (observation, _) = policies.make("packet-max-weight", env), env.reset(seed=99)
    cost = 0.0
    for _ in range(1000):
        observation, reward, *_ = env.step(policy(observation))
        cost -= reward
    assert cost == pytest.approx(stored_optima(SUITE)[99].algorithm4, rel=1e-6)


@pytest.mark.slow
def test_no_trace_is_made_on_import():
    code = "from policies.evaluation import suites; print(suites._bursts.cache_info().currsize)"
    assert python("-c", code).strip() == "0"
