"""A plug-in: fluidswitch benchmark examples/my_policy.py:act algorithm4"""

import numpy as np

from fluidswitch_env import State


def act(observation: np.ndarray) -> np.ndarray:
    """Serve costly queues first, with a bonus at the ports that need longest to drain."""
    state = State.from_observation(observation)
    inputs = state.queues.sum(axis=1) / (1 - state.arrival_rates.sum(axis=1))
    outputs = state.queues.sum(axis=0) / (1 - state.arrival_rates.sum(axis=0))
    time = inputs[:, None] + outputs[None, :]
    weights = state.costs + 0.5 * state.costs.max() * time / (time.max() or 1)
    return 2 * weights / (weights.max() or 1) - 1


act.action_mode = "priorities"
