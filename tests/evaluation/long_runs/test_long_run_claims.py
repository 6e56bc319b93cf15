"""What a long run claims: its verdicts, its traffic, and that a resumed folder is still true."""

import json
import re
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import DATA, cli

import policies
from policies.evaluation.long_runs import simulation as long_runs
from policies.reports.long_runs.report import DelayReport
from policies.reports.long_runs.tails import TAIL_FIELDS

SERIES = np.array([np.eye(4), np.zeros((4, 4)), np.ones((4, 4))])
# Longest queue first, until one reaches the length in its data file. Then the order is reversed.
PLUGIN = """
from pathlib import Path
def act(observation):
    queues = observation[:4] / (1 + observation[:4].max())
    return queues if observation[:4].max() < LIMIT[0] else -queues
LIMIT = [0]
def reset(seed): LIMIT[0] = int(Path("limit.txt").read_text())
act.reset = reset
"""


def run(policy, load, slots=100_000, seed=0, **options):
    return policies.steady_state({"it": policy}, [load], slots, seed, progress=False, **options)


def curve(*arguments, **options):
    found = run(*arguments, **options).to_dict()["policies"]["it"]
    return {key: value[0] for key, value in found.items() if isinstance(value, list) and value}


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "stable"), [(1e-3, None), (0.05, False)])
def test_one_starved_queue_is_not_stable(rate, stable):
    options = {"arrivals": "poisson", "action_mode": "matching"}
    found = curve(lambda _: [0, 2], 0.7, 10_000, arrival_rates=[[0.7, 0], [0, rate]], **options)
    assert found["stable"] is stable and found["mean_delay"] is None


@pytest.mark.slow
def test_a_scheduler_that_never_serves_is_unstable_even_below_the_floor():
    assert curve(lambda _: [2, 2], 0.99, 2000, n=2, action_mode="matching")["stable"] is False


@pytest.mark.parametrize("arrivals", ["bernoulli", "on-off"])
def test_one_round_of_pim_is_unstable_from_a_default_run(arrivals):
    found = curve("pim,iterations=1", 0.9, n=4, traffic="uniform", arrivals=arrivals)
    assert found["stable"] is False


@pytest.mark.slow
def test_long_bursts_are_too_short_to_tell():
    options = {"n": 4, "traffic": "uniform", "arrivals": "on-off", "burst": 20_000}
    assert {curve("lpf", 0.8, seed=seed, **options)["stable"] for seed in range(10)} == {None}
    assert "try 500,000,000 slots at load 0.8" in " ".join(str(run("lpf", 0.8, **options)).split())


def test_the_slots_that_are_asked_for_do():
    needed = curve("lpf", 0.95, 20_000, n=3, traffic="uniform")["slots_needed"]
    assert curve("lpf", 0.95, needed, n=3, traffic="uniform")["stable"]


def test_a_series_is_refused_unless_it_is_one_matrix():
    with pytest.raises(ValueError, match=r"2 busy snapshots.*--snapshot 2.*series\[2\]"):
        run("lpf", 0.5, arrival_rates=SERIES)
    for series in (SERIES[:2], [SERIES[0], 3 * SERIES[0]]):  # no two packets ever meet
        assert curve("lpf", 0.5, 2000, arrival_rates=series)["mean_delay"] == pytest.approx(1, 1e-3)


def test_the_command_picks_a_snapshot(tmp_path):
    np.save(tmp_path / "series.npy", SERIES)
    command = ["delay", "lpf", "--loads", 0.5, "--slots", 2000, "--jobs", 1, "--json"]
    assert "give one" in cli(*command, "--snapshot", 0).stderr
    command += ["--arrival-rates", tmp_path / "series.npy", "--snapshot"]
    assert json.loads(cli(*command, 0).stdout)["policies"]["lpf"]["mean_delay"][0] == pytest.approx(
        1, 1e-3
    )
    for number, message in {1: "no traffic", 3: "0 to 2", -1: "0 to 2"}.items():
        assert message in cli(*command, number).stderr


@pytest.mark.parametrize("traffic", [None, "random", "sparse", "bottleneck", "uniform"])
def test_the_table_says_when_the_rates_were_drawn(traffic):
    table = " ".join(str(run("lpf", 0.5, 10, 7, traffic=traffic)).split())
    assert ("one matrix, drawn from seed 7" in table) == (traffic != "uniform")


def test_the_batches_of_cost_average_to_the_mean():
    found = curve("lpf", 0.5, 2000, costs=np.arange(9.0).reshape(3, 3))
    assert len(found["cost_batches"]) == 80
    assert np.mean(found["cost_batches"]) == pytest.approx(found["mean_cost"])


def test_a_loaded_report_keeps_its_intervals(tmp_path):
    data = run("lpf", 0.5, 2000).to_dict()
    data["policies"]["it"] |= {"mean_delay": [2.0], "mean_delay_ci95": [[1.5, 2.5]]}
    (tmp_path / "delay.json").write_text(json.dumps(data))
    assert "2.00 +- 0.50" in str(DelayReport.load(tmp_path))


