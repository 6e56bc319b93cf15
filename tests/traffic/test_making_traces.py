"""The four steps of `read_trace`, against a hand calculation and exact fractions."""

from fractions import Fraction
from math import floor

import numpy as np
import pytest

from fluidswitch_env import read_trace


@pytest.fixture
def read(tmp_path):
    def read(flows, **arguments):
        path = tmp_path / "flows.csv"
        path.write_text("src,dst,bytes,time\n" + "\n".join(",".join(map(str, f)) for f in flows))
        return read_trace(path, **arguments)

    return read


def obvious_trace(flows, ports, slots, load):
    hosts = sorted({host for flow in flows for host in flow[:2]})
    first, last = (end(Fraction(flow[3]) for flow in flows) for end in (min, max))
    amounts = np.full((slots, ports, ports), Fraction(0))
    for source, target, amount, time in flows:
        i, j = (hosts.index(host) * ports // len(hosts) for host in (source, target))
        slot = min(floor((Fraction(time) - first) / (last - first) * slots), slots - 1)
        amounts[slot, i, j] += Fraction(amount)
    busiest = max(*amounts.sum(axis=(0, 1)), *amounts.sum(axis=(0, 2)))
    amounts *= Fraction(load) * slots / busiest
    so_far = [amounts[:slot].sum(axis=0) // 1 for slot in range(slots + 1)]
    return np.diff(so_far, axis=0).tolist()


def test_a_trace_worked_out_by_hand(read):
    # Hosts 2 and 9 are port 0, and 10 and 11 are port 1. A slot lasts 2. Output 1 is the busiest,
    # with 400, which is to be 0.8 · 5 = 4 packets: so a packet is 100.
    flows = [(2, 10, 150, 10), (9, 11, 70, 12), (2, 11, 80, 15.9), (10, 11, 100, 16)]
    trace = read([*flows, (11, 2, 299, 20)], ports=2, slots=5, load=0.8)
    assert trace.dtype == np.int64 and type(trace) is np.ndarray
    assert trace[:, 0, 1].tolist() == [1, 1, 1, 0, 0]  # running totals of 1.5, 2.2 and 3
    assert trace[:, 1, 1].tolist() == [0, 0, 0, 1, 0]
    assert trace[:, 1, 0].tolist() == [0, 0, 0, 0, 2]
    assert not trace[:, 0, 0].any()


@pytest.mark.parametrize("seed", range(30))
def test_random_flows_match_exact_fractions(read, seed):
    rng = np.random.default_rng(seed)
    start = [0, -5, 1_700_000_000_000_000_001][seed % 3]
    flows = [
        (
            *rng.integers(0, 14, 2).tolist(),
            f"{rng.integers(30)}{['', 'e-1', '.25'][seed // 10]}",
            f"{start + int(rng.integers(21))}{['', '.1'][seed % 2]}",
        )
        for _ in range(60)
    ]
    ports, slots, load = int(rng.integers(1, 5)), 10 * int(rng.integers(1, 5)), "0.7"
    trace = read(flows, ports=ports, slots=slots, load=float(load))
    assert trace.tolist() == obvious_trace(flows, ports, slots, load)
    busiest = max(trace.sum(axis=(0, 1)).max(), trace.sum(axis=(0, 2)).max())
    assert 7 * slots // 10 - ports < busiest <= 7 * slots // 10


def test_nanoseconds_since_1970_fall_into_their_own_slots(read):
    flows = [(0, 0, 1, 1_700_000_000_000_000_001 + k) for k in (0, 2, 4, 6, 8, 10)]
    flows[-1] = (0, 0, 0, flows[-1][3])
    assert read(flows, ports=1, slots=10, load=0.5).ravel().tolist() == [1, 0] * 5


def test_a_time_on_a_boundary_starts_the_later_slot(read):
    flows = [(0, 0, 0, 0.1), (0, 0, 1, 0.3), (0, 0, 0, 1.1)]  # in floats, 0.3 − 0.1 < 0.2
    assert read(flows, ports=1, slots=10, load=0.1).ravel().argmax() == 2


def test_running_totals_do_not_fall_a_hair_short(read):
    flows = [(0, 0, 0.1, k) for k in range(29)]  # in floats, 0.29 · 100 < 29
    trace = read(flows, ports=1, slots=100, load=0.29).ravel()
    assert trace[trace > 0].tolist() == [1] * 29


def test_names_are_sorted_with_their_numbers_by_value(read):
    trace = read([("h10", "h2", 1, 0), ("h2", "h1", 1, 1)], ports=3, slots=2, load=0.5)
    assert np.argwhere(trace).tolist() == [[0, 2, 1], [1, 1, 0]]


def test_flows_within_a_host_or_a_port_are_on_the_diagonal(read):
    trace = read([(0, 0, 1, 0), (0, 1, 1, 0), (2, 3, 1, 1)], ports=2, slots=4, load=0.5)
    assert trace.sum(axis=0).tolist() == [[2, 0], [0, 1]]


FLOWS = [(0, 1, 5, 0), (1, 2, 5, 1)]


@pytest.mark.parametrize(
    ("flows", "arguments", "message"),
    [
        (FLOWS, {"ports": 4}, "has 3 hosts, fewer than the 4 ports asked for; use ports=3"),
        (FLOWS, {"ports": 257}, "ports: .* from 1 to 256"),
        (FLOWS, {"ports": ["a", "b"]}, "ports: "),
        (FLOWS, {"slots": 0}, "slots: "),
        (FLOWS, {"slots": 2.5}, "slots: "),
        (FLOWS, {"slots": 2**23 + 1}, "limit is 33,554,432 numbers, which is 8,388,608 slots"),
        (FLOWS, {"load": 80}, "load: "),
        (FLOWS, {"load": float("nan")}, "load: "),
        (FLOWS, {"load": 0.01}, "no queue gets a whole packet"),
        ([(0, 1, 5, 1), (1, 0, 5, 1.0)], {}, "all flows have the same time"),
        ([(0, 1, 0, 0), (1, 0, 0, 1)], {}, "every flow's amount is 0"),
    ],
)
def test_what_cannot_make_a_trace_is_refused(read, flows, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(flows, **{"ports": 2, "slots": 10, "load": 0.5} | arguments)
