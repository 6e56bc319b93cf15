import copy
import json

import gymnasium as gym
import numpy as np
import pytest
from support import costs, drawn, make

import policies

SERIES = np.array([[[2, 0], [0, 1]], [[0, 0], [0, 0]], [[0, 30], [10, 30]]])
SCALED = [[[0.6, 0], [0, 0.3]], [[0, 0.3], [0.1, 0.3]]]


def test_each_episode_draws_a_busy_snapshot_and_the_usual_costs_and_queues():
    counts = [0, 0]
    for seed in range(60):
        instance, usual = drawn(seed, arrival_rates=SERIES, load=0.6), drawn(seed, n=2)
        (k,) = (k for k in range(2) if np.allclose(instance.arrival_rates, SCALED[k]))
        counts[k] += 1
        assert (instance.costs == usual.costs).all()
        assert (instance.initial_queues == usual.initial_queues).all()
    assert min(counts) >= 18  # three standard deviations


def test_one_snapshot_is_that_matrix_and_stable_ones_need_no_load():
    for name in ("FluidSwitch-v0", "PacketSwitch-v0"):
        envs = [gym.make(name, arrival_rates=rates) for rates in (SCALED[:1], SCALED[0])]
        first, second = ([env.reset(seed=1)[0], env.step(np.ones(4))[0]] for env in envs)
        assert np.array_equal(first, second)


def test_the_native_vector_equals_sync():
    arguments = {"arrival_rates": SERIES, "load": 0.6, "max_episode_steps": 2}
    envs = [
        gym.make_vec("FluidSwitch-v0", 4, mode, **arguments)
        for mode in ("vector_entry_point", "sync")
    ]
    seen = [[e.reset(seed=0)[0], *(e.step(np.ones((4, 4)))[0] for _ in range(9))] for e in envs]
    assert np.array_equal(*seen)


def test_a_long_series_is_shared_by_copies():
    env = make(arrival_rates=np.ones((70_000, 2, 2)), load=0.5)
    assert copy.deepcopy(env).unwrapped._episodes.series is env.unwrapped._episodes.series
    assert (gym.make(env.spec).reset(seed=0)[0] == env.reset(seed=0)[0]).all()


@pytest.mark.slow
def test_the_report_identifies_the_series_and_a_folder_refuses_another(tmp_path):
    arguments = {"load": 0.6, "out": tmp_path}
    report = policies.evaluate(["cmu"], 3, arrival_rates=SERIES, jobs=2, **arguments)
    identity = report.to_dict()["settings"]["arrival_rates"]
    assert (identity["snapshots"], identity["empty"]) == (3, 1) and len(json.dumps(identity)) < 150
    assert f"2 snapshots ({identity['sha256'][:8]})" in str(report)
    alone = policies.evaluate(["cmu"], 1, dt=10, instance=drawn(2, arrival_rates=SERIES, load=0.6))
    assert costs(report)[0][2] == costs(alone)[0][0]
    with pytest.raises(ValueError, match="arrival_rates"):
        policies.evaluate(["cmu"], 3, arrival_rates=SERIES[::-1], **arguments)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (SERIES, "snapshot 2 has load 60"),
        (0 * SERIES, "every snapshot of the series is empty"),
        (np.zeros((0, 2, 2)), "no snapshots"),
        (-SERIES, r"entry \[0, 0, 0\] is -2"),
        (np.ones((2, 2, 3)), "n×n matrix"),
    ],
)
def test_a_bad_series_is_named(rates, message):
    with pytest.raises(ValueError, match=message):
        make(arrival_rates=rates)