@pytest.mark.slow
def test_an_edit_that_matters_only_at_long_queues_is_refused(tmp_path, monkeypatch):
    def resume(limit):
        Path("limit.txt").write_text(str(limit))
        options = {"n": 2, "traffic": "uniform", "out": "out", "progress": False}
        return policies.steady_state(["mine.py:act"], [0.2, 0.95], 3000, **options)

    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGIN)
    first, journal = resume(1000), Path("out/journal.jsonl").read_bytes()
    last = json.loads(journal.splitlines()[-1])["policies"]["mine.py:act"]["steady"]
    longest = max(max(check["queues"]) for check in last["checks"])
    assert longest > 8  # which the trial, at load 0.2, never reaches
    with pytest.raises(ValueError, match=r"another policy.*at load 0\.95 from a backlog"):
        resume(longest)
    assert Path("out/journal.jsonl").read_bytes() == journal and resume(1000) == first


@pytest.mark.slow
@pytest.mark.parametrize("traffic", ["random", "bottleneck"])
def test_a_compiled_check_is_what_stepping_gives(traffic, tmp_path, monkeypatch):
    options = {"traffic": traffic, "arrivals": "on-off", "out": tmp_path}
    monkeypatch.setattr(DelayReport, "save", lambda *_: None)
    policy = policies.make("islip", gym.make("PacketSwitch-v0"))
    first = run(policy, 0.9, 300, **options)
    monkeypatch.setattr(long_runs, "runs_as_it_steps", lambda _: False)
    assert run(policy, 0.9, 300, **options) == first


def test_a_policy_that_fails_only_in_a_check_keeps_its_run():
    def from_empty(observation):
        assert started or not observation[:9].any()
        started.append(True)
        return np.zeros(9)

    started = []
    from_empty.reset = lambda seed: started.clear()
    assert curve(from_empty, 0.5, 1000)["throughput"] > 0


def old_folder(name, tmp_path, monkeypatch):
    """A sample journal, as if the running versions had begun it."""
    monkeypatch.setattr(DelayReport, "save", lambda *_: None)
    shutil.copy(DATA / name, journal := tmp_path / "journal.jsonl")
    header, rest = journal.read_text().split("\n", 1)
    versions = run("lpf", 0.5, 1).to_dict()["versions"]
    journal.write_text(json.dumps(json.loads(header) | {"versions": versions}) + "\n" + rest)
    return journal


def test_verdicts_of_format_1_are_held_to_the_floor(tmp_path, monkeypatch):
    old_folder("delay_journal1.jsonl", tmp_path, monkeypatch)
    assert (DATA / "delay_journal1.jsonl").read_text().count('"stable": true') == 3
    report = policies.steady_state(["lpf"], [0.5, 0.8, 0.3], 5000, traffic="uniform", out=tmp_path)
    (found,), (note,) = report.to_dict()["policies"].values(), report.to_dict()["notes"]
    assert found["stable"] == [True, None, True] and found["slots_needed"][1] == 13_000
    assert "lpf at load 0.5, 0.8 comes from" in note and "not each queue" in note


def test_format_2_resumes_and_its_checks_replay(tmp_path, monkeypatch):
    journal = old_folder("delay_journal2.jsonl", tmp_path, monkeypatch)
    # Without variants in the header, even the zoo is replayed.
    header, rest = journal.read_text().split("\n", 1)
    journal.write_text(json.dumps(json.loads(header) | {"variants": {}}) + "\n" + rest)
    resumed, fresh = (
        run("lpf", 0.5, 2000, traffic="uniform", out=out).to_dict() for out in (tmp_path, None)
    )
    # The sample's intervals are from one SciPy's t quantile, whose last digits differ in others.
    for key in ("mean_cost_ci95", "mean_delay_ci95", "throughput_ci95"):
        intervals = (report["policies"]["it"].pop(key) for report in (resumed, fresh))
        np.testing.assert_allclose(*intervals, rtol=1e-13)
    for key in TAIL_FIELDS:  # which format 2 lacks
        del resumed["policies"]["it"][key], fresh["policies"]["it"][key]
    assert resumed == fresh
    assert journal.read_text().split("\n", 1)[1] == rest and '"queues"' in rest


def test_a_bound_is_refused():
    with pytest.raises(ValueError, match=r"bound: .*use evaluate"):
        run("lpf", 0.5, 1000, bound="hindsight")


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e12, 1e15])
def test_the_unit_of_cost_changes_no_digit(unit):
    def shown(unit):
        options = {"costs": np.full((3, 3), unit), "traffic": "uniform", "progress": False}
        report = policies.steady_state(["lpf", "pim"], [0.5], 5000, **options)
        mean, half = re.search(r"lpf +0\.5 +(\S+) (?:±|\+-) (\S+)", str(report)).groups()
        assert len(mean) < 12
        difference = report.compare("lpf", "pim")
        return np.array([float(mean), float(half), *difference["mean"], *difference["ci95"][0]])

    np.testing.assert_allclose(shown(unit) / unit, shown(1), rtol=1e-9)
