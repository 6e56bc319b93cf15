import csv
import json

import numpy as np
import pytest
from rich.cells import cell_len
from support import ROOT

from policies.reports import files, screens, tables
from policies.reports.records import Entry, Failure, Scores
from policies.reports.report import Report
from policies.reports.statistics import gaps, summarise
from policies.reports.sweep import SweepReport, figures, table

SAMPLE = ROOT / "tests/data/sweep1.json"
PACKETS = {"env": "PacketSwitch-v0"}


def report(costs, optimum=(1, 2), drained=None, failed=(), notes=(), **settings):
    """A report with these costs by row. A list of lists is a row of several training runs."""

    def entry(name, runs):
        runs = np.atleast_2d(runs).astype(float)
        gap, ended = summarise(gaps(runs, optimum)), (drained or {}).get(name, [True, True])
        own = [entry(name, run) for run in runs] if len(runs) > 1 else None
        return Entry("rates", runs.mean(axis=0).tolist(), ended, [1, 1], gap, 0, gap, runs=own)

    settings = {"env": "FluidSwitch-v0", "n": 2, "load": 0.9} | settings
    rows = {name: entry(name, runs) for name, runs in costs.items()}
    failures = dict.fromkeys(failed, Failure(0, "boom", 3))
    scores = Scores(1, settings, {}, [0, 1], optimum, optimum, rows, failures, list(notes))
    return Report(files.as_data(scores))


def cells(sweep):
    return {name: rest for name, *rest in sweep._sheet().rows}


def csv_rows(sweep):
    lines = table.as_csv(sweep._grid, sweep._overall).splitlines()
    return {row["policy"]: row for row in csv.DictReader(lines)}


@pytest.fixture
def sweep():
    small = report({"b_%": [2, 2], "a": [1, 4], "c": [1, 2]})
    large = report({"b_%": [4, 8], "a": [2, 4]}, n=3)
    return SweepReport({"n=2": small, "n_3": large}, ["c", "b_%", "a"], {"n_3": {"c": "too big"}})


def test_scores_match_a_hand_calculation_and_rank_the_rows(sweep):
    assert sweep.scores["a"]["mean"] == (0.75 + 0.5) / 2
    assert sweep.scores["b_%"]["mean"] == (0.75 + 0.25) / 2
    assert sweep.scores["c"] is None
    assert list(cells(sweep)) == ["policy", "a", "b_%", "c"]
    assert cells(sweep)["c"] == ["none", "0.00%", "does not fit"]
    assert "In n_3: c does not fit: too big." in str(sweep)


def test_the_frame_gives_the_same_scores(sweep):
    means = sweep.to_frame().groupby(["policy", "setting"]).score.mean()
    assert means["a"].to_dict() == {"n=2": 0.75, "n_3": 0.5}


def test_the_best_of_each_column_is_bold_except_in_csv(sweep):
    sheet = sweep._sheet()
    assert sheet.bold == {(1, 1), (3, 2), (1, 3)}
    assert "| c | none | **0.00%** | does not fit |" in tables.markdown(sheet)
    assert r"c & none & \textbf{0.00\%} & does not fit \\" in tables.latex(sheet)
    assert r"n\_3 \\" in tables.latex(sheet) and r"b\_\% &" in tables.latex(sheet)
    rows = csv_rows(sweep)
    assert (rows["a"]["score"], rows["a"]["gap_to_optimum [n_3]"]) == ("0.625", "1.0")
    assert (rows["c"]["score"], rows["c"]["status [n_3]"]) == ("", "does not fit")


def test_a_failure_costs_a_row_its_score():
    whole = report({"mine": [[1, 2], [2, 2], [2, 4]], "other": [1, 2]})
    split = report({"mine, run 1": [1, 2], "mine, run 3": [2, 4]}, failed=["mine (2)", "other"])
    none = report({}, failed=["mine", "mine (2)", "mine (3)", "other"])
    sweep = SweepReport({"x": whole, "y": split, "z": none}, ["mine", "other"], {})
    assert sweep.scores == {"mine": None, "other": None}
    assert cells(sweep)["mine (3 runs)"][2:] == ["1 of 3 runs failed", "failed"]
    assert cells(sweep)["mine, run 3"] == ["", "", "100.00%", ""]
    assert list(sweep.failures) == ["y", "z"]
    assert str(sweep).count("In y, z: other failed at seed 0, step 3: boom") == 1
    assert sweep.to_frame().cost.dtype == float


def test_a_row_must_have_the_same_runs_everywhere():
    reports = {"x": report({"a": [[1, 2], [2, 2]]}), "y": report({"a": [1, 2]})}
    with pytest.raises(ValueError, match="a has 1 training runs in one setting and 2 in another"):
        str(SweepReport(reports, ["a"], {}))


