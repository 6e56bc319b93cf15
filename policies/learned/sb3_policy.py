"""The equivariant network as a Stable-Baselines3 policy."""

from pathlib import Path
from typing import Any

import numpy as np

from fluidswitch_env import State

from ..base import Array
from ..support.extras import require_extra
from .agents import EQUIVARIANT_FEATURES, FLUID_NETWORKS, SHIPPED, holds_agent, load_agent
from .features import FEATURES, features
from .networks import equivariant, initial_weights

require_extra("rl", "EquivariantPolicy")

import torch  # noqa: E402
from stable_baselines3.common.policies import ActorCriticPolicy  # noqa: E402
from torch import nn  # noqa: E402

_CRITIC_INPUTS, _CRITIC_WIDTH = FEATURES + 2, 64


def as_actor(weights: dict[str, Array]) -> nn.ParameterDict:
    return nn.ParameterDict({name: torch.tensor(array).float() for name, array in weights.items()})


def mean_action(actor: nn.ParameterDict, inputs: torch.Tensor) -> torch.Tensor:
    priorities: torch.Tensor = equivariant(dict(actor), inputs[..., :FEATURES]).flatten(1)
    return 2 * priorities / priorities.amax(1, keepdim=True) - 1


def _agent_folder(pretrained: bool | str) -> Path:
    if isinstance(pretrained, bool):
        return SHIPPED / "equivariant"
    own, shipped = Path(pretrained), SHIPPED / pretrained
    return shipped if holds_agent(shipped) and not holds_agent(own) else own


class _Networks(nn.Module):
    """The actor's latent is the action's mean itself. The critic averages over the queues."""

    def __init__(self, actor: nn.ParameterDict, queues: int, clock: dict[str, float]) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = queues, _CRITIC_WIDTH
        self.actor, self._clock = actor, clock
        self.critic = nn.Sequential(
            nn.Linear(_CRITIC_INPUTS, _CRITIC_WIDTH),
            nn.Tanh(),
            nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
            nn.Tanh(),
        )

    def _inputs(self, observations: torch.Tensor) -> torch.Tensor:
        """Each queue's features and two more for the critic, from a batch of either environment."""
        batch, dt = observations.detach().cpu().numpy(), self._clock["dt"]
        shaped = batch.shape[-1] % 3 == 2
        state = State.from_shaped(batch, dt) if shaped else State.from_observation(batch)
        inputs = np.empty((*state.queues.shape, _CRITIC_INPUTS), np.float32)
        inputs[..., :FEATURES] = features(state, self._clock["discount_rate"], dt)
        # Unlike the best action, the value depends on the queues' size and on the time.
        inputs[..., -2] = np.log1p(state.queues) / 5
        inputs[..., -1] = np.reshape(state.discount, (-1, 1, 1))
        return observations.new_tensor(inputs)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        inputs = self._inputs(observations)
        return mean_action(self.actor, inputs), self.critic(inputs).mean((1, 2))

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return mean_action(self.actor, self._inputs(observations))

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.mean(self.critic(self._inputs(observations)), dim=(1, 2))


class EquivariantPolicy(ActorCriticPolicy):
    """The equivariant network as a policy for Stable-Baselines3's PPO and A2C.

    It acts in FluidSwitchShaped-v0, or FluidSwitch-v0 with `action_mode="priorities"`, and tells
    them apart by their spaces. It scales its own inputs, so leave the observations as they are.
    Give the arguments in `policy_kwargs`. Others go to `ActorCriticPolicy`, where `log_std_init`
    defaults to -3 and `ortho_init` is always off.

    `evaluate` runs a model or its zip at any n. The model's own `predict` takes only the n that it
    was trained at.

    Args:
        pretrained: Where the actor starts: "equivariant" (or True), "ppo-equivariant", "ppo-plain"
            or the folder of such an agent, which comes first if it has one of those names. False
            starts from priorities close to the costs. The critic starts untrained. A folder that
            cannot be used raises at the first `learn`, `predict` or `save`.
        discount_rate: The environment's, which the observation does not hold. With another
            value the network is misinformed, alike in training and in use, and evaluation says so.
        dt: The environment's step length, likewise.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from fluidswitch_env import FluidSwitchVecEnv
        >>> from policies import EquivariantPolicy
        >>> env = FluidSwitchVecEnv(8, shaped=True)
        >>> options = {"pretrained": True}
        >>> model = PPO(EquivariantPolicy, env, 1e-5, n_steps=64, policy_kwargs=options)
        >>> seeds = env.seed(10**9)  # far from those that evaluation uses
        >>> model = model.learn(512)
    """

    action_mode = "priorities"
    mlp_extractor: _Networks  # type: ignore[assignment]  # SB3 asks only for the same methods

    def __init__(
        self,
        *args: Any,
        pretrained: bool | str = False,
        discount_rate: float = 0.001,
        dt: float = 10.0,
        **kwargs: Any,
    ) -> None:
        self.clock = {"discount_rate": discount_rate, "dt": dt}
        super().__init__(*args, **{"log_std_init": -3.0, **kwargs, "ortho_init": False})
        self.action_net = nn.Identity()
        self._start_error: OSError | ValueError | None = None
        try:
            if pretrained:
                self._start_from(_agent_folder(pretrained))
        except (OSError, ValueError) as error:
            # Loading a saved model repeats `pretrained`, and only then brings its own weights.
            # The folder may be gone or changed by then, so the error waits for the first use.
            self._start_error = error
            self.features_extractor.register_forward_pre_hook(self._require_weights)
            self.register_state_dict_pre_hook(self._require_weights)

    def _start_from(self, folder: Path) -> None:
        if not holds_agent(folder):
            raise FileNotFoundError(
                f"pretrained: {folder} holds no agent; give 'equivariant', 'ppo-equivariant' "
                "or a folder that `fluidswitch train` wrote"
            )
        description, weights = load_agent(folder)
        if description["network"] != "equivariant":
            if description["network"] in EQUIVARIANT_FEATURES:
                raise ValueError(
                    f"pretrained: {folder} holds a network with other inputs than this policy's; "
                    "name 'equivariant', 'ppo-equivariant' or 'ppo-plain'"
                )
            kind = "an MLP" if description["network"] in FLUID_NETWORKS else "a packet agent"
            raise ValueError(f"pretrained: {folder} holds {kind}; name an equivariant agent")
        for name, tensor in self.mlp_extractor.actor.items():
            # A narrower network computes the same with its missing units at zero.
            corner = tuple(map(slice, weights[name].shape))
            tensor.data.zero_()[corner] = torch.tensor(weights[name])

    def _require_weights(self, *_: object) -> None:
        if self._start_error is not None:
            raise self._start_error

    def load_state_dict(self, *args: Any, **kwargs: Any) -> Any:
        keys = super().load_state_dict(*args, **kwargs)
        if not keys.missing_keys:
            self._start_error = None
        return keys

    def _build_mlp_extractor(self) -> None:
        weights = initial_weights(np.random.default_rng(int(torch.randint(2**31, ()))))
        self.mlp_extractor = _Networks(as_actor(weights), self.features_dim // 3, self.clock)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.clock
