import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import fluidswitch_env
from fluidswitch_env import Branches, Instance, PacketSwitchEnv, State
from fluidswitch_env.envs import trace as traces

ID = "PacketSwitch-v0"


def recorded(slots, n=2, seed=0):
    return np.random.default_rng(seed).poisson(0.4 / n, (slots, n, n))


def window_of(env, **reset):
    env.reset(**reset)
    return np.array([env.step(np.ones(env.n**2))[4]["arrivals"] for _ in range(env.horizon)])


def numbered(windows):
    """Windows of 2 slots, where only window w starts with a packet in the flat queue w."""
    trace = np.zeros((2 * windows, 9), int)
    trace[2 * np.arange(windows), np.arange(windows)] = 1
    return trace.reshape(-1, 3, 3)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "burst"), [(2, 255), (2, 256), (9, 300), (65, 3)])
def test_a_window_follows_a_plain_loop(n, burst):
    horizon = {2: 1100, 9: 400, 65: 20}[n]  # each is more than one block of the buffer
    trace, random = recorded(3 * horizon + 7, n), np.random.default_rng(1)
    trace[horizon + 5, 0, 1] = burst
    env = PacketSwitchEnv(trace=trace, horizon=horizon, action_mode="matching", discount_rate=0)
    state = State.from_observation(env.reset(seed=4)[0])
    assert np.allclose(state.arrival_rates, trace.mean(axis=0), rtol=1e-6, atol=0)
    queues, costs = np.zeros((n, n)), env.instance.costs
    for slot in range(horizon):
        outputs = random.permutation(n)
        _, reward, terminated, truncated, info = env.step(outputs)
        assert reward == pytest.approx(-(costs * queues).sum())
        queues[range(n), outputs] = np.maximum(queues[range(n), outputs] - 1, 0)
        queues += trace[horizon + slot]
        assert np.array_equal(env.queues, queues)
        assert np.array_equal(info["arrivals"], trace[horizon + slot])
        assert (terminated, truncated) == (False, slot == horizon - 1)


def test_a_count_past_two_bytes_arrives_whole():
    trace = np.zeros((100_000, 1, 1), int)
    trace[1] = 70_000
    assert window_of(PacketSwitchEnv(trace=trace, horizon=3), seed=0).ravel().tolist() == [
        0,
        70_000,
        0,
    ]


def test_a_seed_picks_its_window_and_keeps_its_costs():
    trace = recorded(35)
    env, plain = PacketSwitchEnv(trace=trace, horizon=10), PacketSwitchEnv(n=2)
    for seed in (0, 1, 2, 3, 10**30):
        assert np.array_equal(window_of(env, seed=seed), trace[10 * (seed % 3) :][:10])
        plain.reset(seed=seed)
        assert np.array_equal(env.instance.costs, plain.instance.costs)
        assert not env.instance.initial_queues.any()


def test_nothing_arrives_after_a_window():
    env = PacketSwitchEnv(trace=recorded(2500), horizon=1030)
    window_of(env, seed=0)
    assert not any(env.step(np.ones(4))[4]["arrivals"].any() for _ in range(1100))


@pytest.mark.parametrize("stepped", [0, 3, 1024])
def test_arrivals_taken_ahead_are_the_rest_of_the_window(stepped):
    trace = recorded(7000)
    env = PacketSwitchEnv(trace=trace, horizon=3500)
    env.reset(seed=1)
    for _ in range(stepped):
        env.step(np.ones(4))
    assert np.array_equal(
        env._arrivals_ahead(3500 - stepped), trace[3500 + stepped :].reshape(-1, 4)
    )


def test_resets_without_a_seed_play_every_window_about_equally():
    env = PacketSwitchEnv(trace=numbered(5), horizon=2)
    env.reset(seed=0)
    played = np.bincount([window_of(env)[0].argmax() for _ in range(500)])
    assert len(played) == 5 and abs(played - 100).max() < 36  # 4 standard deviations


@pytest.mark.slow
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_native_vector_returns_what_the_sync_one_does(mode):
    trace = recorded(1000)
    trace[203, 1, 0] = 300
    arguments = {"trace": trace, "horizon": 4}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert np.array_equal(native.reset(seed=49)[0], sync.reset(seed=49)[0])
    longest = 0
    for actions in np.random.default_rng(0).uniform(-1, 1, (60, 3, 4)):
        ours, theirs = native.step(actions), sync.step(actions)
        assert all(map(np.array_equal, ours[:4], theirs[:4]))
        longest = max(longest, ours[4].get("final_info", ours[4])["arrivals"].max())
        if mode is AutoresetMode.DISABLED and ours[3].any():
            first, second = (
                env.reset(seed=[None, 7, None], options={"reset_mask": ours[3]})[0]
                for env in (native, sync)
            )
            assert np.array_equal(first, second)
    assert longest == 300


@pytest.mark.slow
def test_stable_baselines_starts_at_its_seeds_and_then_meets_every_window():
    env = fluidswitch_env.PacketSwitchVecEnv(2, seed=8, trace=numbered(5), horizon=2)
    env.reset()
    infos = [env.step(np.ones((2, 9)))[3] for _ in range(100)][::2]
    played = [[info["arrivals"].argmax() for info in each] for each in infos]
    assert played[0] == [3, 4] and set(np.ravel(played[1:])) == set(range(5))


