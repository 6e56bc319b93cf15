from collections import deque

import msgspec
import numpy as np
import pytest

from policies.packet.delays import DelayHistogram, DelayMeter


def random_run(seed, slots, service):
    """A run of four queues, with each packet's delay from a plain loop, and the summed backlog."""
    rng = np.random.default_rng(seed)
    start, arrivals = rng.integers(0, 4, 4), rng.poisson(0.4, (slots, 4))
    served, delays, held = np.zeros((slots, 4)), [], 0
    queues = [deque([-1] * k) for k in start]
    for slot in range(slots):
        held += sum(map(len, queues))
        for k, queue in enumerate(queues):
            if queue and rng.random() < service:
                served[slot, k] = 1
                delays.append(slot - queue.popleft())
            queue.extend([slot] * arrivals[slot, k])
    delays += [slots - 1 - came for queue in queues for came in queue]
    meter = DelayMeter(start)
    for block in np.array_split(np.arange(slots), 7):
        meter.add(arrivals[block], served[block])
        meter.histogram()  # looking changes nothing
    return meter.histogram(), np.array(delays), held


@pytest.mark.parametrize(("slots", "service"), [(5, 0.5), (900, 0.6), (3000, 0.1), (2000, 0)])
def test_the_meter_agrees_with_a_plain_loop_and_littles_law(slots, service):
    found, delays, held = random_run(slots, slots, service)
    assert (found.packets, found.total, found.max) == (len(delays), held, delays.max())
    assert found.mean == pytest.approx(delays.mean())
    for percent in (0, 10, 50, 90, 99, 99.9, 100):
        exact = np.percentile(delays, percent, method="inverted_cdf")
        assert exact <= found.percentile(percent) <= (exact if exact < 256 else exact * 1.008)


def test_histograms_pool_and_survive_json():
    (a, first, _), (b, second, _) = random_run(1, 300, 0.6), random_run(2, 200, 0.1)
    both, delays = DelayHistogram.pooled([a, DelayHistogram(), b]), np.r_[first, second]
    assert both.buckets().tolist() == np.bincount(delays).tolist()
    assert (both.total, both.max) == (delays.sum(), delays.max())
    assert msgspec.json.decode(msgspec.json.encode(both), type=DelayHistogram) == both


def test_no_packets_have_no_delay():
    none = DelayMeter(np.zeros((2, 2))).histogram()
    assert none == DelayHistogram.pooled([])
    assert (none.packets, none.mean, none.percentile(99), none.max) == (0, None, None, None)


def test_memory_follows_the_backlog():
    meter = DelayMeter([1])
    for _ in range(200):
        meter.add(np.ones((10, 1)), np.ones((10, 1)))
    assert len(meter._fifo.nodes) <= 20


@pytest.mark.parametrize(
    ("arrivals", "served", "message"),
    [
        ([[1]], [[1]], "slot 0 serves a packet that is not in its queue"),
        ([[0.5]], [[0]], "arrivals: expected whole numbers"),
        ([[0]], [[-1]], "served: expected whole numbers"),
        ([[0, 0]], [[0, 0]], "expected slots × 1"),
    ],
)
def test_impossible_slots_are_refused(arrivals, served, message):
    with pytest.raises(ValueError, match=message):
        DelayMeter([0]).add(arrivals, served)
