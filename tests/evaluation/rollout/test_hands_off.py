"""A policy may read its environment, and do anything to a deep copy."""

import copy
import os

import gymnasium as gym
import numpy as np
import pytest
from support import by_cost, cli, costs

import policies
from fluidswitch_env import FluidSwitchEnv

pytestmark = pytest.mark.filterwarnings("ignore::policies.evaluation.rollout.driver.PolicyFailure")
SWITCHES = [{}, {"env": "PacketSwitch-v0", "horizon": 50}]


def meddler(meddle):
    class Meddler:
        action_mode = "priorities"

        def __init__(self, env):
            self.env = env

        def __call__(self, observation):
            meddle(self.env, by_cost(observation))
            return by_cost(observation)

    return Meddler


@pytest.mark.slow
@pytest.mark.parametrize("arguments", SWITCHES)
@pytest.mark.parametrize(
    "meddle",
    [
        lambda env, action: copy.copy(env.unwrapped).step(action),
        lambda env, action: copy.copy(env).step(action),
        lambda env, action: env.step(action),
        lambda env, action: env.unwrapped.step(action),
        lambda env, action: env.reset(),
        lambda env, action: env.unwrapped.reset(seed=0),
        lambda env, action: setattr(env.unwrapped, "dt", 50.0),
    ],
)
def test_changing_the_environment_is_a_failure(meddle, arguments):
    report = policies.evaluate({"mine": meddler(meddle), "other": by_cost}, 1, **arguments)
    assert "deepcopy" in report.failures["mine"]["error"] and len(costs(report)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("arguments", SWITCHES)
def test_reading_it_and_playing_deep_copies_changes_nothing(arguments):
    def look(env, action):
        assert env.unwrapped.queues.shape == (3, 3) and env.np_random.random() < 1
        twin = copy.deepcopy(env)
        twin.unwrapped.step(action), twin.step(action), twin.reset(), twin.step(action)

    looking, plain = costs(policies.evaluate([meddler(look), by_cost], 1, **arguments))
    assert looking == plain


def test_drawing_from_the_arrivals_generator_is_a_failure():
    policy = meddler(lambda env, _: env.unwrapped.np_random.random())
    assert policies.evaluate(policy, 1, **SWITCHES[1]).failures


def test_a_wrapper_that_changes_the_switch_is_a_failure():
    class Helps(gym.Wrapper):
        def step(self, action):
            self.unwrapped.step(action)
            return self.env.step(action)

    policy = meddler(lambda *_: None)
    policy.wrap = Helps
    assert "deepcopy" in policies.evaluate({"mine": policy}, 1).failures["mine"]["error"]


def test_a_cost_below_the_proven_bound_is_a_failure(monkeypatch):
    monkeypatch.setattr(FluidSwitchEnv, "_snapshot", lambda self: None)  # a change that goes unseen
    policy = meddler(lambda env, _: env.unwrapped._state[:9].fill(0))
    assert "below the proven least" in policies.evaluate({"a": policy}, 1).failures["a"]["error"]


def test_leaving_the_process_is_a_failure():
    report = policies.evaluate({"mine": lambda _: os._exit(0), "other": by_cost}, 1, seed=4)
    assert report.failures["mine"]["seed"] == 4 and "os._exit(0)" in str(report)


@pytest.mark.slow
def test_ctrl_c_names_what_was_playing(tmp_path):
    source = "def act(observation): raise KeyboardInterrupt\nact.action_mode = 'rates'"
    (tmp_path / "stuck.py").write_text(source)  # without a mode, it is tried while loading
    result = cli("benchmark", f"{tmp_path}/stuck.py:act", "--seed", 7)
    assert result.exit_code == 130 and "stuck.py:act played seed 7, step 0" in result.stderr


def test_a_cut_off_row_is_marked_with_its_charge():
    arguments = {"arrival_rates": [[0.5]], "costs": [[1]], "initial_queues": [[10]]}
    named = {"idle": lambda _: np.zeros(1), "busy": lambda _: np.ones(1)}
    report = policies.evaluate(named, 1, discount_rate=0, max_episode_steps=19, **arguments)
    # Idle, it grows from 10 to 19.5 and then takes 39 to drain. Busy, 0.5 is left.
    shares = [entry["charged_share"] for entry in report.to_dict()["policies"].values()]
    assert shares == pytest.approx([380.25 / (280.25 + 380.25), 0.25 / 100])
    assert "idle *" in str(report) and "57.6% of its cost" in str(report)
    assert "busy *" not in str(report)


@pytest.mark.slow
@pytest.mark.parametrize(("dt", "limit"), [(1, 1000), (0.01, 4000), (1e-4, 100_000)])
def test_the_limit_is_twice_algorithm_4s_drain_time_within_bounds(dt, limit):
    arguments = {"arrival_rates": [[0.5]], "costs": [[1]], "initial_queues": [[10]], "dt": dt}
    report = policies.evaluate({"idle": lambda _: np.zeros(1)}, 1, **arguments)
    assert report.to_dict()["policies"]["idle"]["steps"] == [limit]


def test_a_gain_from_the_environments_rounding_is_explained():
    # Arrivals below 1e-6 vanish unserved, so the whole output serves the backlog.
    rates, queues = [[0.999, 0], [9e-7, 0]], [[1, 0], [0, 0]]
    arguments = {"arrival_rates": rates, "costs": np.ones((2, 2)), "initial_queues": queues}
    report = policies.evaluate({"a": lambda _: [1, 0, 0, 0]}, 1, dt=10, **arguments)
    assert not report.failures and "a is below the optimum at seed 0" in str(report)


@pytest.mark.slow
def test_a_crash_at_the_first_seed_is_a_failure_too(tmp_path):
    (tmp_path / "crash.py").write_text("import os\ndef act(observation): os.abort()")
    result = cli("benchmark", f"{tmp_path}/crash.py:act", "cmu", "--episodes", 2, "--jobs", 2)
    assert "crash.py:act failed at seed 0, step 0: its process ended" in result.stderr
    assert result.exit_code == 1 and "cmu" in result.stdout
