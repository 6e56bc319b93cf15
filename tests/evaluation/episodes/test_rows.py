"""Rows of several runs, and folders that grow."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import cli, costs

import policies
from policies.evaluation.episodes import seeds
from policies.problems import fluid
from policies.reports import statistics

RUNS = ["cmu", "max-weight", "max-weight,weighted=False"]


@pytest.mark.slow
def test_a_row_of_runs_is_their_mean_and_keeps_each(tmp_path):
    report = policies.evaluate({"mine": RUNS, "other": "algorithm4-fast"}, 3, n=2, out=tmp_path)
    *apart, other = costs(policies.evaluate([*RUNS, "algorithm4-fast"], 3, n=2))
    data = report.to_dict()
    entry, gaps = data["policies"]["mine"], np.divide(apart, data["optimum"]) - 1
    assert [run["costs"] for run in entry["runs"]] == apart
    assert [entry["gap_to_optimum"][k] for k in ("mean", "max")] == [gaps.mean(), gaps.max()]
    assert entry["gap_to_optimum"]["ci95"][0] == min(gaps.min(), 0)  # or it would be far below
    assert "mine (3 runs)" in str(report) and "too few runs" in str(report)
    assert policies.Report.load(tmp_path) == report
    assert len((tmp_path / "episodes.csv").read_text().splitlines()) == 1 + 4 * 3
    with pytest.warns(match="oo few"):
        found = report.compare("mine", "other")
    assert found["mean"] == pytest.approx(np.mean((np.array(apart) - other) / data["optimum"]))
    assert found["ci95"][0] < found["mean"] < found["ci95"][1]
    with pytest.raises(ValueError, match="choose from mine, other"):
        report.compare("mine", "cmu")
    named = [*(f"mine={run}" for run in RUNS), "other=algorithm4-fast"]
    printed = cli("benchmark", *named, "--n", 2, "--episodes", 3, "--jobs", 1, "--json").stdout
    assert json.loads(printed) == data


def test_a_path_may_have_an_equals_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rate=1").mkdir()
    Path("rate=1/a.py").write_text("act = lambda _: [1] * 9")
    report = policies.evaluate(["rate=1/a.py:act", "b=rate=1/a.py:act"], 1)
    assert list(report.to_dict()["policies"]) == ["rate=1/a.py:act", "b"]


def test_a_row_with_a_failed_run_has_no_mean():
    with pytest.warns(match=r"mine \(2\) failed"):
        report = policies.evaluate({"mine": ["cmu", lambda _: 1 / 0]}, 1)
    assert list(report.to_dict()["policies"]) == ["mine, run 1"]


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "spread"), [(1, 0), (3, 1), (5, 1), (5, 0.1)])
def test_intervals_cover_a_known_difference(runs, spread, monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 300)
    random, covered = np.random.default_rng(0), []
    for _ in range(300):
        episodes = random.normal(size=40)
        mine = 0.5 + 2 * episodes + random.normal(0, spread, (runs, 1))
        mine += random.normal(0, 0.3, mine.shape)
        low, high = statistics.bootstrap_interval(mine, episodes)
        covered.append(low < 0.5 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)  # three standard deviations


@pytest.mark.slow
def test_a_folder_grows_by_what_is_missing_and_loses_nothing(tmp_path, monkeypatch):
    whole = policies.evaluate(RUNS[:2], 4, n=2)
    solved, played = [], []
    solve, play = fluid.grid_optimum, seeds.SeedRunner.roll_out
    monkeypatch.setattr(fluid, "grid_optimum", lambda *given: solved.append(1) or solve(*given))
    monkeypatch.setattr(
        seeds.SeedRunner, "roll_out", lambda *given: played.append(1) or play(*given)
    )
    policies.evaluate(RUNS[:1], 2, n=2, out=tmp_path)
    first = policies.evaluate(RUNS[:1], 4, n=2, out=tmp_path)
    assert not (tmp_path / "earlier-1").exists()
    other = policies.evaluate(RUNS[1:2], 2, seed=1, n=2, out=tmp_path)
    assert costs(other)[0] == costs(whole)[1][1:3]
    assert policies.Report.load(tmp_path / "earlier-1") == first
    assert policies.evaluate(RUNS[:2], 4, n=2, out=tmp_path) == whole
    assert (len(solved), len(played)) == (4, 8)
