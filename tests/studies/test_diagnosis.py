import csv

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, cli

import policies
from fluidswitch_env import Instance, State
from policies.evaluation import suites
from policies.optimal.paths import starting_at
from policies.studies import diagnosis as study

pytestmark = pytest.mark.slow

# Algorithm 4 serves (1,2) first and pays 2 + 18. Sharing output 2 equally pays 4 + 12.
CASE = {
    "instance": Instance([[0, 0], [0.5, 0]], [[1, 4], [5, 3]], [[0, 1], [0, 2]], discount_rate=0),
    "dt": 1.0,
}
SMALL = {"n": 2, "load": 0.6, "dt": 40.0, "discount_rate": 0.01}


def idle(observation):
    return np.zeros(4)


def longest(observation):
    return State.from_observation(observation).queues.ravel() / 100


def shaped(observation):
    assert len(observation) == 14
    return observation[:4] / 100


shaped.shaped = True


class Twice(gym.Wrapper):
    """Repeats each action, and steps between two resets."""

    def reset(self, **options):
        self.env.reset(**options)
        self.env.step(np.ones(4))
        return self.env.reset(**options)

    def step(self, action):
        first = self.env.step(action)
        first[4]["rates"][:] = -1
        return first if first[2] or first[3] else self.env.step(action)


def drawn(generator):
    return Instance(generator.uniform(0, 0.3, (2, 2)), [[1, 0], [3, 2]], np.full((2, 2), 70))


def wrapped(observation):
    return longest(observation)


wrapped.wrap = Twice


def words(diagnosis):
    return " ".join(str(diagnosis).split())


def test_the_counterexample_by_hand():
    found = policies.diagnose("algorithm4", **CASE)
    assert (found.cost, found.optimum) == pytest.approx((20, 16))
    assert found.regret == pytest.approx([4, 0, 0, 0, 0], abs=1e-5)
    assert found.excess == pytest.approx(np.array([[0, -2], [0, 6]]), abs=1e-5)
    assert found.remainder == 0 and found.drained
    assert found.optimal_queues[:, 1, 1] == pytest.approx([2, 1.5, 1, 0.5, 0, 0])
    assert found.optimal_rates[0] == pytest.approx(np.array([[0, 0.5], [0.5, 0.5]]))
    for said in (
        "1 of the 5 steps carries 100% of the loss (step 0)",
        "The queues of input 2 cost 6 more",
        "all others together 2 less",
        "Arrivals take 50% of",
        "idle for 0.5 time units",
        "takes at least 1 time units",
        "clear from time 5, and under the optimum it is clear from time 4",
        "It uses 50% of input 2, where the optimal rates from the same queues use 100%",
        "Queue (2,2) waits while output 2 serves (1,2) instead",
        "(1,2) 1 4 1.000 0.500 (2,2) 2 3 0.000 0.500",
        "(2,2) 18.000 12.000 +6.000 (1,2) 2.000 4.000 -2.000",
    ):
        assert said in words(found)


def test_the_transposed_counterexample_names_the_output():
    one = CASE["instance"]
    instance = Instance(one.arrival_rates.T, one.costs.T, one.initial_queues.T, discount_rate=0)
    said = words(policies.diagnose("algorithm4-fast", instance=instance, dt=1.0))
    assert "The queues of output 2 cost 6 more" in said
    assert "Queue (2,2) waits while input 2 serves (2,1) instead" in said


def test_serving_in_the_wrong_order_is_not_called_idleness():
    instance = Instance(np.zeros((2, 2)), [[1, 3], [1, 1]], [[1, 1], [0, 0]], discount_rate=0)
    found = policies.diagnose(lambda o: [1, 0, 0, 0] if o[0] else [0, 1, 0, 0], instance=instance)
    assert found.cost - found.optimum == pytest.approx(2)
    assert "which of its queues are left waiting" in words(found) and "idle" not in words(found)


@pytest.mark.parametrize(
    ("policy", "arguments"),
    [
        ("max-weight", {}),
        ("random", {"max_episode_steps": 6}),
        ("cmu", {"max_episode_steps": 2, "discount_rate": 0.0}),
        (idle, {"max_episode_steps": 3}),
        (longest, {"action_mode": "priorities", "max_episode_steps": 9}),
        (shaped, {"max_episode_steps": 5}),
        (wrapped, {"max_episode_steps": 5}),
        ("max-weight", {"instances": drawn, "load": None, "discount_rate": None}),
    ],
)
def test_both_splits_add_up_to_the_gap_that_evaluate_finds(policy, arguments):
    arguments = SMALL | arguments
    found = policies.diagnose(policy, 3, **arguments)
    report = policies.evaluate(policy, 1, 3, **arguments).to_dict()
    (row,) = report["policies"].values()
    assert (found.cost, found.optimum) == (row["costs"][0], report["optimum"][0])
    assert (len(found.regret), found.drained) == (row["steps"][0], row["drained"][0])
    gap = pytest.approx(found.cost - found.optimum, abs=1e-11 * found.cost)
    assert found.regret.sum() + found.remainder == gap and found.excess.sum() == gap
    assert min(found.regret.min(), found.remainder) > -1e-6 * found.cost
    moves = (found.instance.arrival_rates - found.rates) * found.dt
    assert np.diff(found.queues, axis=0) == pytest.approx(moves, abs=1e-4)
    assert ("truncated" in words(found)) != found.drained


