import json
import random
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from support import COUNTEREXAMPLE, PAPER, by_cost, cli, costs, make, play

import policies
from fluidswitch_env import Instance
from policies.optimal.bounds import grid_optimum
from policies.problems import fluid


@pytest.mark.slow
def test_the_report_holds_what_playing_by_hand_gives():
    data = policies.evaluate(["cmu", "algorithm4", "optimal", by_cost], 3, seed=5, n=2).to_dict()
    assert data["format"] == 1 and data["seeds"] == [5, 6, 7]
    assert {"n": 2, "load": 0.9, "dt": 10}.items() <= data["settings"].items()
    env = make(n=2, action_mode="priorities")
    mine = np.array([play(env, by_cost, seed)[0] for seed in (5, 6, 7)])
    entry = data["policies"]["by_cost"]
    assert entry["costs"] == mine.tolist() and entry["drained"] == [True] * 3
    gaps = mine / data["optimum"] - 1
    assert entry["gap_to_optimum"]["mean"] == pytest.approx(gaps.mean())
    assert (entry["gap_to_optimum"]["max"], entry["worst_seed"]) == (gaps.max(), 5 + gaps.argmax())
    assert data["policies"]["algorithm4"]["costs"] == pytest.approx(data["algorithm4"], rel=1e-6)
    assert data["policies"]["optimal"]["costs"] == pytest.approx(data["optimum"], rel=1e-5)


def test_the_counterexample_in_the_table():
    report = policies.evaluate(["algorithm4", "optimal"], 1, instance=COUNTEREXAMPLE)
    assert np.ravel(costs(report)) == pytest.approx([20, 16])
    assert "25.00%" in str(report) and "-20.00%" in str(report)


def test_an_episode_cut_off_is_charged_the_rest():
    instance = Instance([[0.5]], [[1]], [[10]], 0)
    report = policies.evaluate([lambda _: [0]], 1, instance=instance, max_episode_steps=4)
    # It grows from 10 to 12 in 4 steps, and Algorithm 4 then needs 24.
    assert costs(report) == [[4 * 11 + 24 * 6]] and "0%" in str(report)
    whole, cut = (policies.evaluate(["algorithm4-fast"], 2, max_episode_steps=k) for k in (999, 3))
    assert costs(cut)[0] == pytest.approx(costs(whole)[0], rel=1e-6)


def test_an_optimum_of_zero_gives_no_nan():
    report = policies.evaluate(["algorithm4", "cmu"], 1, instance=PAPER)
    entries = json.loads(json.dumps(report.to_dict(), allow_nan=False))["policies"]
    assert entries["algorithm4"]["gap_to_optimum"]["mean"] == 0
    assert entries["cmu"]["gap_to_optimum"] is None and "cmu has an infinite gap" in str(report)


@pytest.mark.slow
def test_past_twelve_ports_the_table_says_how_wide_the_brackets_were():
    report = policies.evaluate(episodes=1, n=13, load=0.2, max_episode_steps=1)
    data = report.to_dict()
    width = 1 - data["lower_bounds"][0] / data["optimum"][0]
    assert 0 <= width <= 1e-4 and (width <= 1e-6 or f"{width:.1e} at worst" in str(report))
    assert data["policies"]["cmu"]["gap_to_algorithm4"]["mean"] == pytest.approx(0, abs=0.01)
    assert "ppo is left out: this agent was trained for n = 3" in str(report)
    assert {"equivariant", "optimal"} <= set(data["policies"])


class Noisy:
    def __init__(self, env):
        self.action_mode, self.space = "priorities", env.action_space

    def reset(self, seed):
        self.random = np.random.default_rng(seed)

    def __call__(self, observation):
        legacy = np.random.rand(9)  # noqa: NPY002
        return (self.space.sample() + legacy + random.random() * self.random.random(9)) / 3


def test_random_policies_repeat_from_the_seed_and_leave_global_generators_alone():
    before = random.getstate()
    first, later = (
        policies.evaluate([Noisy, "random"], 3 - k, k, max_episode_steps=9) for k in (0, 1)
    )
    assert [row[1:] for row in costs(first)] == costs(later)
    assert random.getstate() == before


