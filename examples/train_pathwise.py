"""An MLP learns bottleneck traffic from the gradient of its cost, through the switch itself.

python examples/train_pathwise.py [UPDATES [SMOOTHING [SEED]]]
"""

import sys
from dataclasses import dataclass

import torch
from torch import nn

import policies
from fluidswitch_env import DifferentiableSwitch

SWITCH = policies.suite_arguments("bottleneck-v1")
QUEUES = SWITCH["n"] ** 2


@dataclass
class Settings:
    updates: int = 2500
    smoothing: float = 0.3  # at 0, a request that lands on a vertex has no gradient
    seed: int = 0
    episodes: int = 64  # in each update
    steps: int = 24  # in each episode
    growth: float = 1.2  # each step is this much longer than the last, to see far in a few
    scale: float = 10.0  # of the requests; large ones leave no capacity idle
    width: int = 128
    learning_rate: float = 3e-3


class Policy(nn.Module):
    """Requests rates in proportion to the holding costs, plus a correction that it learns."""

    def __init__(self, width: int, scale: float) -> None:
        super().__init__()
        hidden = [nn.Linear(3 * QUEUES, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()]
        self.layers, self.scale = nn.Sequential(*hidden, nn.Linear(width, QUEUES)), scale

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        queues, arrival_rates, costs = observations[..., :-1].chunk(3, dim=-1)
        costs = costs / costs.amax(-1, keepdim=True)
        inputs = torch.cat([torch.log1p(queues / 10), 4 * arrival_rates, 2 * costs - 1], dim=-1)
        return 1 + self.scale * (costs + self.layers(inputs))


def train(settings: Settings) -> Policy:
    torch.manual_seed(settings.seed)
    policy = Policy(settings.width, settings.scale)
    optimiser = torch.optim.Adam(policy.parameters(), settings.learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, settings.updates)
    switch = DifferentiableSwitch(settings.episodes, settings.smoothing, **SWITCH)
    switch.reset(seed=2**32 * (1 + settings.seed))  # far from evaluation's seeds
    for _ in range(settings.updates):
        observations, _ = switch.reset()
        costs = torch.zeros(settings.episodes)
        for step in range(settings.steps):
            # The gradient flows back through the queues, but not through the policy's view of them.
            actions = policy(observations.detach())
            observations, rewards, *_ = switch.step(actions, dt=switch.dt * settings.growth**step)
            costs = costs - rewards
        optimiser.zero_grad()
        costs.log().mean().backward()  # so that each episode counts by its relative cost
        nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return policy


if __name__ == "__main__":
    torch.set_num_threads(1)  # the network is too small for more
    given = (kind(text) for kind, text in zip((int, float, int), sys.argv[1:], strict=False))
    players = {"mlp": train(Settings(*given)), "algorithm4": "algorithm4-fast"}
    print(policies.evaluate(players, suite="bottleneck-v1", jobs=1))
