import sys
from dataclasses import replace

import numpy as np
import pytest
from support import cli

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.learned import layered_network
from policies.training import recipes
from policies.training.evolution import EvolutionTrainer, draw_episode
from policies.training.long_evolution import LongEvolutionTrainer, finished
from policies.training.packet_checkpoints import PacketCheckpoints
from policies.training.packet_runs import Run, Switch, draw_costs, draw_rates

RECIPE = recipes.RECIPES["packet-learned"]
SMALL = replace(RECIPE, lessons=(recipes.PacketTask(12, 500, (3, 4), ("uniform",)),))
LONG = replace(
    recipes.RECIPES["packet-learned-2"],
    tasks=(
        recipes.RunTask(
            3, 200, (3, 4), ("diagonal", "sparse"), (0.98,), ("two-level",), stretches=5
        ),
        recipes.RunTask(2, 100, (3,), ("random",), (0.8,), ("drawn",), ("flows", "on-off")),
        recipes.RunTask(
            4, 200, (3,), ("uneven",), (0.98,), ("few-dear",), stretches=2, hardest=True
        ),
    ),
)


def train(folder, *options, agent="packet-learned"):
    options = ("--steps", 12, "--validation-episodes", 10, *options)
    return cli("train", agent, "--out", folder, *options)


def test_training_starts_as_weighted_lpf():
    episode = draw_episode(SMALL.lessons[0], 0)
    rule = policies.make("lpf", PacketSwitchEnv(n=episode.n), weighted=True)
    expected = rule.run(episode.queues.copy(), episode.costs, episode.arrivals)[0]
    table = EvolutionTrainer(RECIPE, 0).weights()["tables"][0]
    assert episode.cost(table) == pytest.approx(expected)


@pytest.mark.slow
def test_a_run_improves_without_torch_and_resumes_to_the_same_agent(tmp_path, monkeypatch):
    monkeypatch.setitem(recipes.RECIPES, "packet-learned", SMALL)
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    monkeypatch.setattr(PacketCheckpoints, "count", 2)
    whole, broken, advance = tmp_path / "whole", tmp_path / "broken", EvolutionTrainer.advance
    assert "times the cost of packet-max-weight" in train(whole).stdout
    curve = np.loadtxt(whole / "curve.csv", delimiter=",", skiprows=1)
    assert curve[:, 0].tolist() == [0, 6, 12] and curve[-1, 1] < curve[0, 1] - 0.01

    def interrupted(trainer):
        if trainer.progress == 8:
            raise KeyboardInterrupt
        advance(trainer)

    with monkeypatch.context() as patch:
        patch.setattr(EvolutionTrainer, "advance", interrupted)
        assert train(broken).exit_code == 130
    assert "add --resume" in train(broken).stderr
    assert "other settings" in train(broken, "--resume", "--seed", 1).stderr
    assert train(broken, "--resume").exit_code == 0
    for file in ("weights.npz", "curve.csv"):
        assert (broken / file).read_bytes() == (whole / file).read_bytes()
    (broken / "checkpoint.json").write_text('{"format": 1, "curve": [], "seconds": 0}')
    assert "delete it to train from the start" in train(broken, "--resume").stderr


@pytest.mark.parametrize(
    "kind",
    [
        "equal",
        "close",
        "log-uniform",
        "two-level",
        "one-per-input",
        "by-port",
        "few-dear",
        "rare-dear",
        "cheap-inputs",
    ],
)
def test_drawn_costs_are_at_most_1000_times_apart(kind):
    random, rates = np.random.default_rng(0), np.full((4, 4), 0.2)
    widest = max(np.ptp(np.log10(draw_costs(kind, rates, random))) for _ in range(200))
    least, most = {"equal": (0, 0), "close": (0.4, 0.6)}.get(kind, (2, 3))
    assert least <= widest <= most


def test_uneven_rates_have_the_load_asked_for():
    for seed in range(20):
        rates = draw_rates("uneven", 4, 0.98, seed, np.random.default_rng(seed))
        assert max(rates.sum(axis=0).max(), rates.sum(axis=1).max()) == pytest.approx(0.98)


