"""Running an `EquivariantPolicy` at another n than the one that it was trained at.

Its actor's weights fit any n. Its spaces and its noise do not, nor may what a user has added.
Importing this loads torch and Stable-Baselines3.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch import nn

from fluidswitch_env.envs.state import observation_space, shaped_space

from ...base import Array
from ...learned.sb3_policy import EquivariantPolicy, _Networks
from .inputs import ports, shaped_ports

# The methods that `predict` calls on the way from an observation to an action.
_ACTING = (
    "predict",
    "obs_to_tensor",
    "_predict",
    "get_distribution",
    "extract_features",
    "_get_action_dist_from_latent",
    "unscale_action",
)
_TRIAL_OBSERVATIONS = 8
_FLOAT32_ROUNDING = 1e-5  # of an action in [-1, 1]
_BY_HAND = "build the model at this n and copy into it the weights that fit"


class ResizedNetwork:
    """An `EquivariantPolicy`'s actor with the spaces of another n.

    It shares the actor with the original, and changes nothing in it. It has an `action_dist` only
    if the original's noise has a meaning at any n.
    """

    def __init__(self, original: EquivariantPolicy, n: int) -> None:
        self._original = original
        self.action_mode, self.clock = original.action_mode, original.clock
        self.observation_space = _switch_space(n, like=original.observation_space)
        actions: Any = original.action_space
        self.action_space = spaces.Box(actions.low[0], actions.high[0], (n * n,), actions.dtype)
        if _why_no_sampling(original) is None:
            self.action_dist = DiagGaussianDistribution(n * n)

    def predict(
        self, observation: Array, state: None = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        original, space = self._original, self.action_space
        batch = torch.as_tensor(np.reshape(observation, (1, -1)), device=original.device).float()
        with torch.no_grad():
            drawn = original.mlp_extractor.forward_actor(batch)
            if not deterministic:
                drawn = self.action_dist.actions_from_params(drawn, original.log_std[0])
        action = drawn[0].cpu().numpy()
        if original.squash_output:
            return space.low + (np.tanh(action) + 1) / 2 * (space.high - space.low), None
        return action.clip(space.low, space.high), None


def resize(network: EquivariantPolicy, n: int, samples: bool) -> ResizedNetwork:
    """Make the network act at n, or raise a `ValueError` with what ties it to its own n.

    The error's message continues a sentence about the model. `samples` says that actions will be
    drawn.
    """
    trained = _ports(network.observation_space)
    if changed := _own_parts(network):
        raise ValueError(f"its own {', '.join(changed)} may be tied to n; {_BY_HAND}")
    if not _has_switch_spaces(network, trained):
        raise ValueError(f"its wrappers gave it spaces that are not the switch's; {_BY_HAND}")
    if not _acts_alike(network, ResizedNetwork(network, trained)):
        raise ValueError(f"a hook or an added part changes its actions; {_BY_HAND}")
    if samples and (reason := _why_no_sampling(network)):
        raise ValueError(reason)
    return ResizedNetwork(network, n)


def _ports(space: spaces.Space) -> int:
    n = ports(space.shape) or shaped_ports(space.shape)
    assert n is not None
    return n


def _switch_space(n: int, like: spaces.Space) -> spaces.Space:
    """The observations at n, shaped or plain as those of `like` are."""
    return shaped_space(n) if shaped_ports(like.shape) else observation_space(n)


def _has_switch_spaces(network: EquivariantPolicy, n: int) -> bool:
    """Whether it has the switch's observations, and an action per queue with the same bounds."""
    actions, observations = network.action_space, network.observation_space
    return (
        observations == _switch_space(n, like=observations)
        and isinstance(actions, spaces.Box)
        and actions.shape == (n * n,)
        and len(set(actions.low)) == len(set(actions.high)) == 1
    )


def _own_parts(network: EquivariantPolicy) -> list[str]:
    """Name the methods and layers of the actor that a user has replaced. The critic never acts."""
    layers = {
        "features extractor": (network.pi_features_extractor, FlattenExtractor),
        "`mlp_extractor`": (network.mlp_extractor, _Networks),
        "`action_net`": (network.action_net, nn.Identity),
    }
    changed = [name for name, (layer, kind) in layers.items() if type(layer) is not kind]
    return changed + [
        f"`{name}`"
        for name in _ACTING
        if getattr(getattr(network, name), "__func__", None) is not getattr(EquivariantPolicy, name)
    ]


def _acts_alike(network: EquivariantPolicy, rebuilt: ResizedNetwork) -> bool:
    """Whether the actor alone gives the whole network's actions, on random observations."""
    size = (_TRIAL_OBSERVATIONS, *(network.observation_space.shape or ()))
    observations = np.random.default_rng(0).uniform(0, 0.2, size).astype(np.float32)
    was_training = network.training
    try:
        actions = [network.predict(one, deterministic=True)[0] for one in observations]
    finally:
        network.set_training_mode(was_training)
    own = [rebuilt.predict(one)[0] for one in observations]
    return np.allclose(actions, own, rtol=0, atol=_FLOAT32_ROUNDING, equal_nan=True)


def _why_no_sampling(network: EquivariantPolicy) -> str | None:
    """Say what ties the network's noise to its n, and the way out. None if nothing does."""
    if type(network.action_dist) is not DiagGaussianDistribution:
        kind = "gSDE noise" if network.use_sde else "own distribution of actions"
        return f"its {kind} cannot be drawn for other queues; drop deterministic=False"
    if network.log_std.unique().numel() > 1:
        return (
            "it has learned a `log_std` for each of its queues, so it cannot sample for others; "
            "drop deterministic=False, or give them all one value, as in "
            "model.policy.log_std.data.fill_(-3)"
        )
    return None