def test_a_regret_is_the_cost_of_finishing_optimally_one_step_later():
    found = policies.diagnose("random", 1, max_episode_steps=4, **SMALL)
    env, totals = gym.make("FluidSwitch-v0", **SMALL), []
    for followed in range(5):
        env.reset(seed=1)
        total = -sum(env.step(rates)[1] for rates in found.rates[:followed])
        rest = starting_at(found.instance, env.unwrapped.queues)
        finish = policies.evaluate("optimal", 1, instance=rest, dt=40.0).to_dict()
        totals.append(total + np.exp(-0.4 * followed) * finish["policies"]["optimal"]["costs"][0])
    assert found.regret == pytest.approx(np.diff(totals), abs=1e-6 * found.cost)


def test_the_rates_shown_are_optimal_from_the_policys_own_queues():
    found = policies.diagnose(idle, max_episode_steps=6, **CASE)
    assert max(found.best_rates) == 5  # by when the optimal path is empty, and serves only λ
    assert found.best_rates[5][1].sum() == pytest.approx(1)
    assert found.optimal_rates[5][1].sum() == pytest.approx(0.5)


@pytest.mark.parametrize("arguments", [SMALL, {"n": 2, "initial_queues": np.zeros((2, 2))}])
def test_no_loss_ranks_nothing(arguments):
    found = policies.diagnose("optimal", **arguments)
    assert "no loss to explain" in words(found) and "Step" not in words(found)
    assert found.plot().axes[0].get_ylim()[1] > 1000 * found.regret.max()


def test_a_large_switch_prints_no_more_than_a_small_one():
    found = policies.diagnose("random", n=7, load=0.3, dt=100.0, max_episode_steps=3)
    lines = str(found).splitlines()
    assert len(lines) < 70 and max(map(len, lines)) <= 100 and "more with other" in words(found)


@pytest.mark.parametrize(
    ("policy", "arguments", "error", "message"),
    [
        ("cmu", {"laod": 0.5}, TypeError, "did you mean 'load'"),
        ("cmu", {"suit": "paper-v1"}, TypeError, "did you mean 'suite'"),
        ("cmu", {"suite": "paper-v1", "n": 2}, ValueError, "fixes every setting"),
        ("cmu", {"episodes": 3}, TypeError, "belongs to evaluate"),
        ("cmu", {"seed": -1}, ValueError, "seed"),
        ("islip", {"suite": "packet-costs-v1"}, ValueError, "random arrivals"),
        (["cmu", "optimal"], {}, ValueError, "one at a time"),
        (None, {}, ValueError, "one at a time"),
        (lambda observation: 1 / 0, {}, ValueError, "failed at seed 0, step 0: ZeroDivision"),
    ],
)
def test_refusals(policy, arguments, error, message):
    with pytest.raises(error, match=message):
        policies.diagnose(policy, **arguments)


def test_a_size_out_of_reach_is_refused_before_the_policy_is_loaded(monkeypatch):
    monkeypatch.delattr(study, "load_policies")
    with pytest.raises(ValueError, match="65"):
        policies.diagnose("max-weight", n=65)
    with pytest.raises(ValueError, match="Set max_episode_steps"):
        policies.diagnose("max-weight", n=48, dt=0.1)


def test_the_command_takes_the_worst_episode_and_writes_its_files(tmp_path, monkeypatch):
    monkeypatch.setitem(suites.SUITES["paper-v1"], "episodes", 3)
    report = policies.evaluate("max-weight", suite="paper-v1").to_dict()
    gaps = np.array(report["policies"]["max-weight"]["costs"]) / report["optimum"]
    seed = int(gaps.argmax())
    result = cli("diagnose", "max-weight", "--suite", "paper-v1", "--jobs", 1, "--out", tmp_path)
    assert f"Seed {seed} has the largest gap" in result.stdout
    assert (tmp_path / "diagnosis.txt").read_text(encoding="utf-8") == result.stdout
    assert (tmp_path / "diagnosis.png").read_bytes().startswith(b"\x89PNG")
    loss = (gaps[seed] - 1) * report["optimum"][seed]
    for name, column in ("steps", "regret"), ("queues", "excess"):
        rows = csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())
        assert sum(float(row[column]) for row in rows) == pytest.approx(loss)


def test_the_frame_and_the_figure_show_the_episode():
    pytest.importorskip("pandas")
    found = policies.diagnose("algorithm4-fast", **CASE)
    frame = found.to_frame()
    assert frame.backlog.tolist() == pytest.approx([3, 2, 1.5, 1, 0.5])
    assert frame.input_2_busy.tolist() == pytest.approx([0.5, 1, 1, 1, 1])
    panels = {panel.get_label(): panel for panel in found.plot().axes}
    assert panels["regret"].patches[0].get_data().values == pytest.approx([4, 0, 0, 0, 0], abs=1e-5)
    assert np.array_equal(panels["excess"].images[0].get_array(), found.excess)
    assert panels["backlog"].lines[0].get_ydata() == pytest.approx([2, 2, 1.5, 1, 0.5, 0])


def test_the_manual_quotes_what_is_printed():
    page = (ROOT / "docs/guides/diagnose.md").read_text(encoding="utf-8")
    quoted = page.split("```text\n")[1].split("```")[0]
    assert quoted in str(policies.diagnose("algorithm4-fast", 84, suite="bottleneck-v1"))