def test_predict_is_told_of_each_start_and_gets_its_state_back():
    seen = []

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            seen.append((state, episode_start[0], deterministic))
            return np.ones(9), (state or 0) + 1

    policies.evaluate([Recurrent()], 2, max_episode_steps=2)
    assert seen == [(None, True, True), (1, False, True)] * 2


@pytest.mark.slow
def test_a_registered_policy_joins_the_zoo():
    policies.register("greedy", lambda env: by_cost)
    assert "greedy" in policies.names()
    registered, direct = costs(policies.evaluate(["greedy", by_cost], 3, jobs=2))
    assert registered == direct
    env = make(action_mode="priorities")
    batch = np.array([env.reset(seed=seed)[0] for seed in range(2)])
    assert (policies.make("greedy", env).predict(batch)[0] == by_cost(batch)).all()
    with pytest.raises(ValueError, match="make the environment with 'priorities'"):
        policies.make("greedy", make())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("np.full(9, np.nan)", "finite"),
        ("np.ones(4)", "shape"),
        ("exit()", "SystemExit"),
    ],
)
def test_a_failing_plugin_is_reported_and_the_others_are_kept(tmp_path, fault, message):
    (tmp_path / "bad.py").write_text(f"""
import numpy as np
class Late:
    def __init__(self, env): self.switch = env.unwrapped
    def reset(self): self.seed, self.steps = self.switch.np_random_seed, -1
    def __call__(self, observation):
        self.steps += 1
        return {fault} if self.seed >= 2 and self.steps == 5 else np.ones(9)
""")
    result = cli(
        "benchmark", f"{tmp_path}/bad.py:Late", "cmu", "--episodes", 4, "--jobs", 1, "--json"
    )
    assert result.exit_code == 1
    assert "bad.py:Late failed at seed 2, step 5" in result.stderr and message in result.stderr
    assert [len(entry["costs"]) for entry in json.loads(result.stdout)["policies"].values()] == [4]


def test_a_policy_made_for_another_step_is_refused():
    with pytest.raises(ValueError, match=r"made for dt = 1\.0"):
        policies.evaluate([policies.make("cmu", make(dt=1.0))])


@pytest.mark.parametrize("name", ["optimal", "equivariant"])
def test_a_policy_made_for_another_discount_is_refused(name):
    with pytest.raises(ValueError, match=r"made for discount_rate = 0\.1"):
        policies.evaluate([policies.make(name, make(discount_rate=0.1))])


def test_a_policy_that_ignores_the_discount_may_be_made_for_another():
    made, named = costs(
        policies.evaluate([policies.make("cmu", make(discount_rate=0.1)), "cmu"], 1)
    )
    assert made == named


def test_a_tracker_made_for_another_scale_is_refused():
    tracker = policies.make("packet:cmu", gym.make("PacketSwitch-v0", scale=4))
    with pytest.raises(ValueError, match="made for scale = 4"):
        policies.evaluate([tracker], env="PacketSwitch-v0")


def test_an_open_bracket_is_kept_and_noted(monkeypatch):
    def stalled(instance, dt):
        return replace(grid_optimum(instance, dt), lower_bound=15.0, converged=False)

    monkeypatch.setattr(fluid, "grid_optimum", stalled)
    report = policies.evaluate(["cmu"], 1, seed=25, instance=COUNTEREXAMPLE)
    assert report.to_dict()["lower_bounds"] == [15]
    assert "At seed 25 the optimum is known only to lie between 15 and 16 " in str(report)


@pytest.mark.parametrize(
    "arguments", [{"episodes": 10**9}, {"env": "PacketSwitch-v0", "horizon": 10**12}]
)
def test_sizes_past_the_limits_are_refused_at_once(arguments):
    with pytest.raises(ValueError, match="expected a whole number from 1 to"):
        policies.evaluate(**arguments)


def test_the_id_may_name_its_module():
    named = policies.evaluate(["cmu"], 1, env="fluidswitch_env:FluidSwitch-v0")
    assert named == policies.evaluate(["cmu"], 1)
