"""Long runs whose scheduler keeps cheap queues waiting."""

import json

import numpy as np
import pytest

import policies
from policies.reports.long_runs.batch_means import summarise_run
from policies.reports.long_runs.report import DelayReport
from policies.reports.long_runs.stability import Traffic


def report(names, load, slots, ratio=100, seed=0, **options):
    costs = [[ratio, 1, 1], [1, ratio, 1], [1, 1, 1]]
    options |= {"traffic": "diagonal", "costs": costs, "progress": False}
    return policies.steady_state(names, [load], slots, seed, **options)


def row(name, *arguments, **options):
    found = report([name], *arguments, **options).to_dict()["policies"][name]
    return {key: value[0] for key, value in found.items() if isinstance(value, list) and value}


@pytest.mark.slow
def test_a_run_that_is_short_for_its_cheap_queue_asks_for_slots_that_do():
    short = [row("packet-max-weight", 0.9, 50_000, seed=seed) for seed in range(5)]
    assert {one["stable"] for one in short} == {None}
    assert row("packet-max-weight", 0.9, short[0]["slots_needed"])["stable"]


@pytest.mark.slow
def test_most_runs_of_400_000_slots_get_an_answer():
    assert sum(bool(row("packet-max-weight", 0.9, 400_000, seed=k)["stable"]) for k in range(7)) > 3


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "slots"), [(40_000, 200_000), (200_000, 10**6), (1e15, 50_000)])
def test_max_weight_is_not_called_unstable_while_a_cheap_queue_fills(ratio, slots):
    found = row("packet-max-weight", 0.9, slots, ratio)
    assert found["stable"] is None and found["slots_needed"] > slots


@pytest.mark.parametrize(("name", "ratio"), [("packet-cmu", 100), ("islip,iterations=1", 40_000)])
def test_a_scheduler_that_falls_behind_is_still_unstable(name, ratio):
    assert row(name, 0.95, 100_000, ratio)["stable"] is False


@pytest.mark.parametrize("name", ["lpf", "islip", "serena", "packet-max-weight,weighted=False"])
def test_costs_do_not_change_the_delay_of_a_scheduler_that_ignores_them(name):
    unit, unequal = (row(name, 0.5, 2000, ratio) for ratio in (1, 40_000))
    assert unit["stable"] and unequal["mean_delay_ci95"] == unit["mean_delay_ci95"]


def test_the_floor_with_unequal_costs():
    def floor(load):
        return Traffic(np.full((2, 2), load / 2), load, 1, np.eye(2) + 1).minimum_slots

    assert [floor(load) for load in (0.5, 0.8, 0.95)] == [16_000, 50_000, 200_000]


def test_only_the_warm_up_decides_whether_a_queue_is_too_slow():
    def stable(warm_up, kept):
        lengths = 50 + np.r_[np.tile([-warm_up, warm_up], 10), np.tile([-kept, kept], 40)]
        bins = np.column_stack([np.full(100, 200.0), *[200 * lengths] * 2, np.full(100, 100)])
        traffic = Traffic(np.diag([0.5, 0]), 0.5, 1, np.eye(2) + 1)
        return summarise_run(bins, np.outer(lengths, [1, 0, 0, 0]), traffic).stable

    # 800 · 3² / 0.5 is under 20,000 slots, and 800 · 4² / 0.5 is over.
    assert [stable(3, 1), stable(3, 20), stable(4, 1)] == [True, True, None]


@pytest.mark.slow
@pytest.mark.parametrize(("slots", "kept"), [(20_000, True), (4000, False)])
def test_results_of_an_older_journal_are_withheld_or_noted(slots, kept, tmp_path, monkeypatch):
    monkeypatch.setattr(DelayReport, "save", lambda *_: None)
    names, journal = ["lpf", "packet-max-weight"], tmp_path / "journal.jsonl"
    new = report(names, 0.5, slots, out=tmp_path).to_dict()
    assert report(names, 0.5, slots, out=tmp_path).to_dict()["notes"] == []
    header, *lines = map(json.loads, journal.read_text().splitlines())
    for line in lines:
        for result in line["policies"].values():
            del result["steady"]["by_costs"]
            estimate = {"mean": 2.0, "ci95": [1.9, 2.1]}
            if not result["steady"]["stable"]:  # as release 3 judged it
                result["steady"] |= {"stable": True, "mean_delay": estimate, "slots_needed": None}
    journal.write_text("".join(json.dumps(line) + "\n" for line in [header, *lines]))
    old = report(names, 0.5, slots, out=tmp_path).to_dict()
    (note,) = old["notes"]
    assert "packet-max-weight at load 0.5 was judged before version 0.4.0" in note
    assert old["policies"]["lpf"] == new["policies"]["lpf"]
    assert (old["policies"]["packet-max-weight"]["mean_delay"] != [None]) == kept
