"""The exact line search on the projection's dual function, whose derivative is piecewise linear."""

from ..checks import Array
from ..compiled import kernel

# The columns of `ramps`, with a row for each queue that a move changes. Its z is inside its limits
# from t = start to t = stop, and meanwhile the dual function's derivative falls at this slope.
START, STOP, SLOPE = range(3)


@kernel
def step_length(count: int, ramps: Array, excess: float, furthest: float) -> float:
    """The least t ≤ furthest at which Σ slope·(clip(t, start, stop) − start) reaches `excess`.

    Every pass tries one corner and drops the ramps that have no corner left inside the bracket.
    """
    low, high, slope = 0.0, furthest, 0.0
    while True:
        kept = 0
        for r in range(count):
            start, stop = max(ramps[r, START], low), ramps[r, STOP]
            if start == low and stop >= high:
                slope += ramps[r, SLOPE]
            elif stop > low and start < high:
                ramps[kept, START], ramps[kept, STOP] = start, stop
                ramps[kept, SLOPE] = ramps[r, SLOPE]
                kept += 1
        count = kept
        if count == 0:
            return min(low + excess / slope, high) if slope > 0 else high
        middle = count // 2
        t = ramps[middle, START] if ramps[middle, START] > low else ramps[middle, STOP]
        gained = slope * (t - low)
        for r in range(count):
            gained += ramps[r, SLOPE] * max(min(t, ramps[r, STOP]) - ramps[r, START], 0.0)
        if gained >= excess * (1 - 1e-14):
            high = t
        else:
            low, excess = t, excess - gained
