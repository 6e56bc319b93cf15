import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import policies
from fluidswitch_env import Branches
from policies.problems import packet

pytestmark = pytest.mark.slow
COSTS = np.array([[1.0, 3.0], [2.0, 5.0]])
HORIZON = 20


def bursty(seed=0):
    """Four windows and 7 slots more. Window 1 is empty, and window 2 overloaded."""
    trace = np.random.default_rng(seed).poisson(0.2, (4 * HORIZON + 7, 2, 2))
    trace[HORIZON : 2 * HORIZON] = 0
    trace[2 * HORIZON + 1, :, 0] = 15
    return trace


def scored(names=("lpf",), trace=None, **arguments):
    trace = bursty() if trace is None else trace
    return policies.evaluate(list(names), trace=trace, **{"horizon": HORIZON} | arguments).to_dict()


def plain_lp(window):
    """The least cost, in the amounts served alone: none may run ahead of what has come."""
    slots, arrivals = len(window), window.reshape(len(window), 4)
    come = np.cumsum(arrivals, axis=0) - arrivals
    ports = np.kron(np.eye(slots), [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]])
    rows = np.vstack([np.kron(np.tri(slots), np.eye(4)), ports])
    saved = np.outer(np.arange(slots)[::-1], COSTS).ravel()
    result = linprog(-saved, rows, np.append(come, np.ones(len(ports))))
    assert result.success
    return come.sum(axis=0) @ COSTS.ravel() + result.fun


def straight(observation):
    return np.arange(2)


straight.action_mode = "matching"


def test_each_window_is_scored_once_against_the_plain_lp():
    report = scored([straight], costs=COSTS, discount_rate=0)
    windows, costs = bursty()[:-7].reshape(4, HORIZON, 2, 2), []
    for window in windows:
        queues, cost = np.zeros((2, 2)), 0
        for arrivals in window:
            cost += (COSTS * queues).sum()
            queues = np.maximum(queues - np.eye(2), 0) + arrivals
        costs.append(cost)
    least = np.array([plain_lp(window) for window in windows])
    row = report["policies"]["straight"]
    assert report["seeds"] == [0, 1, 2, 3] and row["costs"] == pytest.approx(costs)
    assert report["optimum"] == pytest.approx(least, rel=1e-6) and least[1] == 0
    gaps = [costs[k] / least[k] - 1 for k in (0, 2, 3)]
    assert row["gap_to_optimum"]["mean"] == pytest.approx(sum(gaps) / 4, rel=1e-5)


def test_every_scheduler_of_the_zoo_runs_on_counts_past_a_byte():
    trace = np.concatenate([bursty(), np.zeros((900, 2, 2), int)])
    trace[3, 0, 1] = 300
    names = [*packet.PROBLEM.default_policies(), "packet:cmu", "packet:max-weight"]
    report = scored(names, trace, episodes=3)
    assert list(report["policies"]) == names and not report["failures"]
    assert report["policies"]["packet-max-weight"]["costs"] == pytest.approx(report["algorithm4"])
    with pytest.raises(ValueError, match="only for 'bernoulli', found 'trace'"):
        scored(["packet-optimal"])


def test_a_policy_may_look_ahead_on_branches():
    class Ahead:
        action_mode = "matching"

        def __init__(self, env):
            self.env = env

        def __call__(self, observation):
            actions, branches = np.array([[0, 1], [1, 0]]), Branches.of(self.env, 2, seed=0)
            return actions[branches.step(actions)[4]["rates"].sum(axis=(1, 2)).argmax()]

    assert not scored([Ahead])["failures"]


def test_the_report_identifies_the_trace_and_says_what_its_windows_mean():
    report = scored()
    checksum = hashlib.sha256(bursty().astype("<u4").tobytes()).hexdigest()
    settings, notes = report["settings"], " ".join(report["notes"])
    assert settings["trace"] == {"shape": [87, 2, 2], "sha256": checksum}
    assert (settings["env"], settings["bound"]) == ("PacketSwitch-v0", "hindsight")
    assert not settings.keys() & {"load", "traffic"}
    assert "4 windows of 20 slots, and 7 slots left over" in notes and "not independent" in notes
    assert "In 1 of the episodes no packet costs anything" in notes
    assert "repeat" not in notes and "play only" not in notes
    assert "play only 3 of the 4 windows" in " ".join(scored(episodes=3)["notes"])
    assert "6 episodes repeat the windows, some more" in " ".join(scored(episodes=6)["notes"])


def test_a_trace_without_packets_has_gaps_of_zero():
    report = scored(trace=np.zeros((40, 2, 2), int))
    assert report["policies"]["lpf"]["gap_to_optimum"]["ci95"] == [0, 0]
    assert "In 2 of the episodes" in report["notes"][-1]


def test_a_folder_resumes_with_its_trace_and_refuses_another(tmp_path):
    scored(episodes=2, out=tmp_path)
    assert scored(trace=bursty().astype(float), out=tmp_path) == scored()
    stored = (tmp_path / "report.json").read_text()
    assert json.loads(stored)["settings"]["trace"].keys() == {"shape", "sha256"}
    other = bursty()
    other[-1, 0, 0] += 1  # no window has this slot, but the observed rates change
    with pytest.raises(ValueError, match=r"differs in settings \(trace\)"):
        scored(trace=other, out=tmp_path)
    assert (tmp_path / "report.json").read_text() == stored


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bound": "fluid"}, "the fluid bound .* does not hold on a trace"),
        ({"env": "FluidSwitch-v0"}, "belongs to the packet switch"),
        ({"suite": "packet-costs-v1", "horizon": None}, "trace: the suite packet-costs-v1 fixes"),
        ({"load": 0.5}, "load: contradicts trace"),
        ({"trace": np.zeros((40, 64, 64)), "horizon": 40}, "too large .* at this horizon$"),
    ],
)
def test_what_cannot_be_scored_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        scored(**arguments)


def test_a_long_run_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"trace: .* evaluate\(trace="):
        policies.steady_state(["lpf"], [0.5], trace=bursty())


def test_a_sweep_tells_traces_apart_and_runs_the_packet_zoo():
    settings = {f"t{k}": {"trace": bursty(k), "horizon": HORIZON, "episodes": 1} for k in (0, 1)}
    result = policies.sweep(None, settings)
    assert set(result.scores) == set(packet.PROBLEM.default_policies())
    with pytest.raises(ValueError, match="t0 and t1 are the same"):
        policies.sweep(["lpf"], settings | {"t1": settings["t0"] | {"trace": bursty(0)}})


def test_a_learning_curve_plays_each_window_and_says_that_none_is_set_apart():
    with pytest.warns(UserWarning, match="No seed keeps a trace's windows apart"):
        curve = policies.LearningCurve(trace=bursty(), horizon=HORIZON, costs=COSTS)
    gap = scored(costs=COSTS)["policies"]["lpf"]["gap_to_optimum"]["mean"]
    assert curve.record(0, "lpf") == pytest.approx(gap) and gap > 0


def test_a_zoo_policy_runs_in_a_vector_environment():
    env = gym.make_vec("PacketSwitch-v0", 4, trace=bursty(), horizon=HORIZON)
    policy, observations, total = policies.make("lpf", env), env.reset(seed=0)[0], 0
    for _ in range(HORIZON):
        observations, rewards, *_ = env.step(policy.predict(observations)[0])
        total -= rewards
    assert total == pytest.approx(scored()["policies"]["lpf"]["costs"])
