import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import assert_same

import fluidswitch_env
from fluidswitch_env import FluidSwitchEnv, Instance, PacketSwitchEnv

IDS = ["FluidSwitch-v0", "FluidSwitchShaped-v0", "PacketSwitch-v0"]


def draw(random):
    rates, costs = random.uniform(0, 0.45, (2, 2)), random.uniform(1, 9, (2, 2))
    return Instance(rates, costs, random.integers(5, 30, (2, 2)), 0.01)


def single(queue, n=1, discount_rate=0.01):
    return Instance(np.zeros((n, n)), np.ones((n, n)), np.full((n, n), queue), discount_rate)


CASES = [draw(np.random.default_rng(100 + k)) for k in range(3)]


def played(env, seed=None, **options):
    env.reset(seed=seed, **options)
    return env.unwrapped.instance


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_a_seed_plays_its_number_as_that_instance_alone_would(env_id):
    env = gym.make(env_id, instances=CASES, dt=1)
    for seed in (0, 4, 2, 10**9):
        alone = gym.make(env_id, instance=CASES[seed % 3], dt=1)
        assert_same(env.reset(seed=seed), alone.reset(seed=seed))
        for action in np.random.default_rng(seed).random((5, 4), np.float32):
            assert_same(env.step(action), alone.step(action))


@pytest.mark.parametrize("env_id", IDS)
def test_a_function_gets_the_seeds_generator(env_id):
    env = gym.make(env_id, instances=draw)
    for seed in (0, 11):
        assert played(env, seed) == draw(np.random.default_rng(seed))
    assert len({played(env) for _ in range(5)}) == 5
    assert played(env, 3, options={"instance": CASES[0]}) == CASES[0]


def test_a_reset_without_a_seed_draws_evenly():
    env = FluidSwitchEnv(instances=CASES)
    env.reset(seed=0)
    counts = np.bincount([CASES.index(played(env)) for _ in range(300)])
    assert len(counts) == 3 and (abs(counts - 100) < 4 * np.sqrt(300 * 2 / 9)).all()


def test_files_and_folders_are_read_in_order(tmp_path):
    for name, case in zip(("b.json", "c.JSON", "a.json"), CASES, strict=True):
        case.save(tmp_path / name)
    for name in ("notes.txt", "._a.json"):
        (tmp_path / name).write_text("no instance")
    mixed = [str(tmp_path / "a.json"), CASES[0].to_dict(), tmp_path / "c.JSON"]
    for given in (tmp_path, str(tmp_path), mixed):
        env = FluidSwitchEnv(instances=given)
        assert [played(env, seed) for seed in range(3)] == [CASES[2], CASES[0], CASES[1]]


@pytest.mark.slow
@pytest.mark.parametrize("instances", [CASES, draw])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", IDS)
def test_native_and_sync_vectors_agree(env_id, mode, instances):
    arguments = {"instances": instances, "max_episode_steps": 3}
    native = gym.make_vec(env_id, 4, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, **arguments)
    for seed in (5, [7, None, 0, None], None):
        assert_same(native.reset(seed=seed), sync.reset(seed=seed))
        for actions in np.random.default_rng(0).random((8, 4, 4), np.float32):
            assert_same(native.step(actions)[:4], sync.step(actions)[:4])
        assert native.get_attr("instance") == sync.get_attr("instance")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["FluidSwitchVecEnv", "PacketSwitchVecEnv"])
def test_the_stable_baselines3_forms_take_them(name):
    env = getattr(fluidswitch_env, name)(3, 1, instances=CASES)
    env.reset()
    assert env.get_attr("instance") == [*CASES[1:], CASES[0]]


@pytest.mark.parametrize("instances", [CASES, draw])
def test_copies_and_specs_play_on_alike(instances):
    env = gym.make("PacketSwitch-v0", instances=instances)
    env.reset(seed=1)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), gym.make(env.spec)]
    if instances is CASES:
        twins.append(gym.make(EnvSpec.from_json(env.spec.to_json())))
    for twin in twins[2:]:
        twin.reset(seed=1)
    for _ in range(4):
        expected = played(env)
        assert all(played(twin) == expected for twin in twins)


