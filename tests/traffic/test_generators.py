from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.stats import chisquare
from support import drawn

from fluidswitch_env import port_loads

LAYOUTS = ["bottleneck", "sparse"]
SIZES = [1, 2, 3, 4, 5, 8]
MATRICES = ["arrival_rates", "costs", "initial_queues"]


def instances(count, name="FluidSwitch-v0", **arguments):
    env = gym.make(name, **arguments).unwrapped
    for seed in range(count):
        env.reset(seed=seed)
        yield env.instance


@pytest.mark.parametrize("n", SIZES)
def test_bottleneck_has_equal_streams_and_backlogs_with_outputs_of_their_own(n):
    for instance in instances(30, n=n, traffic="bottleneck", load=0.98):
        rates, queues = instance.arrival_rates, instance.initial_queues
        streams = rates.any(axis=1)
        assert streams.sum() == np.ceil(n / 2)
        assert rates[streams].all()
        assert np.ptp(rates[streams].sum(axis=1)) < 1e-14
        assert port_loads(rates).max() == pytest.approx(0.98, rel=1e-14)
        assert np.array_equal((queues > 0).sum(axis=1), ~streams)
        assert (queues > 0).sum(axis=0).max() <= 1


@pytest.mark.parametrize("n", SIZES)
def test_sparse_is_one_ring_through_all_ports(n):
    for instance in instances(30, n=n, traffic="sparse", load=0.95):
        used = instance.arrival_rates > 0
        assert np.array_equal(used, instance.initial_queues > 0)
        assert (port_loads(used) == min(n, 2)).all()
        assert connected_components(used @ used.T)[0] == 1
        assert port_loads(instance.arrival_rates).max() == pytest.approx(0.95, rel=1e-14)


# At n = 4: 6 pairs of inputs with 12 pairs of outputs; 4!·3!/2 rings.
@pytest.mark.slow
@pytest.mark.parametrize("traffic", LAYOUTS)
def test_all_72_placements_are_equally_likely(traffic):
    counts = Counter(
        (instance.initial_queues > 0).tobytes()
        for instance in instances(2000, n=4, traffic=traffic)
    )
    assert len(counts) == 72
    assert chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize("traffic", LAYOUTS)
def test_costs_and_backlogs_are_those_of_random_traffic(traffic):
    dense, thin = drawn(3, n=5), drawn(3, n=5, traffic=traffic)
    used = thin.initial_queues > 0
    assert np.array_equal(thin.costs, dense.costs)
    assert np.array_equal(thin.initial_queues[used], dense.initial_queues[used])


@pytest.mark.parametrize("traffic", LAYOUTS)
@pytest.mark.parametrize("name", MATRICES)
def test_a_fixed_matrix_replaces_only_its_own_part(traffic, name):
    matrix = np.full((4, 4), 0.125)
    free, fixed = drawn(7, n=4, traffic=traffic), drawn(7, traffic=traffic, **{name: matrix})
    for part in MATRICES:
        assert np.array_equal(getattr(fixed, part), matrix if part == name else getattr(free, part))


@pytest.mark.parametrize("traffic", LAYOUTS)
def test_traffic_with_nothing_left_to_draw_is_refused(traffic):
    with pytest.raises(ValueError, match="traffic: contradicts arrival_rates and initial_queues"):
        drawn(0, traffic=traffic, arrival_rates=np.eye(2) / 2, initial_queues=np.eye(2))


@pytest.mark.parametrize("traffic", LAYOUTS)
def test_packets_get_the_fluid_draw_at_their_scale(traffic):
    fluid = drawn(2, n=5, traffic=traffic)
    observation, _ = gym.make("PacketSwitch-v0", n=5, traffic=traffic, scale=7).reset(seed=2)
    queues, rates, _ = observation[:-1].reshape(3, 5, 5)
    assert np.array_equal(queues, 7 * fluid.initial_queues)
    assert rates == pytest.approx(fluid.arrival_rates)


@pytest.mark.parametrize("traffic", LAYOUTS)
@pytest.mark.parametrize("n", [1, 2, 5])
def test_the_native_vector_draws_what_the_sync_one_does(traffic, n):
    arguments = {"num_envs": 3, "n": n, "traffic": traffic, "max_episode_steps": 2}
    native = gym.make_vec("FluidSwitch-v0", **arguments)
    sync = gym.make_vec("FluidSwitch-v0", vectorization_mode="sync", **arguments)
    assert np.array_equal(native.reset(seed=4)[0], sync.reset(seed=4)[0])
    native.action_space.seed(0)
    for _ in range(7):  # through two automatic resets
        actions = native.action_space.sample()
        for ours, theirs in zip(native.step(actions)[:4], sync.step(actions)[:4], strict=True):
            assert np.array_equal(ours, theirs)