def test_the_users_array_is_copied_once():
    trace = recorded(70_000).astype(np.uint8)
    first = trace[:5].copy()
    env = gym.make(ID, trace=trace, horizon=5)
    others = [*gym.make_vec(ID, 2, "sync", trace=trace, horizon=5).envs, copy.deepcopy(env)]
    others += [pickle.loads(pickle.dumps(env)), gym.make_vec(ID, 2, trace=trace), env.spec.make()]
    kept = env.unwrapped._episodes.trace
    assert all(other.unwrapped._episodes.trace is kept for other in others)
    assert env.spec.kwargs["trace"] is kept and trace.flags.writeable
    trace[:] = 0
    assert np.array_equal(window_of(env.unwrapped, seed=0), first)
    assert not kept.counts.flags.writeable


def test_a_copy_in_mid_window_goes_on_alike():
    trace = recorded(3000)
    env = PacketSwitchEnv(trace=trace, horizon=1500)
    env.reset(seed=1)
    env.step(np.ones(4))
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        assert np.array_equal(twin._arrivals_ahead(1499), trace[1501:].reshape(-1, 4))


def test_the_spec_of_a_short_trace_is_json():
    trace = recorded(20)
    env = gym.make(ID, trace=trace, horizon=10)
    assert copy.deepcopy(env).spec.kwargs["trace"] is env.spec.kwargs["trace"]
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(window_of(again.unwrapped, seed=1), trace[10:])


def test_branches_know_the_mean_but_not_the_future():
    trace = recorded(400)
    other = np.concatenate([trace[:3], trace[:2:-1]])  # the same start and the same mean
    drawn = []
    for each in (trace, other):
        env = PacketSwitchEnv(trace=each, horizon=400)
        env.reset(seed=0)
        for _ in range(3):
            env.step(np.ones(4))
        branches = Branches.of(env, 500, seed=0)
        drawn.append([branches.step(np.ones((500, 4)))[4]["arrivals"] for _ in range(20)])
        assert b"Trace" not in pickle.dumps(branches)
        assert np.array_equal(env.step(np.ones(4))[4]["arrivals"], each[3])
    assert np.array_equal(*drawn)
    assert np.mean(drawn[0], axis=(0, 1)) == pytest.approx(trace.mean(axis=0), abs=0.02)


def with_entry(value):
    trace = np.zeros((10, 2, 2))
    trace[7, 1, 0] = value
    return trace


INSTANCE = Instance(np.zeros((2, 2)), np.ones((2, 2)), np.zeros((2, 2)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 11}, "10 slots are shorter than one window of 11"),
        ({"horizon": None}, "one window of 2,000; .* a horizon of at most 10"),
        ({"trace": with_entry(-1)}, r"entry \[7, 1, 0\] is -1.0; no count may be negative"),
        ({"trace": with_entry(0.5)}, "is 0.5; packets come whole"),
        ({"trace": with_entry(np.nan)}, "is nan; every count must be finite"),
        ({"trace": with_entry(np.inf)}, "is inf; every count must be finite"),
        ({"trace": with_entry(2**32)}, "at most 4,294,967,295"),
        ({"trace": with_entry(10)}, "input 2 has a mean load of 1\\."),
        ({"trace": np.eye(10, dtype=int)[:, None].repeat(10, axis=1)}, "input 1 has a mean load"),
        ({"trace": np.zeros((10, 4))}, r"\(slots, n, n\), found shape \(10, 4\)"),
        ({"trace": np.zeros((2, 2, 10))}, r"found shape \(2, 2, 10\)"),
        ({"trace": np.zeros((0, 2, 2))}, r"found shape \(0, 2, 2\)"),
        ({"trace": "flows.csv"}, "read_trace"),
        ({"trace": np.zeros((1, 257, 257))}, "257 ports; at most 256"),
        ({"trace": np.broadcast_to(0, (2**26 + 1, 2, 2))}, "at most 67,108,864 fit at n = 2"),
        ({"n": 3}, "n: found 3, but the trace has 2 ports"),
        ({"costs": np.ones((3, 3))}, "costs: has 3 ports, but the trace has 2"),
        ({"load": 0.5}, "load: contradicts trace"),
        ({"traffic": "uniform"}, "traffic: contradicts trace"),
        ({"arrival_rates": np.zeros((2, 2))}, "arrival_rates: contradicts trace"),
        ({"arrivals": "bernoulli"}, "arrivals: contradicts trace"),
        ({"burst": 4}, "burst: contradicts trace"),
        ({"scale": 2}, "scale: contradicts trace"),
        ({"initial_queues": np.ones((2, 2))}, "initial_queues: contradicts trace"),
        ({"instance": INSTANCE}, "instance: contradicts trace"),
        ({"instances": [INSTANCE]}, "instances: contradicts trace"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=message):
            make(ID, **{"trace": with_entry(9), "horizon": 5} | arguments)


def test_a_bad_entry_is_placed_in_the_whole_trace(monkeypatch):
    monkeypatch.setattr(traces, "_ENTRIES_AT_ONCE", 12)
    with pytest.raises(ValueError, match=r"entry \[7, 1, 0\]"):
        PacketSwitchEnv(trace=with_entry(-1), horizon=5)


def test_arguments_that_agree_are_taken_but_an_instance_at_reset_is_not():
    agreeing = {"n": 2, "scale": 1, "initial_queues": np.zeros((2, 2)), "costs": np.ones((2, 2))}
    env = PacketSwitchEnv(trace=with_entry(9).tolist(), horizon=5, **agreeing)
    assert window_of(env, seed=1).sum() == 9 and env.arrivals == "trace"
    with pytest.raises(ValueError, match="instance: contradicts trace"):
        env.reset(options={"instance": INSTANCE})
