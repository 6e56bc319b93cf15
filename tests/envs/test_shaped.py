import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.env_util import make_vec_env
from support import COUNTEREXAMPLE, PAPER, make, play

import policies
from fluidswitch_env import FluidSwitchVecEnv, Instance, State, best_rates
from policies.classic.epochs import follow

NAME = "FluidSwitchShaped-v0"


def cost_of_algorithm4(instance, dt):
    env = make(instance=instance, dt=dt, max_episode_steps=10**5)
    cost, drained, _ = play(env, policies.make("algorithm4-fast", env))
    assert drained
    return cost


@pytest.mark.slow
@pytest.mark.parametrize("limit", [1, 7, 1000])
@pytest.mark.parametrize(
    "arguments", [{}, {"n": 2, "discount_rate": 0}, {"n": 5, "dt": 33, "discount_rate": 0.02}]
)
def test_the_return_is_the_percentage_of_algorithm_4s_cost_that_was_saved(arguments, limit):
    shaped = gym.make(NAME, max_episode_steps=limit, **arguments)
    plain = make(max_episode_steps=limit, action_mode="priorities", **arguments)
    shaped.action_space.seed(0)
    actions = [shaped.action_space.sample() for _ in range(1000)]
    first, second = iter(actions), iter(actions)
    minus_return, _, queues = play(shaped, lambda _: next(first), seed=4)
    cost, drained, same_queues = play(plain, lambda _: next(second), seed=4)
    assert (queues == same_queues).all() and drained == (limit == 1000)
    switch = plain.unwrapped
    start = switch.instance
    rest = Instance(start.arrival_rates, start.costs, switch.queues, start.discount_rate)
    cost += np.exp(-start.discount_rate * switch.time) * cost_of_algorithm4(rest, switch.dt)
    saved = 100 * (1 - cost / cost_of_algorithm4(start, switch.dt))
    assert -minus_return == pytest.approx(saved, abs=1e-4)


def test_the_best_priorities_save_a_fifth_on_the_counterexample():
    env = gym.make(NAME, instance=COUNTEREXAMPLE)
    assert -play(env, lambda _: [-1, -0.9, 1, 0])[0] == pytest.approx(20)


def test_undiscounted_rewards_give_the_same_return_under_gamma():
    envs = [gym.make(NAME, discount_in_reward=flag) for flag in (True, False)]
    rewards = []
    for env in envs:
        env.reset(seed=0)
        rewards.append([env.step(np.linspace(-1, 1, 9))[1] for _ in range(9)])
    assert rewards[0] == pytest.approx(rewards[1] * envs[1].unwrapped.gamma ** np.arange(9))


def test_where_algorithm_4_costs_nothing_only_a_tie_scores_zero():
    env = gym.make(NAME, instance=PAPER)
    assert play(env, lambda o: State.from_shaped(o, 1).costs.ravel())[0] == pytest.approx(0)
    case = Instance([[0.4, 0.4], [0, 0]], [[2, 0], [0, 0]], [[0, 5], [0, 0]], 0)
    env = gym.make(NAME, instance=case, dt=1, max_episode_steps=1)
    # The dear queue fills to 0.4 in a step, and the next empties it: 2·0.4 against dt²·2.
    assert -play(env, lambda _: [-1, 1, -1, -1])[0] == pytest.approx(-40)


