import copy
import json
import math
import shutil
from collections import deque
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from support import COMPAT, DATA

import policies
from policies.evaluation.rollout import delay_log
from policies.packet.delays import DelayMeter
from policies.reports.delay_figures import plot_queue_delays, plot_tails
from policies.reports.episode_delays import EpisodeDelays, pooled

ENV = "PacketSwitch-v0"
SMALL = {"env": ENV, "n": 2, "horizon": 60}
FIGURES = ("mean", "p50", "p99", "p999", "max")


def delay_of(report, name):
    return report.to_dict()["policies"][name]["delay"]


def plain_loop(build, seeds, **arguments):
    """Each packet's queue and delay. Services are read from the queues, not from `info`."""
    found = []
    for seed in seeds:
        env = gym.make(ENV, **arguments)
        policy, switch = build(env), env.unwrapped
        observation, _ = env.reset(seed=seed)
        getattr(policy, "reset", lambda seed: None)(seed)
        waiting = [deque([-1] * int(length)) for length in switch.queues.flat]
        for slot in range(switch.horizon):
            observation, *_, info = env.step(policy(observation))
            for k, queue in enumerate(waiting):
                queue.extend([slot] * int(info["arrivals"].flat[k]))
                while len(queue) > switch.queues.flat[k]:
                    found.append((k, slot - queue.popleft()))
        found += [(k, slot - came) for k, queue in enumerate(waiting) for came in queue]
    return found


def assert_agrees(delay, packets, runs=1):
    ordered, n = sorted(wait for _, wait in packets), len(delay["queue_delays"])
    assert delay["packets"] * runs == len(ordered) and delay["max"] == ordered[-1]
    assert delay["mean"] == pytest.approx(np.mean(ordered), rel=1e-12)
    for key, thousandths in {"p50": 500, "p99": 990}.items():
        exact = ordered[math.ceil(thousandths * len(ordered) / 1000) - 1]
        assert exact <= delay[key] <= (exact if exact < 256 else 1.01 * exact)
    means = [np.mean([wait for k, wait in packets if k == queue]) for queue in range(n * n)]
    assert np.ravel(delay["queue_delays"]) == pytest.approx(means, rel=1e-12)


def straight(observation):
    """Starves the two crossed queues, and asks for the others even when they are empty."""
    return np.array([0, 1])


def backlog(queues, horizon, episodes=1):
    """A switch without arrivals."""
    fixed = {"initial_queues": queues, "arrival_rates": np.zeros((2, 2)), "costs": np.ones((2, 2))}
    arguments = {"env": ENV, "horizon": horizon, "action_mode": "matching"}
    return policies.evaluate({"mine": straight}, episodes, **fixed, **arguments)


def test_a_backlog_by_hand():
    # 18 packets leave after 1 to 18 slots, one after 1, and two wait for all 30.
    report = backlog([[18, 2], [0, 1]], 30)
    delay = delay_of(report, "mine")
    assert [delay[key] for key in FIGURES] == [(171 + 1 + 60) / 21, 10, None, None, 30]
    assert delay["queue_delays"] == [[9.5, 30], [None, 1]] and delay["packets"] == 21
    assert "too few" in str(report) and "(21)" in str(report)
    assert "p99 needs 1,000, p999 needs 10,000" in str(report)


@pytest.mark.parametrize(
    ("packets", "known"), [(19, 0), (20, 1), (999, 1), (1000, 2), (9999, 2), (10_000, 3)]
)
def test_a_percentile_needs_ten_packets_beyond_it(packets, known):
    delay = delay_of(backlog([[0, packets], [0, 0]], 7), "mine")
    assert [delay[key] for key in FIGURES] == [7, *[7] * known, *[None] * (3 - known), 7]


def test_a_switch_without_packets_has_no_delays():
    report = backlog(np.zeros((2, 2)), 5, episodes=2)
    assert [delay_of(report, "mine")[key] for key in FIGURES] == [None] * 5
    assert "No episode has a packet" in str(report)


def test_more_packets_than_can_be_counted_give_no_delays():
    queues = np.full(100, 1e15)
    episode = EpisodeDelays.of(DelayMeter(queues).histogram(), queues, np.zeros(100))
    assert pooled([episode] * 80, runs=1).packets == 8 * 10**18
    assert pooled([episode] * 100, runs=1) is None


def test_episodes_without_packets_add_nothing():
    setting = {"n": 1, "arrival_rates": [[0.1]], "initial_queues": [[0]], "horizon": 5}
    report = policies.evaluate("lpf", 10, env=ENV, **setting)
    waits = [plain_loop(lambda env: policies.make("lpf", env), [k], **setting) for k in range(10)]
    assert [] in waits and any(waits)
    assert delay_of(report, "lpf")["mean"] == np.mean([wait for each in waits for _, wait in each])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["islip", "packet:cmu", "mine"])
def test_against_a_plain_loop(name, monkeypatch):
    monkeypatch.setattr(delay_log, "_BLOCK", 4 * 37)  # several blocks, the last of them partial
    setting = {"n": 2, "horizon": 400, "arrivals": "poisson", "traffic": "uniform"}
    if name == "mine":
        setting["action_mode"] = "matching"
    report = policies.evaluate({name: straight if name == "mine" else name}, 2, env=ENV, **setting)

    def build(env):
        return straight if name == "mine" else policies.make(name, env)

    assert_agrees(delay_of(report, name), plain_loop(build, range(2), **setting))


