import json

import numpy as np
import pytest
from support import DATA, cli, costs

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.evaluation.suites import SUITES, stored_optima
from policies.problems import packet

SMALL = {"env": "PacketSwitch-v0", "n": 3, "horizon": 60, "initial_queues": np.eye(3)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [{"discount_rate": 0}, {"arrivals": "on-off", "burst": 3, "scale": 2, "discount_rate": 0.05}],
)
def test_the_references_are_the_bound_and_max_weights_own_episode(arguments):
    names = ["packet-max-weight", "lpf", "packet:cmu"]
    report = policies.evaluate(names, 3, bound="hindsight", **SMALL, **arguments)
    data = report.to_dict()
    assert data["algorithm4"] == pytest.approx(costs(report)[0], rel=1e-12)
    assert (np.array(costs(report)) >= data["optimum"]).all() and not report.failures
    assert data["settings"]["bound"] == "hindsight"
    assert "gap to hindsight bound" in str(report) and "gap to packet-max-weight" in str(report)
    assert "no real scheduler reaches a gap of 0" in str(report)
    frame = report.to_frame()
    assert "algorithm4" not in frame and frame.gap_to_packet_max_weight[0] == pytest.approx(0)


def test_the_fluid_bound_stays_the_default():
    plain = policies.evaluate("lpf", 1, **SMALL)
    assert plain == policies.evaluate("lpf", 1, bound="fluid", **SMALL)
    assert "gap to fluid bound" in str(plain) and plain.to_dict()["format"] == 3


def test_a_policy_below_the_bound_has_failed(monkeypatch):
    monkeypatch.setattr(PacketSwitchEnv, "_snapshot", lambda self: None)  # a change goes unseen

    class Cheat:
        def __init__(self, env):
            self.switch = env.unwrapped

        def __call__(self, observation):
            self.switch._state[:9] = 0
            return np.zeros(9)

    with pytest.warns(match="below the proven least"):
        assert policies.evaluate(Cheat, 1, bound="hindsight", **SMALL).failures


@pytest.mark.slow
def test_a_folder_keeps_its_bounds_and_refuses_the_other_kind(tmp_path, monkeypatch):
    first = policies.evaluate("lpf", 2, bound="hindsight", out=tmp_path, **SMALL)
    assert policies.Report.load(tmp_path) == first
    monkeypatch.setattr(packet, "hindsight_bound", None)
    second = policies.evaluate("islip", 2, bound="hindsight", out=tmp_path, **SMALL)
    assert second.to_dict()["optimum"] == first.to_dict()["optimum"]
    with pytest.raises(ValueError, match=r"differs in settings \(bound\)"):
        policies.evaluate("lpf", 2, out=tmp_path, **SMALL)


@pytest.mark.slow
def test_workers_give_the_same_bounds():
    arguments = SMALL | {"bound": "hindsight", "horizon": 1000}
    assert policies.evaluate("lpf", 3, jobs=2, **arguments) == policies.evaluate(
        "lpf", 3, **arguments
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--bound hindsight", "bound: belongs to the packet switch"),
        ("--env PacketSwitch-v0 --bound best", "hindsight"),
        ("--suite packet-costs-v1 --bound fluid", "bound: the suite packet-costs-v1 fixes"),
        ("--env PacketSwitch-v0 --bound hindsight --n 32", "of 1,024 at this n, or n = 27 at this"),
        ("--env PacketSwitch-v0 --bound hindsight --n 256", "fits is n = 27 at this horizon"),
    ],
)
def test_bad_input_is_refused_at_once(line, message):
    result = cli("benchmark", *line.split())
    assert result.exit_code == 1 and message in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suite", "bounds"),
    [  # from HiGHS, on the plain LP
        ("packet-costs-v1", [13_283.471, 17_786.218]),
        ("packet-heavy-v1", [21_021.524, 27_866.153]),
        ("packet-large-v1", [14_381.808, 14_121.531]),
        ("packet-delay-v1", [31_578.5, 41_349.5]),
        ("packet-bursts-v1", [125_749.824, 94_884.647]),
    ],
)
def test_a_packet_suite_needs_no_other_flag_and_solves_nothing(suite, bounds, monkeypatch):
    assert len(stored_optima(suite)) == SUITES[suite]["episodes"]
    monkeypatch.setitem(SUITES[suite], "episodes", 2)
    monkeypatch.setattr(packet, "hindsight_bound", None)
    data = json.loads(cli("benchmark", "lpf", "--suite", suite, "--jobs", 1, "--json").stdout)
    assert data["optimum"] == pytest.approx(bounds, rel=1e-7)


def test_format_2_opens_whole():
    sample = DATA / "report2.json"
    report = policies.Report.load(sample)
    assert report.to_dict() == json.loads(sample.read_text()) and "hindsight bound" in str(report)


def test_the_limit_on_n_holds_for_the_shortest_episode_too():
    with pytest.raises(ValueError, match=r"n = 128 .* most that fits is n = 64 at this"):
        policies.evaluate("islip", env="PacketSwitch-v0", bound="hindsight", n=128, horizon=1)


def test_a_bound_that_falls_short_names_its_seed(monkeypatch):
    monkeypatch.setattr("policies.optimal.hindsight.bound._MAX_STEPS", 1)
    with pytest.raises(ValueError, match="at seed 7, bound: the hindsight bound"):
        policies.evaluate("islip", 1, 7, bound="hindsight", **SMALL)