@pytest.mark.parametrize("seed", range(40))
def test_the_repaired_flow_follows_the_path_of_solving_each_epoch_afresh(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 9))
    rates, costs, queues = random.random((3, n, n)) * (random.random((3, n, n)) < 0.8)
    if seed % 2:  # ties everywhere
        rates, costs, queues = np.ceil(2 * rates), np.ceil(2 * costs), np.ceil(3 * queues)
    rates *= 0.95 / max(rates.sum(0).max(), rates.sum(1).max(), 1e-9)
    instance = Instance(rates, costs, queues, [0, 0.1, 3][seed % 3])
    env = gym.make(NAME, instance=instance, dt=1e-9).unwrapped
    env.reset()
    path = follow(lambda a, c, empty: best_rates(c, np.where(empty, a, 1.0)), instance)
    assert env._potential[0] == pytest.approx(path.cost, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_observations_are_moderate_and_lose_nothing(unit):
    random = np.random.default_rng(0)
    costs, queues = unit * random.random((2, 4, 4))
    arguments = {"costs": costs, "initial_queues": queues, "discount_rate": 0.1 / unit}
    shaped, plain = gym.make(NAME, **arguments), make(action_mode="priorities", **arguments)
    shaped.reset(seed=1), plain.reset(seed=1)
    for action in random.uniform(-1, 1, (30, 16)):
        observation, expected = shaped.step(action)[0], plain.step(action)[0]
        assert observation in shaped.observation_space and np.abs(observation).max() < 4
        state = State.from_shaped(observation, shaped.unwrapped.dt)
        found = np.append([state.queues, state.arrival_rates, state.costs], state.discount)
        np.testing.assert_allclose(found, expected, rtol=2e-6)


def test_both_checkers_pass():
    check_env(gym.make(NAME).unwrapped, skip_render_check=True)
    sb3_check_env(gym.make(NAME))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_equals_sync(mode):
    arguments = {"n": 2, "max_episode_steps": 25}
    native = gym.make_vec(NAME, 5, autoreset_mode=mode, threads=2, **arguments)
    sync = gym.vector.SyncVectorEnv(
        [lambda: gym.make(NAME, **arguments)] * 5, autoreset_mode=gym.vector.AutoresetMode(mode)
    )
    assert native.observation_space == sync.observation_space
    assert (native.reset(seed=3)[0] == sync.reset(seed=3)[0]).all()
    for actions in np.random.default_rng(0).uniform(-1, 1, (60, 5, 4)):
        for ours, theirs in zip(native.step(actions)[:4], sync.step(actions)[:4], strict=True):
            assert (ours == theirs).all()


def test_the_sb3_form_equals_make_vec_env():
    ours = FluidSwitchVecEnv(3, seed=2, shaped=True, n=2)
    theirs = make_vec_env(lambda: gym.make(NAME, n=2), 3, seed=2)
    assert (ours.reset() == theirs.reset()).all()
    for actions in np.random.default_rng(0).uniform(-1, 1, (90, 3, 4)):
        for first, second in zip(ours.step(actions)[:3], theirs.step(actions)[:3], strict=True):
            assert (first == second).all()


def test_zoo_policies_read_the_shaped_observation():
    shaped, plain = gym.make(NAME), make(action_mode="priorities")
    paths = [play(env, policies.make("equivariant", env))[2] for env in (shaped, plain)]
    np.testing.assert_allclose(*paths, atol=1e-3)


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("arguments", "message"), [({"n": 65}, "n = 64"), ({"action_mode": "rates"}, "'priorities'")]
)
def test_its_limits_are_stated(build, arguments, message):
    with pytest.raises(ValueError, match=message):
        build(NAME, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("traffic", ["random", "uniform", "diagonal", "bottleneck", "sparse"])
def test_every_state_of_random_play_has_algorithm_4s_cost(traffic):
    env = gym.make_vec(NAME, 200, n=4, load=0.98, traffic=traffic, max_episode_steps=20)
    env.reset(seed=2**32), env.action_space.seed(0)
    for _ in range(50):
        env.step(env.action_space.sample())
    copies = zip(env.get_attr("instance"), env.get_attr("queues"), env._potentials, strict=True)
    for start, queues, (remaining, _) in list(copies)[:10]:
        rest = Instance(start.arrival_rates, start.costs, queues)
        assert remaining == pytest.approx(cost_of_algorithm4(rest, 10), rel=1e-4)
