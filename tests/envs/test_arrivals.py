import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import policies
from fluidswitch_env import Branches, PacketSwitchEnv
from fluidswitch_env.envs import packet
from fluidswitch_env.envs.arrivals import ArrivalProcess

KINDS = ["bernoulli", "poisson", "one-per-input", "on-off"]
RATES = np.array([[0.5, 0.0, 0.3], [0.0, 0.0, 0.0], [0.1, 0.2, 0.05]])


def started(seed=0, **arguments):
    env = PacketSwitchEnv(**arguments)
    env.reset(seed=seed)
    return env


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 3, 16, 65])
@pytest.mark.parametrize("kind", KINDS)
def test_arrivals_taken_ahead_in_any_split_are_those_of_steps(kind, n):
    stepped, ahead = (started(n, n=n, arrivals=kind, action_mode="matching") for _ in range(2))
    random = np.random.default_rng(n)
    for slots in [0, 1, 15, 16, 0, 455, *random.integers(0, 9000 // n**2 + 3, 4)]:
        actions = random.integers(0, n + 1, (slots, n))
        seen = [stepped.step(action)[4]["arrivals"] for action in actions]
        taken = ahead._arrivals_ahead(slots)
        assert taken.dtype == np.float64
        assert np.array_equal(taken, np.reshape(seen, (slots, n * n)))
    assert np.array_equal(stepped.reset()[0], ahead.reset()[0])
    assert np.array_equal(stepped._arrivals_ahead(50), ahead._arrivals_ahead(50))


@pytest.mark.slow
@pytest.mark.parametrize("burst", [None, 1, 2.5, 16])
def test_an_input_follows_the_markov_chain_of_its_bursts(burst):
    kind = "one-per-input" if burst is None else "on-off"
    env = started(arrival_rates=RATES, arrivals=kind, burst=burst)
    counts = env._arrivals_ahead(400_000).reshape(-1, 3, 3)
    assert set(np.unique(counts)) == set(np.unique(counts.sum(axis=2))) == {0, 1}
    assert not counts[:, RATES == 0].any()
    mean = burst or 1
    assert counts.mean(axis=0) == pytest.approx(RATES, abs=4 * np.sqrt(mean / 2 / len(counts)))
    for i in (0, 2):
        load = RATES[i].sum()
        gap = mean * (1 - load) / load
        fresh = np.append(RATES[i] / load, gap) / (1 + gap)  # each output, then idle
        states = np.where(counts[:, i].any(axis=1), counts[:, i].argmax(axis=1), 3)
        for state in np.unique(states):
            stay = 0 if state == 3 else 1 - 1 / mean
            expected = stay * np.eye(4)[state] + (1 - stay) * fresh
            after = states[1:][states[:-1] == state]
            error = np.bincount(after, minlength=4) / len(after) - expected
            assert (abs(error) <= 4 * np.sqrt(expected * (1 - expected) / len(after))).all()
    assert abs(np.corrcoef(counts[:, 0, 0], counts[:, 2, 0])[0, 1]) < 0.03


def test_bursts_have_their_mean_from_the_first_slot_of_every_episode():
    env, firsts = started(arrival_rates=RATES, arrivals="on-off", burst=30), []
    for _ in range(4000):
        env.reset()
        firsts.append(env._arrivals_ahead(20)[[0, 1, 19]])
    assert np.mean(firsts, axis=0) == pytest.approx(np.tile(RATES.ravel(), (3, 1)), abs=0.03)
    env.reset(seed=5)
    new = started(5, arrival_rates=RATES, arrivals="on-off", burst=30)
    assert np.array_equal(env._arrivals_ahead(99), new._arrivals_ahead(99))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_taking_arrivals_changes_the_snapshot_even_within_a_block(kind):
    env = started(arrivals=kind)
    env.step(np.ones(9))
    before = env._snapshot()
    assert env._snapshot() == before
    env._arrivals_ahead(1)
    assert env._snapshot() != before


@pytest.mark.parametrize("burst", [0.99, 0, -1, np.nan, np.inf, "4", True])
def test_a_burst_must_be_a_number_of_at_least_one(burst):
    with pytest.raises(ValueError, match="burst: expected a number from 1"):
        gym.make("PacketSwitch-v0", arrivals="on-off", burst=burst)


def test_a_burst_needs_on_off_arrivals_and_arrivals_need_a_reset():
    for kind in KINDS[:3]:
        with pytest.raises(ValueError, match=r"burst: .* arrivals='on-off'"):
            PacketSwitchEnv(arrivals=kind, burst=4)
    with pytest.raises(ValueError, match="burst: belongs to the packet switch"):
        policies.evaluate(["cmu"], burst=4)
    with pytest.raises(ResetNeeded):
        PacketSwitchEnv()._arrivals_ahead(1)


class Cycle(ArrivalProcess):
    """Each queue gets 1, 2 and 3 packets in turn. The state is the place in that cycle."""

    kind = "cycle"

    def initial_states(self, streams):
        return np.zeros((streams, 1), np.int64)

    def states_after(self, counts):
        return counts[:, :1].astype(np.int64)

    def draw(self, random, rates, states, out):
        out[:] = (states + np.arange(out.shape[1]))[..., None] % 3 + 1
        states += out.shape[1]


def test_a_new_kind_of_arrivals_is_one_class(monkeypatch):
    monkeypatch.setattr(packet, "arrival_process", lambda kind, burst, n: Cycle(n))
    env, vector = started(n=1), gym.make_vec("PacketSwitch-v0", 2, n=1)
    vector.reset(seed=0)
    assert [env.step([1])[4]["arrivals"].item() for _ in range(2)] == [1, 2]
    assert vector.step([[1], [1]])[4]["arrivals"].ravel().tolist() == [1, 1]
    assert Branches.of(env, 2).step([[1], [1]])[4]["arrivals"].ravel().tolist() == [3, 3]
    assert np.array_equal(env._arrivals_ahead(9000).ravel(), np.tile([3, 1, 2], 3000))
