import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from sb3_support import train, true_costs
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper
from support import assert_same

import policies
from fluidswitch_env import Instance, PacketSwitchVecEnv

NAME = "fluidswitch_env:PacketSwitch-v0"
KINDS = ["bernoulli", "poisson", "one-per-input", "on-off"]


def pair(count, autoreset=AutoresetMode.NEXT_STEP, **arguments):
    native = gym.make_vec(NAME, count, autoreset_mode=autoreset, threads=2, **arguments)
    assert not isinstance(native, SyncVectorEnv)
    return native, gym.make_vec(NAME, count, "sync", {"autoreset_mode": autoreset}, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["priorities", "matching"])
@pytest.mark.parametrize("autoreset", list(AutoresetMode))
def test_native_packets_are_those_of_sync(kind, mode, autoreset):
    random = np.random.default_rng([*f"{kind}{mode}{autoreset.value}".encode()])
    n = 16  # a block of arrivals is 16 slots, so episodes end within one and at its end
    extras = [
        {"horizon": 37, "arrival_rates": random.random((5, n, n)), "load": 0.8},
        {"horizon": 32, "traffic": "bottleneck", "discount_in_reward": False, "scale": 3},
        {"horizon": 50, "max_episode_steps": 17, "discount_rate": 0.1},
    ]
    for extra in extras:
        burst = 5 if kind == "on-off" else None
        both = pair(3, autoreset, n=n, arrivals=kind, burst=burst, action_mode=mode, **extra)
        assert_same(*(env.reset(seed=4) for env in both))
        both[0].action_space.seed(0)
        ends = 0
        for slot in range(80):
            actions = both[0].action_space.sample()
            result, expected = (env.step(actions) for env in both)
            assert_same(result, expected)
            ends += result[3].sum()
            mask = result[3] & (autoreset is AutoresetMode.DISABLED)
            mask[1] |= slot == 5 and not result[3].any()  # puts the copies out of step
            if mask.any():
                assert_same(*(env.reset(options={"reset_mask": mask}) for env in both))
        assert ends >= 4


@pytest.mark.slow
def test_chosen_instances_attributes_and_pictures_are_those_of_sync():
    both = pair(2, n=2, scale=2, arrivals="on-off", render_mode="ansi", discount_in_reward=False)
    instance = Instance([[0.5, 0.1], [0, 0.7]], [[1, 2], [3, 4]], [[1, 0], [2.5, 3]], 0.2)
    assert_same(*(env.reset(seed=[7, 1], options={"instance": instance}) for env in both))
    for actions in np.random.default_rng(0).random((1100, 2, 4), np.float32):
        assert_same(*(env.step(actions) for env in both))
    assert both[0].render() == both[1].render()
    for name in [
        "instance",
        "queues",
        "time",
        "gamma",
        "scale",
        "horizon",
        "arrivals",
        "burst",
        "slotted",
        "dt",
    ]:
        assert_same(*(env.get_attr(name) for env in both))
    assert_same(gym.make_vec(both[0].spec).reset(seed=3), both[1].reset(seed=3))


def test_a_bad_action_steps_no_packet_copy_and_a_pickle_goes_on_alike():
    env = gym.make_vec(NAME, 3, arrivals="on-off", action_mode="matching", n=2)
    env.reset(seed=0)
    env.step(np.zeros((3, 2)))
    twin = pickle.loads(pickle.dumps(env))
    with pytest.raises(ValueError, match=r"entry \[2, 1\] is 3"):
        env.step([[0, 1], [0, 1], [0, 3]])
    for _ in range(30):
        assert_same(env.step(np.ones((3, 2))), twin.step(np.ones((3, 2))))


def test_programs_for_the_sync_form_work_or_are_told_the_way_out():
    env = gym.make_vec(NAME, 2, render_mode="ansi_list")
    env.reset(seed=0)
    assert [len(frames) for frames in env.render()] == [1, 1]
    env = gym.make_vec(NAME, 2, disable_env_checker=True)
    with pytest.raises(AttributeError, match="vectorization_mode='sync'"):
        _ = env.envs
    with pytest.raises(ValueError, match=r"num_envs: .* to 1048576"):
        gym.make_vec(NAME, 2**20 + 1)


@pytest.mark.parametrize("mode", ["priorities", "matching"])
def test_the_sb3_form_gives_what_make_vec_env_gives(mode):
    arguments = {"n": 2, "horizon": 9, "arrivals": "on-off", "burst": 3, "action_mode": mode}
    ours = PacketSwitchVecEnv(3, seed=2, **arguments)
    theirs = make_vec_env(partial(gym.make, NAME, **arguments), 3, seed=2)
    assert_same(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for slot in range(30):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        result, expected = ours.step(actions), theirs.step(actions)
        assert result[2].all() == (slot % 9 == 8)
        for k in np.flatnonzero(expected[2]):
            episode, monitored = result[3][k].pop("episode"), expected[3][k].pop("episode")
            assert episode | {"t": 0} == pytest.approx(monitored | {"t": 0}, rel=0, abs=2e-6)
        assert_same(result, expected)
        assert_same(ours.reset_infos, theirs.reset_infos)


class RewardsArrivals(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards + [info["arrivals"].sum() for info in infos], dones, infos


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda env: env, RewardsArrivals])
def test_a_model_trained_on_the_sb3_form_gets_its_true_score_without_a_note(wrap):
    arguments = {"n": 2, "horizon": 40, "arrivals": "on-off", "burst": 4}
    model = train(wrap(PacketSwitchVecEnv(2, action_mode="matching", **arguments)))
    plain = DummyVecEnv([partial(gym.make, NAME, action_mode="matching", **arguments)])
    report = policies.evaluate(
        {"mine": model}, 2, env="PacketSwitch-v0", progress=False, **arguments
    ).to_dict()
    assert report["policies"]["mine"]["costs"] == true_costs(model, plain)
    # It is barely trained, so it is right to say that it seldom draws its likeliest action.
    assert all("To sample" in note for note in report["notes"] if note.startswith("mine "))
