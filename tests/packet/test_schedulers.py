from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from support import DATA, EXAMPLES, PAPER

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.studies.packets import scaled_episode, slots

NAME = "PacketSwitch-v0"


@pytest.mark.parametrize("name", ["packet-max-weight", "packet-cmu", "islip", "packet:cmu"])
def test_both_modes_serve_the_same(name):
    envs = [PacketSwitchEnv(action_mode=mode, horizon=1500) for mode in ("priorities", "matching")]
    first, second = (
        sum(cost for _, cost in slots(env, policies.make(name, env), 0)) for env in envs
    )
    assert first == pytest.approx(second)


@pytest.mark.parametrize("seed", range(5))
def test_weighted_lpf_serves_the_heaviest_matching_of_its_formula(seed):
    random, n = np.random.default_rng(seed), 4
    q, c = random.integers(0, 4, (n, n)), random.integers(0, 9, (n, n))
    env = PacketSwitchEnv(initial_queues=q, costs=c)
    served = env.step(policies.make("lpf", env, weighted=True)(env.reset(seed=0)[0]))[4]["rates"]
    weights = np.zeros((n, n))
    for i, j in np.argwhere(q):
        weights[i, j] = np.minimum(c[i], c[i, j]) @ q[i] + np.minimum(c[:, j], c[i, j]) @ q[:, j]
    best = max(weights[range(n), order].sum() for order in permutations(range(n)))
    assert (weights * served).sum() == best


def test_with_unit_costs_weighted_lpf_is_lpf():
    curves = policies.steady_state(["lpf", "lpf,weighted=True"], [0.9], 5000, n=5).to_dict()
    plain, weighted = curves["policies"].values()
    assert plain == weighted


def test_islip_by_hand():
    env = PacketSwitchEnv(action_mode="matching", load=0, initial_queues=np.full((3, 3), 9))
    observation, _ = env.reset()
    policy = policies.make("islip", env, iterations=1)
    # All outputs first grant input 0; the pointers then fall out of step, one port a slot.
    assert [policy(observation).tolist() for _ in range(4)] == [
        [0, 3, 3],
        [1, 0, 3],
        [2, 1, 0],
        [0, 2, 1],
    ]
    assert policies.make("islip", env)(observation).tolist() == [0, 1, 2]


@pytest.mark.slow
def test_islip_sustains_uniform_traffic_at_load_098():
    arguments = {"traffic": "uniform", "load": 0.98, "initial_queues": np.zeros((4, 4))}
    env = PacketSwitchEnv(action_mode="matching", horizon=100_000, **arguments)
    totals = [q.sum() for q, _ in slots(env, policies.make("islip", env, iterations=1), 0)]
    assert totals[-1] - totals[50_000] < 0.003 * 4 * 0.98 * 50_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "growth"), [("packet-cmu", 0.45 - 0.55**2), ("packet:algorithm4-fast", 0)]
)
def test_the_papers_example(name, growth):
    env = PacketSwitchEnv(instance=PAPER, horizon=30_000)
    *_, (queues, _) = slots(env, policies.make(name, env), 0)
    assert queues / 30_000 == pytest.approx([growth] + [0] * 8, abs=0.012)


@pytest.mark.slow
def test_scaled_paths_approach_the_fluid_path():
    runs = [
        [scaled_episode("packet:algorithm4-fast", r, seed) for seed in range(2)] for r in (1, 6, 36)
    ]
    distances = [np.mean([run["distance"] for run in row]) for row in runs]
    assert distances[0] > distances[1] > distances[2] and distances[2] < distances[0] / 5


@pytest.mark.slow
def test_the_table_calls_it_a_bound_and_tracks_plugins():
    names = ["packet-max-weight", "packet:algorithm4-fast", "packet:equivariant", "packet:optimal"]
    names += [f"packet:{EXAMPLES / 'my_policy.py'}:act", "islip,iterations=1"]
    report = policies.evaluate(names, 4, env=NAME, horizon=600)
    assert "gap to fluid bound" in str(report)
    rival, *tracked, _ = (
        np.mean(entry["costs"]) for entry in report.to_dict()["policies"].values()
    )
    assert max(tracked) < rival


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make(NAME, initial_queues=[[1.5]]), "packets come whole; round"),
        (lambda: gym.make(NAME, dt=2), "dt: .*use scale"),
        (lambda: gym.make(NAME, action_mode="rates"), "priorities, matching"),
        (lambda: gym.make(NAME, arrivals="bursty"), "bernoulli, poisson"),
        (lambda: policies.make("cmu", gym.make(NAME)), "use packet:cmu"),
        (lambda: policies.evaluate(["cmu"], env=NAME), "use packet:cmu"),
        (lambda: policies.evaluate([abs], env=NAME, action_mode="rates"), "use packet:abs"),
        (lambda: policies.evaluate([DATA / "format1" / "agent"], env=NAME), "use packet:"),
        (lambda: policies.evaluate(["islip"]), "use it on PacketSwitch-v0"),
        (lambda: policies.evaluate(scale=10), "choose env PacketSwitch-v0"),
        (lambda: policies.make("islip", gym.make(NAME), iterations=1), "with 'matching'"),
    ],
)
def test_bad_input_says_what_to_do(call, message):
    with pytest.raises(ValueError, match=message):
        call()