@pytest.mark.slow
def test_training_runs_are_pooled_packet_by_packet():
    setting, names = {"n": 2, "horizon": 700, "traffic": "uniform"}, ["lpf", "packet-cmu"]
    row = policies.evaluate({"row": names}, 1, env=ENV, **setting).to_dict()["policies"]["row"]
    each = [plain_loop(lambda env, x=x: policies.make(x, env), [0], **setting) for x in names]
    assert_agrees(row["delay"], each[0] + each[1], runs=2)
    for run, packets in zip(row["runs"], each, strict=True):
        assert_agrees(run["delay"], packets)


def test_looking_ahead_and_editing_info_change_nothing():
    class Meddler(gym.Wrapper):
        def step(self, action):
            copy.deepcopy(self.env).step(action)
            *rest, info = self.env.step(action)
            info["arrivals"][:] = info["rates"][:] = 0
            return *rest, info

    setting = SMALL | {"horizon": 15, "action_mode": "matching"}
    wrapped = partial(straight)
    wrapped.wrap = Meddler
    report = policies.evaluate({"plain": straight, "wrapped": wrapped}, 1, **setting)
    assert report.to_dict()["policies"]["wrapped"]["wrappers"] == ["Meddler"]
    assert delay_of(report, "wrapped") == delay_of(report, "plain")


def test_a_fluid_report_has_no_delays():
    report = policies.evaluate("algorithm4-fast", 1, n=1)
    assert report.to_dict()["format"] == 1
    assert "delay" not in json.dumps(report.to_dict()["policies"]) + str(report).lower()


@pytest.fixture
def no_views(monkeypatch):
    monkeypatch.setattr("policies.reports.files.write_views", lambda *_: None)


def test_format_3_opens_whole_and_its_journal_resumes(tmp_path, no_views, monkeypatch):
    sample = shutil.copytree(DATA / "format3", tmp_path / "run")
    stored = json.loads((sample / "report.json").read_text())
    assert policies.Report.load(sample).to_dict() == stored
    fresh = policies.evaluate("lpf", 3, **SMALL)
    assert (
        delay_of(policies.evaluate("lpf", 2, out=sample, **SMALL), "lpf")
        == (stored["policies"]["lpf"]["delay"])
    )
    grown = policies.evaluate("lpf", 3, out=sample, **SMALL)
    assert delay_of(grown, "lpf") == delay_of(fresh, "lpf")
    assert len((sample / "journal.jsonl").read_text().splitlines()) == 1 + 3


@pytest.mark.parametrize(
    "damage", [('"counts": [', '"counts": [5, '), ('"queues": "e', '"queues": "A')]
)
def test_damaged_delays_in_a_journal_are_refused(tmp_path, damage):
    journal = shutil.copytree(DATA / "format3", tmp_path / "run") / "journal.jsonl"
    journal.write_text(journal.read_text().replace(*damage))
    with pytest.raises(ValueError, match="line 2 is damaged"):
        policies.evaluate("lpf", 2, out=journal.parent, **SMALL)


def test_an_earlier_releases_episodes_are_never_pooled_with_new_ones(tmp_path, no_views):
    folder = shutil.copytree(COMPAT / "release2" / "packet", tmp_path / "run")
    old = str(policies.Report.load(folder))
    assert "p99 delay" in old and "did not measure them" in old
    setting = SMALL | {"horizon": 40}
    report = policies.evaluate(["lpf", "islip"], 14, out=folder, **setting)
    assert delay_of(report, "lpf") is None and " missing " in str(report)
    assert "lpf are missing: an earlier release stored 12 of its 14 episodes" in str(report)
    assert delay_of(report, "islip") == delay_of(policies.evaluate("islip", 14, **setting), "islip")


@pytest.mark.slow
def test_the_saved_tables_and_figures_show_the_delays(tmp_path):
    report = backlog([[0, 1000], [0, 0]], 7)
    report.save(tmp_path)
    assert "| p99 delay |" in (tmp_path / "table.md").read_text()
    assert r"& 7 \\" in (tmp_path / "table.tex").read_text() and ">7</td>" in report._repr_html_()
    assert len(list(tmp_path.glob("packet-*"))) == 4
    policies.Report.load(DATA / "report2.json").save(tmp_path)
    assert not list(tmp_path.glob("packet-*"))  # they would be of another report


def test_the_figures_by_hand():
    meter = DelayMeter([4])
    meter.add([[0]] * 3, [[1], [0], [1]])  # delays of 1 and 3, and two packets that have waited 3
    line = plot_tails({"": {"_$a^$": meter.histogram()}}).axes[0].lines[0]
    assert dict(line.get_xydata()) == {0: 1, 1: 0.75, 2: 0.75, 3: 0}
    panel = plot_queue_delays({"a": [[1, 200], [None, 0]]}).axes[0]
    cells = {text.get_position(): text.get_text() for text in panel.texts}
    assert cells == {(0, 0): "1.0", (1, 0): "200", (1, 1): "0.0"}  # by output, then input
