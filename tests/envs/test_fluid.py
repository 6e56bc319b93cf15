import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from scipy.integrate import quad
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from support import COUNTEREXAMPLE, EXAMPLES, MODES, assert_admissible, drawn, make, python

from fluidswitch_env import Instance, State, basic_schedules


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mode"),
    [*(("FluidSwitch-v0", mode) for mode in MODES), *(("PacketSwitch-v0", m) for m in MODES[1::2])],
)
def test_both_checkers_are_silent(name, mode):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(name, action_mode=mode).unwrapped)
        sb3_check_env(gym.make(name, action_mode=mode))


def test_a_seed_draws_the_pinned_instance():
    instance = drawn(0, n=2)
    assert instance.initial_queues.tolist() == [[64, 27], [5, 2]]
    assert instance.costs.ravel() == pytest.approx([0.54362499, 0.93507242, 0.81585355, 0.0027385])
    rates = np.array([0.81327024, 0.91275558, 0.60663578, 0.72949656])
    assert instance.arrival_rates.ravel() == pytest.approx(0.9 * rates / rates[:2].sum())


def test_fixing_one_matrix_leaves_the_other_draws_alone():
    free, fixed = drawn(5), drawn(5, costs=np.ones((3, 3)))
    assert (fixed.costs == 1).all()
    assert (fixed.arrival_rates == free.arrival_rates).all()
    assert (fixed.initial_queues == free.initial_queues).all()


@pytest.mark.parametrize(
    ("traffic", "first_row"),
    [
        ("uniform", [0.15, 0.15, 0.15, 0.15]),
        ("diagonal", [0.4, 0.2, 0, 0]),
        ("log-diagonal", [0.32, 0.16, 0.08, 0.04]),
        ("hot-spot", [0.3, 0.1, 0.1, 0.1]),
    ],
)
def test_traffic_patterns(traffic, first_row):
    expected = np.array([np.roll(first_row, i) for i in range(4)])
    assert drawn(0, n=4, load=0.6, traffic=traffic).arrival_rates == pytest.approx(expected)
    assert drawn(0, n=1, load=0.6, traffic=traffic).arrival_rates == pytest.approx(0.6)


def test_given_rates_are_scaled_to_a_given_load():
    rates = drawn(0, arrival_rates=[[100, 300], [200, 500]], load=0.8).arrival_rates
    assert rates == pytest.approx(np.array([[0.1, 0.3], [0.2, 0.5]]))


def test_the_default_step_follows_the_queues():
    steps = [make(initial_queues=q).unwrapped.dt for q in (None, [[0, 4], [1, 2]], [[0]])]
    assert steps == [10, 0.4, 1]


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("rate", [0, 1e-12, 0.001, 0.5])
def test_steps_conserve_fluid_and_pay_the_integral(mode, rate):
    env = make(action_mode=mode, discount_rate=rate, initial_queues=np.eye(3) * 7, dt=2.0)
    env.reset(seed=1)
    env.action_space.seed(1)
    switch, instance = env.unwrapped, env.unwrapped.instance
    for step in range(40):
        before = switch.queues
        observation, reward, _, _, info = env.step(env.action_space.sample())
        drift = instance.arrival_rates - info["rates"]
        assert_admissible(info["rates"], instance.arrival_rates + before / 2)
        assert switch.queues == pytest.approx(before + 2 * drift, abs=2e-6)
        assert observation in env.observation_space
        state = State.from_observation(observation)
        assert state.queues == pytest.approx(switch.queues, rel=1e-6)
        assert state.discount == pytest.approx(np.exp(-rate * switch.time), rel=1e-6)

        def density(s, before=before, drift=drift, start=2 * step):
            return np.exp(-rate * (start + s)) * np.vdot(instance.costs, before + s * drift)

        assert -reward == pytest.approx(quad(density, 0, 2)[0], rel=1e-9, abs=1e-25)


def test_the_stationary_reward_discounts_to_the_same_return():
    plain, stationary = make(), make(discount_in_reward=False)
    plain.reset(seed=0), stationary.reset(seed=0)
    for step in range(5):
        action = np.full(9, 0.2)
        expected = stationary.step(action)[1] * stationary.unwrapped.gamma**step
        assert plain.step(action)[1] == pytest.approx(expected)


def served(mode, action):
    env = make(instance=COUNTEREXAMPLE, action_mode=mode)
    env.reset()
    return env.step(action)[4]["rates"].ravel().tolist()


