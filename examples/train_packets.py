"""PPO learns a packet scheduler through `reset` and `step` alone.

python examples/train_packets.py [STEPS [EPISODES]]

Two things make that quick: one small network that all queues share, and a reward that shows at
once what a matching was worth.
"""

import sys
from dataclasses import dataclass

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor, nn

import policies
from fluidswitch_env import PacketSwitchVecEnv, State

SUITE, FEATURES = "packet-costs-v1", 8
SWITCH = policies.suite_arguments(SUITE)
N = SWITCH["n"]


@dataclass
class Settings:
    steps: int = 1_000_000
    episodes: int = 0  # for a quick look: score on this many short episodes, not on the suite
    copies: int = 128
    gamma: float = 0.0  # the reward looks ahead already
    learning_rate: float = 3e-3
    width: int = 32
    file: str = "ppo_packets.zip"


def cost_to_come(queues: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A guess at it: two packets at one port delay each other, at the cheaper one's cost."""
    total = (costs * queues**2).sum((1, 2))
    for q, c in ((queues, costs), (queues.swapaxes(1, 2), costs.swapaxes(1, 2))):
        total += np.einsum("bij,bik,bijk->b", q, q, np.minimum(c[..., None], c[..., None, :]))
    return total


class Relief(VecEnvWrapper):
    """Rewards the fall in `cost_to_come` that the served packets made.

    The switch's own reward mostly reflects the backlog and the luck of the arrivals.
    """

    def reset(self) -> np.ndarray:
        self.observations = self.venv.reset()
        return self.observations

    def step_wait(self) -> VecEnvStepReturn:
        before = State.from_observation(self.observations)
        self.observations, _, dones, infos = self.venv.step_wait()
        served = np.array([info["rates"] for info in infos])
        now, then = (cost_to_come(before.queues - x, before.costs) for x in (0, served))
        return self.observations, (now - then) / np.sqrt(now + 1), dones, infos


class PerQueue(nn.Module):
    """The actor gives each queue its priority, and the critic averages over the queues."""

    latent_dim_pi = N * N

    def __init__(self, width: int) -> None:
        super().__init__()
        self.latent_dim_vf = width
        self.actor = nn.Sequential(nn.Linear(FEATURES, width), nn.Tanh(), nn.Linear(width, 1))
        self.critic = nn.Sequential(nn.Linear(FEATURES, width), nn.ReLU())

    def features(self, observations: Tensor) -> Tensor:
        """Logarithms of a queue's length and cost, and of three sums at each of its ports."""
        queues, _, costs = observations[:, :-1].reshape(-1, 3, N, N).unbind(1)
        parts = [queues + 0.1, costs + 0.01]
        for values in (queues, costs * queues, queues.clamp(max=1)):
            parts += [values.sum(side, keepdim=True).expand_as(queues) + 0.1 for side in (1, 2)]
        return torch.stack(parts, -1).log().flatten(1, 2) / 2

    def forward_actor(self, observations: Tensor) -> Tensor:
        scores = self.actor(self.features(observations)).squeeze(-1)
        return 2 * (scores - scores.amax(1, keepdim=True)).exp() - 1

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.critic(self.features(observations)).mean(1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class PerQueuePolicy(ActorCriticPolicy):
    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = PerQueue(self.net_arch[0])

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()  # the usual last layer would tell the queues apart


settings = Settings(*map(int, sys.argv[1:]))
torch.set_num_threads(1)  # the network is too small for more
env = Relief(PacketSwitchVecEnv(settings.copies, **SWITCH))
model = PPO(
    PerQueuePolicy,
    env,
    learning_rate=lambda remaining: max(remaining, 0) * settings.learning_rate,
    n_steps=32,
    batch_size=512,
    n_epochs=2,
    gamma=settings.gamma,
    policy_kwargs={"net_arch": [settings.width], "log_std_init": -1.5, "ortho_init": False},
    seed=0,
)
# Far from evaluation's seeds. To seed NumPy or a model with it too, take one below 2**32.
env.seed(2**32)
model.learn(settings.steps)
model.save(settings.file)

rivals = {name: name for name in ("packet-max-weight", "packet-learned")}
quick = SWITCH | {"env": "PacketSwitch-v0", "episodes": settings.episodes, "horizon": 100}
scored_on = quick if settings.episodes else {"suite": SUITE}
report = policies.evaluate({"ppo": settings.file, **rivals}, **scored_on)
print(report)
costs = {name: np.array(entry["costs"]) for name, entry in report.to_dict()["policies"].items()}
print(f"PPO's cost is {np.mean(costs['ppo'] / costs['packet-max-weight']):.3f} of max-weight's")
