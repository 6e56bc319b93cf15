"""A policy that tries several rules on copies of the switch, and follows the cheapest.

fluidswitch benchmark examples/look_ahead.py:LookAhead --suite bottleneck-v1
"""

import gymnasium as gym
import numpy as np

from fluidswitch_env import Branches, State

BONUSES = np.array([0, 0.25, 0.5, 1, 2, 4, 8])
REVIEW, GROWTH, DEPTH = 10, 1.5, 18  # steps between looks; how their steps lengthen; how many


def rule(state: State, bonuses: np.ndarray) -> np.ndarray:
    """Serve costly queues first, with a bonus at the ports that need longest to drain."""
    inputs = state.queues.sum(-1) / (1 - state.arrival_rates.sum(-1))
    outputs = state.queues.sum(-2) / (1 - state.arrival_rates.sum(-2))
    time = inputs[..., :, None] + outputs[..., None, :]
    urgency = time / (time.max((-1, -2), keepdims=True) + 1e-12)
    weights = state.costs + bonuses[:, None, None] * urgency
    return 2 * weights / weights.max((-1, -2), keepdims=True) - 1


class LookAhead:
    action_mode = "priorities"

    def __init__(self, env: gym.Env) -> None:
        self.switch = env.unwrapped
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self.steps, self.bonus = 0, BONUSES[:1]

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        if self.steps % REVIEW == 0:
            branches, costs = Branches.of(self.switch, len(BONUSES)), np.zeros(len(BONUSES))
            for step in range(DEPTH):
                dt = self.switch.dt * GROWTH**step
                costs -= branches.step(rule(branches.state, BONUSES), dt=dt)[1]
            self.bonus = BONUSES[[costs.argmin()]]
        self.steps += 1
        return rule(State.from_observation(observation), self.bonus)[0]
