"""Policies that count their calls. The sample folders hold this file's checksum."""

import os

import numpy as np


def act(observation):
    os.environ["COUNTED_CALLS"] = str(int(os.environ.get("COUNTED_CALLS", "0")) + 1)
    queues = observation[: len(observation) // 3].astype(np.float64)
    # The second term settles ties.
    return queues / (2 + 2 * queues.max()) + 1e-4 * np.arange(len(queues)) ** 2


act.action_mode = "priorities"