def test_each_mode_serves_what_a_hand_calculation_gives():
    assert served("rates", [[0, 0.3], [0.2, 0.7]]) == [0, 0.3, 0.2, 0.7]
    assert served("rates", [1, 1, 1, 1]) == pytest.approx([0, 0.5, 0.5, 0.5])
    assert served("rates", [0, 9, 0, 8.5]) == pytest.approx([0, 0.75, 0, 0.25])
    assert served("priorities", [-1, -1, -1, 1]) == [0, 0, 0, 1]
    assert served("priorities", [-1, 0, -1, -1]) == [0, 1, 0.5, 0]
    assert served("matching", [1, 1]) == [0, 1, 0, 0]
    assert served("matching", [2, 0]) == [0, 0, 0.5, 0]
    mu = np.array([0.1, 0.1, 0.3, 0, 0, 0.2, 0.3])
    assert served("schedules", mu) == pytest.approx(mu @ basic_schedules(2).reshape(7, 4))


def test_episodes_end_when_empty_or_after_a_thousand_steps():
    env = make(instance=Instance([[0.3]], [[1]], [[7]]))
    env.reset()
    assert [env.step(np.ones(1, np.float32))[2] for _ in range(15)] == [False] * 14 + [True]
    env.reset()
    assert [env.step([0])[3] for _ in range(1000)] == [False] * 999 + [True]


def test_an_instance_in_the_options_lasts_one_episode():
    env = make(n=2)
    env.reset(seed=0, options={"instance": COUNTEREXAMPLE})
    assert env.unwrapped.instance == COUNTEREXAMPLE and env.unwrapped.gamma == 1
    env.reset(seed=0)
    assert env.unwrapped.instance == drawn(0, n=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["FluidSwitch-v0", "PacketSwitch-v0"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_identically(name, clone):
    env = gym.make(name, render_mode="rgb_array")
    env.reset(seed=3)
    env.step(np.ones(9, np.float32))
    env.render()
    twin = clone(env)
    for _ in range(3):
        action = env.action_space.sample()
        np.testing.assert_equal(twin.step(action), env.step(action))
    np.testing.assert_equal(twin.reset(), env.reset())


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"instance": COUNTEREXAMPLE},
        {"costs": np.eye(2)},
        {"instance": EXAMPLES / "paper_3x3.json"},
    ],
)
def test_the_spec_survives_json(arguments):
    env = make(**arguments)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(again.reset(seed=1), env.reset(seed=1))


@pytest.mark.slow
def test_a_fresh_process_needs_no_import_and_loads_nothing_heavy(tmp_path):
    (tmp_path / "policies.py").write_text("raise SystemExit('the wrong policies')")
    code = """
import sys, gymnasium as gym
env = gym.make("fluidswitch_env:FluidSwitch-v0")
env.reset(seed=0)
print(env.step(env.action_space.sample())[1] < 0)
print({"torch", "cvxpy", "matplotlib", "policies"} & set(sys.modules))
"""
    assert python("-c", code, cwd=tmp_path).split() == ["True", "set()"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 257}, "n: .*1 to 256"),
        ({"n": 2.5}, "n: .*whole"),
        ({"n": 6, "action_mode": "schedules"}, "at most 5"),
        ({"load": 1}, "load: .*below 1"),
        ({"load": -0.1}, "load"),
        ({"dt": 0}, "dt"),
        ({"discount_rate": float("nan")}, "discount_rate"),
        ({"traffic": "bursty"}, "traffic: .*hot-spot"),
        ({"action_mode": "mu"}, "action_mode: .*schedules"),
        ({"discount_in_reward": "no"}, "True or False"),
        ({"n": 3, "costs": np.eye(2)}, "n gives 3, costs gives 2"),
        ({"arrival_rates": np.eye(2)}, "input 1 has load 1"),
        ({"arrival_rates": np.eye(2) / 2, "traffic": "uniform"}, "traffic: contradicts"),
        ({"arrival_rates": np.zeros((2, 2)), "load": 0.5}, "cannot be scaled"),
        ({"instance": COUNTEREXAMPLE, "costs": np.eye(2)}, "costs: contradicts instance"),
        ({"instance": COUNTEREXAMPLE, "discount_rate": 0.1}, "discount_rate: contradicts"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)


@pytest.mark.parametrize("mode", MODES)
def test_a_refused_action_or_reset_leaves_the_episode_as_it_was(mode):
    env, twin = make(action_mode=mode), make(action_mode=mode)
    env.reset(seed=0), twin.reset(seed=0)
    action = env.action_space.sample()
    env.step(action), twin.step(action)
    bad = [action * np.nan, action + np.inf, action[:-1], action[None], None, "1"]
    for wrong in bad + ([action + 0.5, action + 4, action - 4] if mode == "matching" else []):
        with pytest.raises(ValueError, match="action"):
            env.step(wrong)
    for options in ({"instance": COUNTEREXAMPLE}, {"instanse": None}):
        with pytest.raises(ValueError, match="instance"):
            env.unwrapped.reset(seed=9, options=options)
    np.testing.assert_equal(env.step(action), twin.step(action))
    np.testing.assert_equal(env.reset(), twin.reset())


def test_an_unknown_argument_gets_the_error_that_other_libraries_look_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'beta'"):
        make(beta=0.1)


def test_a_step_before_reset_is_refused():
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        make().unwrapped.step(np.zeros(9))
