import inspect

import gymnasium as gym
import numpy as np
import pytest

from fluidswitch_env import (
    FluidSwitchEnv,
    FluidSwitchVecEnv,
    FluidSwitchVectorEnv,
    Instance,
    PacketSwitchEnv,
    PacketSwitchVecEnv,
    State,
)
from fluidswitch_env.envs.episodes import Episodes
from fluidswitch_env.envs.packet_vector import PacketSwitchVectorEnv

CLASSES = [FluidSwitchEnv, PacketSwitchEnv, FluidSwitchVectorEnv, FluidSwitchVecEnv]
CLASSES += [PacketSwitchVectorEnv, PacketSwitchVecEnv]
RATES, COSTS, QUEUES = [[0.1, 0.2], [0.3, 0.4]], [[5, 6], [7, 8]], [[1, 2], [3, 4]]


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


@pytest.mark.parametrize("kind", CLASSES)
def test_the_signature_lists_every_argument(kind):
    for name in defaults(Episodes).keys() - {"packet_scale", "trace"}:
        assert defaults(kind)[name] is None
    for parameter in inspect.signature(kind).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD


def test_the_vector_environments_have_the_defaults_of_the_single_one():
    vector = defaults(FluidSwitchVectorEnv)
    assert defaults(FluidSwitchEnv).items() <= vector.items()
    del vector["num_envs"], vector["autoreset_mode"]
    assert FluidSwitchVecEnv(1).get_attr("action_mode") == [vector.pop("action_mode")]
    assert vector.items() <= defaults(FluidSwitchVecEnv).items()
    for kind in (PacketSwitchVectorEnv, PacketSwitchVecEnv):
        assert defaults(PacketSwitchEnv).items() <= defaults(kind).items()


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize(
    "arguments",
    [
        {"arrival_rates": RATES, "costs": COSTS, "initial_queues": QUEUES, "discount_rate": 0.25},
        {"instance": Instance(RATES, COSTS, QUEUES, 0.25)},
    ],
)
def test_each_argument_reaches_the_episode(kind, arguments):
    if kind in (FluidSwitchVecEnv, PacketSwitchVecEnv):
        env = kind(1, dt=1, **arguments)
        observation, gamma = env.reset(), env.get_attr("gamma")[0]
    else:
        env = kind(dt=1, **arguments)
        observation, gamma = env.reset()[0], env.gamma
    state = State.from_observation(observation.ravel())
    found = [state.arrival_rates, state.costs, state.queues]
    np.testing.assert_array_equal(found, np.float32([RATES, COSTS, QUEUES]))
    assert gamma == pytest.approx(np.exp(-0.25))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["FluidSwitch-v0", "PacketSwitch-v0"])
def test_reset_gives_the_info_of_a_step_with_zeros(name):
    env = gym.make(name)
    env.reset(seed=0)
    stepped = env.step(np.ones(9, np.float32))[4]
    _, info = env.reset()
    assert info.keys() == stepped.keys()
    for key, value in stepped.items():
        np.testing.assert_array_equal(info[key], np.zeros_like(value), strict=True)