def test_words_replace_the_gap_of_a_policy_that_does_not_drain():
    costs = {"never": [1e6, 1e6], "half": [1, 1e6], "slow": [1, 3]}
    drained = {"never": [False, False], "half": [True, False], "slow": [True, False]}
    shown = cells(SweepReport({"x": report(costs, drained=drained)}, list(costs), {}))
    expected = ["never drains", "drains in 50%", "25.00% (drains in 50%)"]
    assert [shown[name][1] for name in costs] == expected


def test_lucky_episodes_and_infinite_gaps_keep_the_score_bounded():
    packets = report({"a": [3, 1]}, optimum=(0, 2), drained={"a": [False, False]}, **PACKETS)
    sweep = SweepReport({"x": packets}, ["a"], {})
    assert sweep.scores["a"]["mean"] == 0.5
    assert cells(sweep)["a"][1] == "infinite gap"
    assert cells(sweep)["policy"][0] == "score (to fluid bound)"
    assert "They score 1." in str(sweep) and "any cost scores 0." in str(sweep)


def test_every_form_says_when_references_are_mixed(sweep):
    reports = {"x": report({"a": [1, 4]}), "y": report({"a": [1, 4]}, **PACKETS, bound="hindsight")}
    mixed = SweepReport(reports, ["a"], {})
    tabular = tables.latex(mixed._sheet()).partition(r"\begin")[2]
    for form in (str(mixed), mixed._repr_html_(), tables.markdown(mixed._sheet()), tabular):
        assert "score (mixed references)" in form and "y (gap to hindsight bound)" in form
    assert csv_rows(mixed)["a"]["reference"] == "mixed: optimum and hindsight bound"
    assert set(mixed.to_frame().reference) == {"optimum", "hindsight bound"}
    assert "mixed" not in str(sweep)


@pytest.mark.parametrize("width", [40, 80])
def test_a_terminal_shows_every_setting_and_each_note_once(width):
    name = "a rather long name for a policy of one's own"
    reports = {f"s{k}!": report({name: [k + 1, 2]}, notes=["Mind this."]) for k in range(12)}
    shown = screens.stacked(SweepReport(reports, [name], {})._sheet(), width)
    assert max(map(cell_len, shown.splitlines())) <= width
    assert all(shown.count(label) == 1 for label in reports)
    assert shown.count("Mind this.") == shown.count("Too few episodes") == 1


def test_a_curve_joins_only_settings_that_differ_in_one_thing():
    def series(key, **settings):
        reports = {label: report({"a": [1, 2]}, **one) for label, one in settings.items()}
        return figures.series(SweepReport(reports, ["a"], {})._grid, key)

    both = {"a": {"n": 3}, "b": {}, "c": {"load": 0.8}, "d": {"n": 3, "load": 0.8}}
    assert series("n", **both) == [["b", "a"], ["c", "d"]]
    assert series("load", **both) == [["c", "b"], ["d", "a"]]
    assert series("n", a={}, b={"traffic": "uniform"}) == []
    assert series("n", a={}, b={"n": 3, **PACKETS}) == []
    assert series("n", a={}, b={"n": 3, "load": 0.5}) == [["a", "b"]]


@pytest.mark.slow
def test_saving_round_trips_and_leaves_no_stale_figure(sweep, tmp_path):
    sweep.save(tmp_path)
    assert SweepReport.load(tmp_path) == SweepReport.load(tmp_path / "sweep.json") == sweep
    assert {path.name for path in tmp_path.glob("*.png")} == {"profile.png", "gap-by-n.png"}
    failed = SweepReport({"x": report({}, failed=["$a^$"])}, ["$a^$"], {})
    failed.save(tmp_path)
    assert SweepReport.load(tmp_path) == failed != sweep
    assert not list(tmp_path.glob("gap-by-*"))


def test_the_sample_of_format_1_opens_whole():
    sweep = SweepReport.load(SAMPLE)
    assert sweep.to_dict() == json.loads(SAMPLE.read_text())
    assert cells(sweep)["ppo"][1] == "does not fit"
    means = sweep.to_frame().groupby(["policy", "setting"]).score.mean()
    assert sweep.scores["mine"]["mean"] == pytest.approx(means["mine"].mean())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade fluidswitch"),
        ({"scores": {}}, "damaged .it lacks 'mine'"),
        ({"reports": {}}, "damaged"),
        ({"reports": {"x": {}}}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(change, message, tmp_path):
    (tmp_path / "sweep.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        SweepReport.load(tmp_path)
