"""What a report says of a trace, and of the windows that its episodes play."""

import numpy as np

from fluidswitch_env.envs.trace import Trace

from ..base import Array


def window_notes(trace: Trace, horizon: int, bounds: Array) -> list[str]:
    """Notes on episodes with consecutive seeds, whose hindsight bounds are `bounds`."""
    windows, episodes = trace.windows(horizon), len(bounds)
    cut = f"The trace ({trace.sha256:.8}) has {_counted(windows, 'window')} of "
    cut += _counted(horizon, "slot")
    if left_over := trace.slots % horizon:
        cut += f", and {_counted(left_over, 'slot')} left over that no episode plays"
    notes = [
        f"{cut}. Windows of one trace are not independent, so an interval over them may be too "
        "narrow, and says little of other traffic."
    ]
    if episodes < windows:
        notes.append(f"The episodes play only {episodes:,} of the {windows:,} windows.")
    elif episodes > windows:
        uneven = ", some more often than others" if episodes % windows else ""
        notes.append(
            f"The {episodes:,} episodes repeat the windows{uneven}. A repeat has the same "
            "arrivals, and changes only drawn costs and a policy's random choices, but the "
            "intervals count it as new. For more windows, shorten the horizon."
        )
    if empty := np.count_nonzero(bounds == 0):
        notes.append(
            f"In {empty:,} of the episodes no packet costs anything, as in an empty window. Each "
            "counts as a gap of 0 for every policy, which lowers the mean gaps."
        )
    return notes


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
