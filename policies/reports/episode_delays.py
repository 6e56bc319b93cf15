"""The delays of an evaluation's packets: each episode's in a journal, and pooled in a report."""

import zlib
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from ..base import Array
from ..packet.delays import DelayHistogram

# Each percentile's key, its percent, and the packets that put ten beyond it.
PERCENTILES = {"p50": (50, 20), "p99": (99, 1_000), "p999": (99.9, 10_000)}
MOST_PACKETS = 9e18  # a histogram counts in 64-bit integers
Slots = Annotated[int, Meta(ge=0)]


class EpisodeDelays(Struct):
    """The delays of one episode's packets."""

    histogram: DelayHistogram
    queues: bytes  # what `by_queue` returns, compressed, since it grows with n²

    @classmethod
    def of(cls, histogram: DelayHistogram, packets: Array, totals: Array) -> "EpisodeDelays":
        digits = np.concatenate([packets, totals]).astype("<f8").view(np.uint8).reshape(-1, 8)
        # All first bytes, then all second bytes and so on: most of these rows are then constant.
        return cls(histogram, zlib.compress(digits.T.tobytes()))

    def by_queue(self) -> Array:
        """Each queue's packets, and the sum of their delays, as two rows of n²."""
        digits = np.frombuffer(zlib.decompress(self.queues), np.uint8).reshape(8, -1)
        return digits.T.copy().view("<f8").reshape(2, -1)

    def check(self) -> None:
        """Raise ValueError if it was damaged in storage."""
        try:
            sums = self.by_queue().sum(axis=1)
        except zlib.error as error:
            raise ValueError(f"its queues' delays cannot be read: {error}") from None
        if not np.allclose(sums, [self.histogram.packets, self.histogram.total], 1e-9, 0):
            raise ValueError("its histogram of delays does not agree with its queues' delays")


class Delay(Struct):
    """The delays of a row's packets, in slots. A figure is None if they are too few for it."""

    mean: float | None
    p50: Slots | None
    p99: Slots | None
    p999: Slots | None
    max: Slots | None
    packets: int  # in all episodes of one training run
    queue_delays: list[list[float | None]]  # n × n means, None for a queue without a packet
    histogram: DelayHistogram


def pooled(episodes: list[EpisodeDelays], runs: int) -> Delay | None:
    """Pool the episodes of some training runs, so that every packet counts the same.

    The runs meet the same packets, so more runs do not make up for too few of them.
    Returns None if they are more than a histogram can count.
    """
    counts, totals = sum((one.by_queue() for one in episodes[1:]), episodes[0].by_queue()).tolist()
    if sum(counts) > MOST_PACKETS:
        return None
    histogram = DelayHistogram.pooled(one.histogram for one in episodes)
    packets = histogram.packets // runs
    percentiles = {
        key: histogram.percentile(percent) if packets >= needed else None
        for key, (percent, needed) in PERCENTILES.items()
    }
    means = [total / count if count else None for count, total in zip(counts, totals, strict=True)]
    n = round(len(means) ** 0.5)
    return Delay(
        mean=histogram.mean,
        max=histogram.max,
        packets=packets,
        queue_delays=[means[row * n : (row + 1) * n] for row in range(n)],
        histogram=histogram,
        **percentiles,
    )