def test_the_default_dt_suits_the_largest_and_says_when_others_are_far_smaller():
    assert FluidSwitchEnv(instances=[single(10), single(0), single(40)]).dt == 4
    assert FluidSwitchEnv(instances=[single(0)]).dt == 1
    longest = max(draw(np.random.default_rng(seed)).initial_queues.max() for seed in range(8))
    assert FluidSwitchEnv(instances=draw).dt == longest / 10
    with pytest.warns(UserWarning, match="differ in scale.*number 0 is 2.*give dt"):
        env = FluidSwitchEnv(instances=[single(2), single(1e9)])
    assert all(env.reset(seed=seed)[0] in env.observation_space for seed in range(2))


def test_packets_are_scaled_and_must_be_whole():
    cases = [single(1), single(2.5)]
    assert played(PacketSwitchEnv(instances=cases, scale=2), 1) == single(5, discount_rate=0.005)
    with pytest.raises(ValueError, match=r"instances: number 1: initial_queues.*2\.5.*whole"):
        PacketSwitchEnv(instances=cases)


@pytest.mark.parametrize(
    ("instances", "message"),
    [
        ([], "the list is empty"),
        (CASES[0], "one Instance; put it in a list"),
        (CASES[0].to_dict(), "expected a list"),
        (set(CASES), "expected a list"),
        (iter(CASES), "expected a list"),
        ("", "no folder"),
        (__file__, "is one file"),
        ([single(1), 7], "number 1: expected an Instance"),
        ([single(1), single(1), single(1, n=2)], "number 2 has n = 2, but number 0 has 1"),
        ([single(1), single(1, discount_rate=0)], "number 1 has discount_rate = 0"),
        (lambda random: 1 / 0, "<lambda> at seed 0 raised ZeroDivisionError"),
        (lambda: CASES[0], "raised TypeError"),
        (lambda random: None, "<lambda> at seed 0 returned None"),
        (lambda random: CASES, "must return one Instance"),
        (lambda random: draw(np.random.default_rng()), "two different instances for seed 0"),
    ],
)
def test_a_mistake_is_named(instances, message):
    with pytest.raises(ValueError, match=f"^instances: .*{message}"):
        FluidSwitchEnv(instances=instances)


def test_a_bad_folder_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"has no \.json file"):
        FluidSwitchEnv(instances=tmp_path)
    single(1).save(tmp_path / "a.json")
    single(1, n=2).save(tmp_path / "b.json")
    with pytest.raises(ValueError, match=r"b\.json\) has n = 2, but .*a\.json\) has 1"):
        FluidSwitchEnv(instances=tmp_path)
    (tmp_path / "b.json").write_text("{")
    with pytest.raises(ValueError, match=r"b\.json: line 1"):
        FluidSwitchEnv(instances=tmp_path)


@pytest.mark.parametrize("count", [None, 2])
def test_a_function_that_changes_its_size_is_named_with_the_seed(count):
    def grows(random):
        return single(1, n=1 + (random.random() == np.random.default_rng(21).random()))

    make = gym.make if count is None else lambda *a, **k: gym.make_vec(*a, count, **k)
    with pytest.raises(ValueError, match="grows at seed 21 has n = 2, but seed 0 has 1"):
        make("FluidSwitch-v0", instances=grows).reset(seed=21)


@pytest.mark.parametrize(
    "other",
    [
        {"instance": CASES[0]},
        {"n": 3},
        {"load": 0.5},
        {"traffic": "uniform"},
        {"costs": np.ones((2, 2))},
        {"arrival_rates": np.zeros((2, 2))},
        {"initial_queues": np.ones((2, 2))},
        {"discount_rate": 0.5},
    ],
)
def test_what_the_instances_fix_is_refused_beside_them(other):
    assert FluidSwitchEnv(instances=CASES, n=2, discount_rate=0.01).n == 2
    with pytest.raises(ValueError, match=f"^{min(other)}: .*instances"):
        FluidSwitchEnv(instances=CASES, **other)
