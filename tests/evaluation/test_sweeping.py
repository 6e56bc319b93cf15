"""Running a sweep, from Python and from the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import cli

import policies
from policies.evaluation.episodes.seeds import SeedRunner
from policies.evaluation.rollout.driver import NotSaved, PolicyFailure
from policies.running import worker

SHORT = {"episodes": 3, "max_episode_steps": 5}
SIZES = {f"n={n}": {"n": n} | SHORT for n in (2, 3)}
PACKETS = {"env": "PacketSwitch-v0", "n": 2, "episodes": 2, "horizon": 10, "bound": "hindsight"}
FLAGS = ["--episodes", 2, "--max-episode-steps", 5, "--jobs", 1]


@pytest.fixture
def played(monkeypatch):
    """The policy, n and load of each episode that this process plays."""
    found, roll_out = [], SeedRunner._roll_out

    def counted(runner, name, key):
        found.append((name, runner.setting.n, runner.setting.arguments.get("load", 0.9)))
        return roll_out(runner, name, key)

    monkeypatch.setattr(SeedRunner, "_roll_out", counted)
    return found


@pytest.fixture
def no_figures(monkeypatch):
    for kind in (policies.Report, policies.SweepReport):
        monkeypatch.setattr(kind, "save", lambda report, folder: None)


def idle(observation):
    return np.zeros(4)


def busy(observation):
    return np.ones(4)


@pytest.mark.slow
def test_the_reports_are_evaluates_and_a_generator_serves_every_setting():
    names = ["cmu", "plain=max-weight,weighted=False"]
    result = policies.sweep(iter(names), SIZES)
    assert result.reports == {x: policies.evaluate(names, **SIZES[x]) for x in SIZES}
    data = [report.to_dict() for report in result.reports.values()]
    by_hand = np.mean([np.divide(x["optimum"], x["policies"]["plain"]["costs"]) for x in data])
    assert result.scores["plain"]["mean"] == pytest.approx(by_hand)


def test_a_row_keeps_its_training_runs_in_every_setting():
    loads = {load: {"n": 2, "load": load} | SHORT for load in (0.5, 0.8)}
    result = policies.sweep({"mine": (run for run in (idle, busy))}, loads)
    for load in loads:
        assert result.reports[str(load)] == policies.evaluate({"mine": [idle, busy]}, **loads[load])


@pytest.mark.slow
def test_a_policy_that_does_not_fit_is_shown_so_and_the_sweep_goes_on():
    rows = {"ppo": "ppo", "lpf": "lpf", "random": "random", "both": ["cmu", "ppo"]}
    result = policies.sweep(rows, SIZES | {"packets": PACKETS})
    ran = {x: list(report.to_dict()["policies"]) for x, report in result.reports.items()}
    assert ran == {
        "n=2": ["random"],
        "n=3": ["ppo", "random", "both"],
        "packets": ["lpf", "random"],
    }
    assert [row for row in rows if result.scores[row]] == ["random"]
    assert "is a packet policy" in result.to_dict()["unfit"]["n=2"]["lpf"]


@pytest.mark.slow
def test_a_setting_may_have_no_policy_that_fits(tmp_path):
    result = policies.sweep("lpf", {"fluid": SIZES["n=2"], "packets": PACKETS}, out=tmp_path)
    assert result.scores == {"lpf": None}
    assert policies.SweepReport.load(tmp_path) == result
    assert policies.Report.load(tmp_path / "packets") == result.reports["packets"]


@pytest.mark.slow
def test_none_is_the_zoo():
    result = policies.sweep(None, {"small": {"n": 2, "episodes": 1, "max_episode_steps": 2}})
    assert list(result.scores) == policies.names()
    assert [row for row, score in result.scores.items() if not score] == ["ppo", "sac"]


def test_a_failure_names_its_setting():
    with pytest.warns(PolicyFailure, match="^n=3: idle failed at seed 0"):
        result = policies.sweep([idle, "cmu"], SIZES)
    assert result.scores["idle"] is None and result.scores["cmu"]


@pytest.mark.parametrize(
    ("names", "last", "message"),
    [
        (["cmu", "cmuu"], {}, "cmuu can run in no setting. In n=2: unknown policy"),
        (["cmu", "lpf"], {}, "lpf can run in no setting"),
        ({"mine": ["cmu", "gone.zip"]}, {}, "mine can run in no setting.*no such file"),
        (["max-weight,wieghted=False"], {}, "^n=2: .*keyword argument 'wieghted'"),
        ([], {}, "the list is empty"),
        (["cmu"], {"last": {"traffic": "unifrom"}}, "^last: traffic"),
        (None, {"last": {"env": "Packets"}}, "^last: env"),
        (["cmu"], {"last": {"laod": 0.5}}, "^last: .*did you mean 'load'"),
        (["cmu"], {"last": {"jobs": 2}}, "^last: jobs.*give it to `sweep`"),
        (["cmu"], {"last": {"suite": "paper"}}, "^last: suite: unknown"),
        (["cmu"], {"last": [2, 4]}, "^last: expected the keywords"),
        (["cmu"], {"last": {"load": 0.9} | SHORT}, "n=3 and last are the same"),
        (["cmu"], {"N=2": {}}, "differ only in case"),
        *(
            (["cmu"], {label: {}}, "cannot name a folder")
            for label in ("", "..", "a/b", "a\\b", "a\n", "nul", "sweep.json", "x" * 300)
        ),
    ],
)
def test_a_mistake_shows_before_anything_runs(names, last, message, played, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        policies.sweep(names, SIZES | last, out=tmp_path / "out")
    assert not played and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give the settings"),
        (["--n", "2,2"], "n=2 is given twice"),
        (["--load", "0.5", "--load", "0.50"], "load=0.5 is given twice"),
        (["--suite", "paper-v1,paper-v1"], "paper-v1 is given twice"),
        (["--suite", "paper-v1", "--n", "2,3"], "a suite fixes every setting"),
        (["--n", "2", "4"], "by commas"),
        (["--n", "2,x"], "--n: expected whole numbers"),
        (["--n", ","], "--n: expected whole numbers"),
        (["--n", "2,3", "--load", "0.5,1.5"], "n=2 load=1.5: load"),
    ],
)
def test_the_command_refuses(arguments, message, played):
    result = cli("sweep", "cmu", *arguments)
    assert result.exit_code == 1 and message in result.stderr and not played


@pytest.mark.slow
def test_only_what_is_new_runs(tmp_path, played, no_figures):
    def new(*arguments):
        played.clear()
        assert cli("sweep", *arguments, *FLAGS, "--out", tmp_path).exit_code == 0
        assert len(played) == 2 * len(set(played))
        return set(played)

    assert new("cmu", "--n", "2,3") == {("cmu", 2, 0.9), ("cmu", 3, 0.9)}
    assert new("cmu", "--n", 4, "--n", "3,2") == {("cmu", 4, 0.9)}
    assert new("cmu", "--n", 2, "--load", "0.9,0.5") == {("cmu", 2, 0.5)}
    assert new("random", "cmu", "--traffic", "random") == {("random", 3, 0.9)}
    folders = ["n2-load0.5-random", *(f"n{n}-load0.9-random" for n in (2, 3, 4))]
    assert sorted(path.name for path in tmp_path.iterdir()) == folders


def test_a_folder_of_another_setting_is_refused_before_anything_runs(tmp_path, played, no_figures):
    policies.sweep("cmu", {"last": {"n": 4} | SHORT}, out=tmp_path)
    played.clear()
    with pytest.raises(ValueError, match=r"^last: out: .* differs in settings \(n\)"):
        policies.sweep("cmu", SIZES | {"last": {"n": 5} | SHORT}, out=tmp_path)
    assert not played


@pytest.mark.parametrize("kind", ["Report", "SweepReport"])
def test_a_full_disk_does_not_lose_the_result(kind, tmp_path, monkeypatch, no_figures):
    def full(report, folder):
        raise OSError(28, "No space left on device", str(folder))

    monkeypatch.setattr(getattr(policies, kind), "save", full)
    with pytest.raises(NotSaved) as caught:
        policies.sweep("cmu", SIZES, out=tmp_path)
    assert caught.value.report == policies.sweep("cmu", SIZES)


def test_the_command_prints_the_result_and_then_its_failures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("two.py").write_text("act = lambda observation: [0.5] * 4")
    result = cli("sweep", "two.py:act", "cmu", "--n", "2,3", *FLAGS, "--json")
    assert list(json.loads(result.stdout)["reports"]) == ["n=2", "n=3"]
    assert result.exit_code == 1 and "Error: n=3: two.py:act failed at seed 0" in result.stderr


@pytest.mark.slow
def test_workers_start_once(monkeypatch):
    started, start = [], worker._start
    monkeypatch.setattr(worker, "_start", lambda: started.append(1) or start())
    assert policies.sweep("cmu", SIZES, jobs=2) == policies.sweep("cmu", SIZES)
    assert len(started) == 2


class KeepsItsSwitch:
    def wrap(self, env):
        self.switch = env.unwrapped
        return env

    def __call__(self, observation):
        return self.switch.instance.costs.flatten()


def test_an_object_that_keeps_its_environment_plays_in_the_right_one():
    seeds = {str(seed): {"n": 2, "seed": seed} | SHORT for seed in (0, 10)}
    alone = {label: policies.evaluate(KeepsItsSwitch(), **seeds[label]) for label in seeds}
    assert policies.sweep(KeepsItsSwitch(), seeds).reports == alone
