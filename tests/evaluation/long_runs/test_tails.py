import json
import shutil
import tracemalloc
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import binom
from support import DATA

import policies
from policies.packet.delays import DelayHistogram
from policies.reports.long_runs.report import DelayReport
from policies.reports.long_runs.tails import TAIL_FIELDS, fairness, percentile_interval

PERCENTILES = {"delay_p50": 50, "delay_p99": 99, "delay_p999": 99.9}


def run(policy, load, slots, **options):
    if "arrival_rates" not in options:
        options = {"traffic": "uniform"} | options
    return policies.steady_state({"it": policy}, [load], slots, progress=False, **options)


def row(report):
    return report.to_dict()["policies"]["it"]


def plain_loop(name, n, load, slots, **options):
    """Each queue's delays, of the packets that arrive after the first fifth."""
    start = {"costs": np.ones((n, n)), "initial_queues": np.zeros((n, n)), "discount_rate": 0}
    env = gym.make("PacketSwitch-v0", traffic="uniform", load=load, **start, **options)
    policy, (observation, _) = policies.make(name, env), env.reset(seed=0)
    queues, delays = [deque() for _ in range(n * n)], [[] for _ in range(n * n)]
    for slot in range(slots):
        observation, *_, info = env.step(policy(observation))
        for k, queue in enumerate(queues):
            if info["rates"].flat[k] and (came := queue.popleft()) >= slots // 5:
                delays[k].append(slot - came)
            queue.extend([slot] * int(info["arrivals"].flat[k]))
    return [own + [slots - 1 - x for x in left] for own, left in zip(delays, queues, strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n", "arrivals"),
    [
        ("lpf", 3, "poisson"),
        ("islip", 8, "one-per-input"),
        ("serena", 4, "one-per-input"),
        ("serena", 3, "bernoulli"),
        ("packet-learned", 3, "one-per-input"),
        ("packet-optimal", 2, "bernoulli"),
        ("packet:cmu", 3, "poisson"),  # which is stepped, as a plug-in is
    ],
)
def test_the_tails_are_those_of_a_plain_loop(name, n, arrivals):
    options = {"arrivals": arrivals} | ({"action_mode": "matching"} if name == "serena" else {})
    by_queue = plain_loop(name, n, 0.5, 10_000, **options)
    found, delays = row(run(name, 0.5, 10_000, n=n, **options)), np.concatenate(by_queue)
    for key, percent in PERCENTILES.items():
        assert found[key] == [np.percentile(delays, percent, method="inverted_cdf")]
    means = np.array([np.mean(each) for each in by_queue])
    np.testing.assert_allclose(found["queue_delays"], means.reshape(1, n, n))
    assert found["fairness"] == pytest.approx([means.sum() ** 2 / (n * n * (means @ means))])
    assert found["delay_max"] == [delays.max()]
    # Little's law differs only by the few packets that wait when the warm-up or the run ends.
    assert found["mean_delay"] == pytest.approx([delays.mean()], rel=0.005)


@pytest.mark.slow
def test_one_output_served_in_order_has_its_exact_distribution():
    inputs, load = 16, 0.9
    beyond, idle = binom.sf(np.arange(200), inputs, load / inputs), (1 - load / inputs) ** inputs
    left = [(1 - load) / idle]
    for k in range(100):
        left.append(sum(left[i] * beyond[k - i + 1] for i in range(k + 1)) / idle)
    waits = np.convolve(left, beyond)[:100] / load
    assert waits @ np.arange(100) == pytest.approx(4.21875, rel=1e-6)
    # The inputs' packets, served oldest first, are one queue.
    rates = np.outer(np.ones(inputs), np.arange(inputs) == 0) / inputs
    found = row(run("ocf", load, 400_000, arrival_rates=rates))
    histogram = DelayHistogram(**found["delay_histogram"][0])
    shares = histogram.buckets()[1:33].cumsum() / histogram.packets
    np.testing.assert_allclose(shares, waits.cumsum()[:32], atol=0.015)
    low, high = found["delay_p99_ci95"][0]
    assert found["delay_p50"] == [3 + 1] and 18 <= low <= 21 + 1 <= high <= 27
    assert [line[1:] for line in found["queue_delays"][0]] == [[None] * 15] * 16
    assert found["fairness"][0] > 0.99


def test_jains_index_by_hand():
    assert fairness([[1.0, 3.0], [None, None]]) == pytest.approx(16 / 20)
    assert fairness([[None]]) is None


def test_the_interval_of_a_median_by_hand():
    # Delays 1 to 100. Of two batches, 49% and 51% lie above 50: the error is t(1) × 1% = 12.7%.
    batches = np.full((2, 101), 50.0)
    batches[:, 0], batches[:, 1], batches[:, 100] = 0, (100, 0), (0, 100)
    histogram = DelayHistogram.of_buckets(batches.sum(axis=0).astype(int), 0.0, 100)
    assert percentile_interval(histogram, batches, 50) == (38, 63)


def test_a_percentile_that_needs_a_longer_run_is_left_out_with_the_reason():
    report = run("islip", 0.5, 3000, n=2)
    found = row(report)
    assert found["delay_p99"][0] and found["delay_p999"] == [None]
    assert "too short for the 99.9th percentile, which needs 10,000 slots" in str(report)
    longer = row(run("islip", 0.5, 10_000, n=2))
    assert longer["delay_p999"][0] and longer["tails_left_out"] == [None]


@pytest.mark.parametrize(("load", "slots", "stable"), [(0.9, 60_000, False), (0.5, 500, None)])
def test_only_a_stable_run_has_tails(load, slots, stable):
    report = run("pim,iterations=1", load, slots, n=4)
    assert row(report)["stable"] == [stable]
    assert all(row(report)[key] == [None] for key in TAIL_FIELDS)
    with pytest.raises(ValueError, match="no run in this report has a tail"):
        report.plot_tails()


def test_a_row_of_training_runs_has_their_mean():
    found = row(run(["islip", "pim"], 0.6, 10_000, n=3))
    a, b = found["runs"]
    for key in (*PERCENTILES, "fairness", "queue_delays"):
        np.testing.assert_allclose(found[key], np.mean([a[key], b[key]], axis=0))
    assert found["delay_max"] == max(a["delay_max"], b["delay_max"])
    totals = [each["delay_histogram"][0]["total"] for each in (found, a, b)]
    assert totals[0] == totals[1] + totals[2]
    low, high = found["delay_p99_ci95"][0]
    assert low <= found["delay_p99"][0] <= high


@pytest.mark.slow
def test_a_folder_keeps_the_tails_and_draws_them(tmp_path):
    first = run(["islip", "pim"], 0.6, 10_000, n=3, out=tmp_path)
    assert run(["islip", "pim"], 0.6, 10_000, n=3, out=tmp_path) == first
    assert DelayReport.load(tmp_path) == first and "p99 delay" in str(first)
    assert (tmp_path / "delay_tails.png").exists() and (tmp_path / "delay_queues.pdf").exists()
    image = first.plot_queues().axes[0].images[0].get_array()
    np.testing.assert_allclose(image, row(first)["queue_delays"][0])
    delays, beyond = first.plot_tails().axes[0].lines[0].get_data()
    histogram = DelayHistogram(**row(first)["delay_histogram"][0])
    assert delays[np.argmax(beyond <= 0.01)] == histogram.percentile(99)
    DelayReport.load(DATA / "delay1.json").save(tmp_path)
    assert not (tmp_path / "delay_tails.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_journal_resumes_with_the_tails_that_it_has(version, tmp_path):
    shutil.copy(DATA / f"delay_journal{version}.jsonl", tmp_path / "journal.jsonl")
    resumed, fresh = (run("lpf", 0.5, 2000, out=out) for out in (tmp_path, None))
    assert row(resumed)["mean_delay"] == row(fresh)["mean_delay"]
    if version == 3:
        assert all(row(resumed)[key] == row(fresh)[key] for key in TAIL_FIELDS)
    else:
        assert row(resumed)["delay_p99"] == [None] and "without tails" in str(resumed)


def test_stored_reports_show_their_tails_or_say_that_they_have_none():
    old, new = (DelayReport.load(DATA / f"delay{version}.json") for version in (1, 2))
    assert "has no tails" in str(old) and old.to_frame()["delay_p99"].isna().all()
    assert new.to_dict() == json.loads((DATA / "delay2.json").read_text())
    assert new.to_frame()["delay_p99"].tolist() == row(new)["delay_p99"] != [None]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    def peak(slots):
        tracemalloc.start()
        run("islip", 0.8, slots, n=16, arrivals="bernoulli")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(20_000)  # which loads the kernels
    assert peak(240_000) < peak(60_000) + 2**19  # a byte for each further packet would be 2 MiB
