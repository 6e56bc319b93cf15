import warnings

import gymnasium as gym
import numpy as np
import pytest
from support import assert_admissible, drawn

from fluidswitch_env import Instance, basic_schedules

NAME = "PacketSwitch-v0"


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["priorities", "matching"])
@pytest.mark.parametrize("arrivals", ["bernoulli", "poisson"])
def test_slots_conserve_packets_serve_a_matching_and_pay_for_those_present(mode, arrivals):
    env = gym.make(
        NAME, action_mode=mode, arrivals=arrivals, initial_queues=np.eye(3), horizon=3000
    )
    env.reset(seed=0)
    env.action_space.seed(0)
    switch, instance, counts = env.unwrapped, env.unwrapped.instance, []
    for slot in range(3000):
        before, action = switch.queues, env.action_space.sample()
        _, reward, terminated, truncated, info = env.step(action)
        served = info["rates"]
        assert set(served.flat) <= {0, 1}
        assert_admissible(served, before)
        assert (switch.queues == before - served + info["arrivals"]).all()
        weight = (np.exp(-0.001 * slot) - np.exp(-0.001 * (slot + 1))) / 0.001
        assert -reward == pytest.approx(weight * np.vdot(instance.costs, before))
        assert (terminated, truncated) == (False, slot == 2999)
        if mode == "priorities":
            weights = (1.0 + action.astype(float)) * (before > 0).ravel()
            assert served.ravel() @ weights == pytest.approx(
                (basic_schedules(3).reshape(-1, 9) @ weights).max()
            )
        counts.append(info["arrivals"])
    rates = instance.arrival_rates
    assert np.mean(counts, axis=0) == pytest.approx(rates, abs=0.05)
    variance = rates if arrivals == "poisson" else rates * (1 - rates)
    assert np.var(counts, axis=0) == pytest.approx(variance, abs=0.06)


def test_a_seed_gives_the_fluid_instance_and_pinned_arrivals_whatever_is_served():
    idle, busy = gym.make(NAME, action_mode="matching", scale=10), gym.make(NAME, scale=10)
    idle.reset(seed=4), busy.reset(seed=4)
    fluid = drawn(4)
    scaled = Instance(fluid.arrival_rates, fluid.costs, 10 * fluid.initial_queues, 0.001 / 10)
    assert busy.unwrapped.instance == scaled
    uniforms = np.random.default_rng(4).random((603, 3, 3))[3:]
    for expected in uniforms < fluid.arrival_rates:
        assert (idle.step([3, 3, 3])[4]["arrivals"] == expected).all()
        assert (busy.step(np.ones(9, np.float32))[4]["arrivals"] == expected).all()


def test_an_instance_that_is_scaled_twice_gives_a_warning():
    plain, scaled = (gym.make("PacketSwitch-v0", scale=scale).unwrapped for scale in (1, 10))
    copies = gym.make_vec("PacketSwitch-v0", 2, scale=10)
    for env in (plain, scaled, copies):
        env.reset(seed=0)
    shown, unscaled = scaled.instance, plain.instance
    for again in (
        lambda: scaled.reset(options={"instance": shown}),
        lambda: copies.reset(options={"instance": copies.get_attr("instance")[0]}),
        lambda: gym.make("PacketSwitch-v0", instance=shown, scale=10),
    ):
        with pytest.warns(match="scale=10 now scales .* again"):
            again()
    assert (scaled.queues == 100 * unscaled.initial_queues).all()
    with warnings.catch_warnings(action="error"):
        scaled.reset(options={"instance": unscaled})
        plain.reset(options={"instance": shown})
    assert scaled.instance == shown == plain.instance