def test_the_rules_run_beside_the_agent_and_the_easier_runs_are_replaced():
    task, random = LONG.tasks[2], np.random.default_rng(0)
    runs, table = [Run(task, seed) for seed in range(4)], np.zeros(layered_network.SIZE)
    assert finished(task, runs, 0) == []
    for run in runs[:3]:
        stretches = []
        for _ in range(task.stretches):
            stretches.append(run.next_stretch(random))
            run.move_on(stretches[-1], run.play(stretches[-1], table))
    for name, ours in zip(
        ("packet-max-weight", "lpf,weighted=True"), runs[2].queues[1:], strict=True
    ):
        queues, arrivals = np.zeros(9), np.vstack([stretch.arrivals for stretch in stretches])
        policies.make(name, PacketSwitchEnv(n=3)).run(queues, stretches[0].costs, arrivals)
        assert queues.tolist() == ours.tolist()
    # The last is the easiest, but has not run long enough. The first is the hardest.
    for run, costs in zip(runs, ([3, 2, 9], [4, 9, 5], [1, 1, 2], [1, 9, 9]), strict=True):
        run.recent_costs[:] = costs
    assert finished(task, runs, 0) == [1, 2]
    runs[1].recent_costs[0], runs[2].recent_costs[0] = 6, 1.3  # now it loses on both
    assert finished(task, runs, 0) == [1]


def test_a_mutated_switch_keeps_its_load_its_empty_queues_and_the_range_of_costs():
    random = np.random.default_rng(0)
    first = switch = Switch(np.ones((3, 3)), draw_rates("diagonal", 3, 0.98, 0, random))
    for _ in range(100):
        switch = switch.mutated(random)
        assert max(*switch.rates.sum(axis=0), *switch.rates.sum(axis=1)) == pytest.approx(0.98)
        assert ((switch.rates > 0) == (first.rates > 0)).all()
        assert switch.costs.max() <= 1000 * switch.costs.min()
    assert np.ptp(switch.costs) > 1 and abs(switch.rates - first.rates).max() > 0.01


def test_only_a_run_that_goes_on_is_charged_for_what_it_leaves():
    table = LongEvolutionTrainer(LONG, 0).weights()["tables"][0]
    for task in LONG.tasks:
        run = Run(task, 0)
        outcome = run.play(run.next_stretch(np.random.default_rng(0)), table)
        assert outcome.queues.any() and not run.queues.any()
        assert (outcome.terminal_cost > 0) == (task.stretches > 1)


@pytest.mark.slow
def test_long_runs_improve_a_random_network():
    task = recipes.RunTask(8, 500, (3,), ("uniform",), (0.95,), ("drawn",), stretches=4)
    trainer = LongEvolutionTrainer(replace(LONG, tasks=(task,), steps=60), 0)
    random, ratios = np.random.default_rng(0), []
    start = 0.5 * random.standard_normal(trainer.weights()["tables"].shape)
    trainer.restore(trainer.checkpoint() | {"tables": start}, 0)
    while trainer.progress < 60:
        trainer.advance()
    end = trainer.weights()["tables"]
    for seed in range(40):
        run = Run(replace(task, slots=4000), seed)
        stretch = run.next_stretch(random)
        before, after = (run.play(stretch, run.layers.blend @ tables) for tables in (start, end))
        ratios.append(after.holding_cost / before.holding_cost)
    assert np.mean(ratios) + 3 * np.std(ratios) / len(ratios) ** 0.5 < 1


@pytest.mark.slow
def test_long_runs_resume_in_their_middle_without_torch(tmp_path, monkeypatch):
    monkeypatch.setitem(recipes.RECIPES, "packet-learned-2", LONG)
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    monkeypatch.setattr(PacketCheckpoints, "count", 2)
    whole, broken, advance = tmp_path / "whole", tmp_path / "broken", LongEvolutionTrainer.advance
    assert train(whole, agent="packet-learned-2").exit_code == 0

    def interrupted(trainer):
        if trainer.progress == 8:
            raise KeyboardInterrupt
        advance(trainer)

    with monkeypatch.context() as patch:
        patch.setattr(LongEvolutionTrainer, "advance", interrupted)
        assert train(broken, agent="packet-learned-2").exit_code == 130
    assert train(broken, "--resume", agent="packet-learned-2").exit_code == 0
    for file in ("weights.npz", "curve.csv"):
        assert (broken / file).read_bytes() == (whole / file).read_bytes()
