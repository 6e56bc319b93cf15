import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import DATA, by_cost, cli

import policies
from policies.evaluation.long_runs.simulation import LoadRunner
from policies.reports.long_runs.report import DelayReport

UNIFORM = {"traffic": "uniform", "arrivals": "one-per-input"}


def curves(*arguments, **options):
    return policies.steady_state(*arguments, **options).to_dict()["policies"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["packet-max-weight", "islip", "packet:cmu"])
def test_the_means_are_those_of_a_plain_loop(name):
    costs = [[1, 2, 3], [3, 1, 2], [5, 1, 1]]
    env = gym.make(
        "PacketSwitch-v0", load=0.3, costs=costs, initial_queues=np.zeros((3, 3)), discount_rate=0
    )
    policy, (observation, _), rows = policies.make(name, env), env.reset(seed=4), []
    for _ in range(10_000):
        held = observation[:9].sum()
        observation, reward, _, _, info = env.step(policy(observation))
        rows.append([-reward, held, info["rates"].sum()])
    cost, held, served = np.mean(rows[2000:], axis=0)
    (found,) = curves([name], [0.3], 10_000, seed=4, costs=costs).values()
    means = [found[key][0] for key in ("mean_cost", "mean_delay", "throughput")]
    assert means == pytest.approx([cost, held / served, served / 3])


def test_one_queue_has_the_mean_of_its_formula():
    # With Poisson arrivals at rate r, the mean queue at a slot's start is r(2 − r) / (2(1 − r)).
    found = curves(["packet-cmu"], [0.5, 0.8], 400_000, n=1, arrivals="poisson")["packet-cmu"]
    assert found["mean_cost"] == pytest.approx([0.75, 2.4], rel=0.03)
    assert found["mean_delay"] == pytest.approx([1.5, 3.0], rel=0.03)


@pytest.mark.slow
def test_islip_has_its_published_delays_and_pim_its_throughput():
    named = {"islip": "islip,iterations=1", "pim": "pim,iterations=1"}
    found = curves(named, [0.5, 0.7, 0.8, 0.9], 200_000, n=16, **UNIFORM)
    assert found["islip"]["mean_delay"] == pytest.approx([2.30, 22.1, 45.5, 114.5], rel=0.03)
    pim = found["pim"]
    assert pim["stable"] == [True, False, False, False] and pim["mean_delay"][1:] == [None] * 3
    assert pim["throughput"][-1] == pytest.approx(1 - (15 / 16) ** 16, rel=0.003)


@pytest.mark.parametrize("slots", [1, 150, 2000, 6000])
def test_a_stable_run_that_is_still_filling_is_too_short_to_tell(slots):
    report = policies.steady_state(["islip,iterations=1"], [0.97], slots, n=16, **UNIFORM)
    (found,) = report.to_dict()["policies"].values()
    assert found["stable"] == found["mean_delay"] == [None] and "too short to tell" in str(report)


@pytest.mark.slow
def test_intervals_cover_the_exact_optimum():
    arguments = {"n": 2, "traffic": "uniform", "progress": False}
    covered = []
    for seed in range(100):
        data = policies.steady_state(["packet-optimal"], [0.7], 30_000, seed, **arguments).to_dict()
        low, high = data["policies"]["packet-optimal"]["mean_cost_ci95"][0]
        covered.append(low <= data["optimum"][0] <= high)
    assert sum(covered) >= 88  # 95 less three standard deviations


@pytest.mark.slow
def test_workers_and_resuming_give_the_same_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "def act(observation): return observation[:9] / (1 + observation[:9].max())"
    Path("mine.py").write_text(source)
    command = ["delay", "mine.py:act", "pim", "--loads", "0.5,0.6", "--slots", 4000, "--json"]
    alone = cli(*command, "--jobs", 1).stdout
    assert cli(*command, "--jobs", 2, "--out", "out").stdout == alone
    lines = Path("out/journal.jsonl").read_text().splitlines(keepends=True)
    Path("out/journal.jsonl").write_text("".join(lines[:-1]))
    assert cli(*command, "--jobs", 1, "--out", "out").stdout == alone
    assert DelayReport.load("out").to_dict() == json.loads(alone)
    rows = list(csv.DictReader(Path("out/delay.csv").read_text().splitlines()))
    delays = [x for one in json.loads(alone)["policies"].values() for x in one["mean_delay"]]
    assert [float(row["mean_delay"]) for row in rows] == delays
    assert Path("out/delay.png").read_bytes().startswith(b"\x89PNG")
    assert "choose another folder" in cli("benchmark", "cmu", "--out", "out").stderr


@pytest.mark.slow
def test_a_failure_keeps_the_loads_before_it():
    def fragile(observation):
        return by_cost(observation) if observation[9:18].sum() < 1.6 else 1 / 0

    with pytest.warns(match="ZeroDivisionError.*at load 0.9"):
        found = curves([fragile, "lpf"], [0.3, 0.9], 2000, traffic="uniform")
    assert found["fragile"]["stable"] == [True, None] and found["lpf"]["throughput"][1] > 0.8


def test_format_1_opens_whole():
    sample = DATA / "delay1.json"
    report = DelayReport.load(sample)
    assert report.to_dict() == json.loads(sample.read_text()) and "(optimum)" in str(report)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--loads", "0.5,1"], "above 0 and below 1"),
        (["--loads", "nan"], "above 0 and below 1"),
        (["--loads", "high"], "expected numbers"),
        (["--loads", 0.5, 0.9], "separate the loads by commas"),
        (["--slots", 0], "slots: expected a whole number"),
        (["--arrivals", "on-off", "--burst", 0.5], "burst"),
        (["packet-optimal", "--n", 3], "n = 2"),
        (["cmu"], "use packet:cmu"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, tmp_path):
    result = cli("delay", *arguments, "--out", tmp_path / "out")
    assert result.exit_code == 1 and message in result.stderr and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_folder_keeps_each_run_and_takes_more_loads(tmp_path, monkeypatch):
    def run(loads, **options):
        return curves(["lpf", "pim"], loads, 3000, n=2, **options)

    whole, played, episode = run([0.3, 0.5]), [], LoadRunner._roll_out

    def interrupted(self, name, key):
        if (name, *key[:2]) == ("pim", 0.5, 3000) and not played.count("interrupt"):
            played.append("interrupt")
            raise KeyboardInterrupt
        played.append((name, *key[:2]))
        return episode(self, name, key)

    monkeypatch.setattr(LoadRunner, "_roll_out", interrupted)
    with pytest.raises(KeyboardInterrupt, match=r"pim played 3,000 slots at load 0\.5"):
        run([0.5], out=tmp_path)
    assert run([0.3, 0.5], out=tmp_path) == whole
    long = [one for one in played if one[-1] == 3000]
    assert long == [("lpf", 0.5, 3000), ("lpf", 0.3, 3000), ("pim", 0.3, 3000), ("pim", 0.5, 3000)]
