import numpy as np
import pytest
from support import COMPAT, cli

import policies
from policies.reports.long_runs.report import DelayReport

SMALL = {"slots": 6000, "n": 3, "traffic": "uniform"}
RUNS = ["lpf", "islip", "pim"]


@pytest.mark.slow
def test_a_row_is_the_mean_of_its_runs_with_their_spread():
    apart = policies.steady_state(RUNS, [0.6], **SMALL).to_dict()["policies"]
    report = policies.steady_state({"mine": RUNS, "other": "packet-cmu"}, [0.6], **SMALL)
    row = report.to_dict()["policies"]["mine"]
    assert row["runs"] == list(apart.values()) and "mine (3 runs)" in str(report)
    means = [run["mean_delay"][0] for run in apart.values()]
    halves = [run["mean_delay_ci95"][0][1] - run["mean_delay"][0] for run in apart.values()]
    half = np.hypot(np.mean(halves), 4.3027 * np.std(means, ddof=1) / 3**0.5)
    assert row["mean_delay_ci95"][0] == pytest.approx(np.mean(means) + half * np.r_[-1, 1], 1e-4)
    frame = report.to_frame()
    assert frame.run.tolist() == [1, 2, 3, 1] and frame.mean_delay.tolist()[:3] == means
    with pytest.warns(match="too few runs"):
        difference = report.compare("mine", "other")
    assert difference["mean"] == pytest.approx([frame.mean_cost[:3].mean() - frame.mean_cost[3]])
    low, high = difference["ci95"][0]
    assert (high - low) / 2 > 4.3 * frame.mean_cost[:3].std() / 3**0.5


@pytest.mark.slow
def test_one_unstable_run_makes_its_row_unstable_and_leaves_nothing_to_compare():
    named = {"mine": ["islip", "pim,iterations=1"], "other": "islip"}
    report = policies.steady_state(named, [0.4, 0.9], 60_000, n=4, traffic="uniform")
    assert report.to_dict()["policies"]["mine"]["stable"] == [True, False]
    with pytest.warns(match="too few runs|At load 0.9, mine and other are not both"):
        difference = report.compare("mine", "other")
    assert difference["mean"][0] > 0 and difference["mean"][1] is difference["ci95"][1] is None
    with pytest.raises(ValueError, match="choose from mine, other"):
        report.compare("mine", "lpf")


def test_the_fellows_of_a_failed_run_are_shown_apart():
    with pytest.warns(match="ZeroDivisionError"):
        report = policies.steady_state({"mine": ["lpf", lambda _: 1 / 0]}, [0.5], **SMALL)
    assert set(report.to_dict()["policies"]) == {"mine, run 1", "mine (2)"}


def test_the_command_makes_a_row_of_runs_that_share_a_name():
    result = cli("delay", "a=lpf", "a=islip", "--loads", 0.5, "--slots", 3000, "--jobs", 1)
    assert "a (2 runs)" in result.stdout


def test_a_report_of_release_2_has_a_difference_but_no_interval():
    report = DelayReport.load(COMPAT / "release2" / "delay_finished")
    rows = report.to_dict()["policies"]
    with pytest.warns(match="an interval needs runs that are played anew"):
        difference = report.compare("pim", "lpf")
    assert (
        difference["mean"]
        == np.subtract(rows["pim"]["mean_cost"], rows["lpf"]["mean_cost"]).tolist()
    )
    assert difference["ci95"] == [None, None] and len(report.to_frame()) == 6


@pytest.mark.slow
def test_paired_intervals_are_narrow_and_cover_the_difference():
    def run(slots, seed):
        return policies.steady_state(["islip", "lpf"], [0.7], slots, seed, n=3, traffic="uniform")

    (truth,) = run(2_000_000, 1000).compare("islip", "lpf")["mean"]
    reports = [run(10_000, seed) for seed in range(60)]
    low, high = np.array([report.compare("islip", "lpf")["ci95"][0] for report in reports]).T
    assert ((low <= truth) & (truth <= high)).sum() >= 52  # 57 less three standard deviations
    alone = [np.ptp(report.to_dict()["policies"]["islip"]["mean_cost_ci95"]) for report in reports]
    assert np.mean(high - low) < np.mean(alone)
