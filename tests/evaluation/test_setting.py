import json

import numpy as np
import pytest
from support import cli, costs, drawn

import policies
from policies.evaluation.setting import Setting
from policies.evaluation.suites import SUITES


def test_suites_are_pinned():
    shown = {
        name: [s.get(k) for k in ("episodes", "n", "load", "discount_rate")]
        for name, s in SUITES.items()
    }
    assert shown == {
        "paper-v1": [1000, 3, 0.9, 0],
        "heavy-v1": [200, 3, 0.98, 0.001],
        "large-v1": [100, 8, 0.9, 0.001],
        **{
            f"{t}-v1": [200, 4, 0.9, 0.001]
            for t in ("uniform", "diagonal", "log-diagonal", "hot-spot")
        },
        "bottleneck-v1": [200, 4, 0.98, 0],
        "bottleneck-large-v1": [100, 8, 0.98, 0],
        "sparse-v1": [100, 8, 0.95, 0],
        "dense-32-v1": [20, 32, 0.9, 0.001],
        "sparse-64-v1": [30, 64, 0.95, 0],
        "packet-costs-v1": [100, 4, 0.9, 0],
        "packet-heavy-v1": [100, 4, 0.95, 0],
        "packet-large-v1": [50, 8, 0.9, 0],
        "packet-delay-v1": [100, 4, 0.9, 0],
        "packet-bursts-v1": [100, 4, None, 0],
    }


@pytest.mark.parametrize(
    ("suite", "backlogs", "checksums"),
    [
        ("bottleneck-v1", {0: 64, 9: 94}, [21.207795640897263, 71.44981721921293]),
        (
            "bottleneck-large-v1",
            {2: 5, 32: 14, 54: 34, 59: 6},
            [104.62724496272128, 1158.4551481136982],
        ),
        (
            "sparse-v1",
            {2: 5, 3: 2, 9: 94, 13: 4, 18: 30, 23: 65, 28: 69, 31: 39}
            | {32: 14, 33: 73, 44: 40, 45: 90, 48: 9, 54: 34, 59: 6, 62: 10},
            [163.71920551136134, 1158.4551481136982],
        ),
    ],
)
def test_a_hard_suite_starts_with_its_pinned_instance(suite, backlogs, checksums):
    arguments = {key: value for key, value in SUITES[suite].items() if key != "episodes"}
    seed = arguments.pop("seed")
    env = Setting.of(**arguments).make()
    env.reset(seed=seed)
    instance = env.unwrapped.instance
    assert (env.unwrapped.dt, env.spec.max_episode_steps) == (10, 5000)
    assert {k: q for k, q in enumerate(instance.initial_queues.flat) if q} == backlogs
    places = np.arange(1, instance.n**2 + 1)
    found = [places @ matrix.ravel() for matrix in (instance.arrival_rates, instance.costs)]
    assert found == pytest.approx(checksums, rel=1e-12)


def test_fixed_rates_are_recorded_beside_the_traffic_that_places_the_backlogs():
    rates = [[0.25, 0.0], [0.0, 0.5]]
    described = Setting.of(traffic="bottleneck", arrival_rates=rates).describe()
    assert (described["traffic"], described["arrival_rates"]) == ("bottleneck", rates)
    assert "load" not in described


def test_a_suite_sets_the_environment(monkeypatch):
    monkeypatch.setitem(SUITES["diagonal-v1"], "episodes", 1)
    report = policies.evaluate(["cmu"], suite="diagonal-v1")
    assert costs(report) == costs(policies.evaluate(["cmu"], 1, n=4, traffic="diagonal"))
    assert "suite diagonal-v1" in str(report)


def test_matrix_files_set_the_instance(tmp_path):
    (tmp_path / "rates.csv").write_text("Mbit/s\n100;300\n200;500\n")
    np.save(tmp_path / "costs.npy", np.eye(2))
    files = ["--arrival-rates", tmp_path / "rates.csv", "--costs", tmp_path / "costs.npy"]
    result = cli("benchmark", "cmu", *files, "--load", 0.8, "--episodes", 1, "--json")
    instance = drawn(0, arrival_rates=[[0.1, 0.3], [0.2, 0.5]], costs=np.eye(2))
    expected = policies.evaluate(["cmu"], 1, instance=instance, dt=10).to_dict()["optimum"]
    assert json.loads(result.stdout)["optimum"] == pytest.approx(expected)


@pytest.mark.parametrize("key", ["costs", "arrival_rates", "initial_queues", "n"])
def test_a_suite_refuses_an_array_by_name(key):
    with pytest.raises(ValueError, match=f"{key}: the suite uniform-v1 fixes"):
        policies.evaluate(suite="uniform-v1", **{key: np.ones((4, 4))})
