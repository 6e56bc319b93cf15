import sys
from dataclasses import replace

import numpy as np
import pytest
from support import cli

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.training import recipes
from policies.training.evolution import EvolutionTrainer, draw_episode
from policies.training.packet_checkpoints import PacketCheckpoints

RECIPE = recipes.RECIPES["packet-learned"]
SMALL = replace(RECIPE, lessons=(recipes.PacketTask(12, 500, (3, 4), ("uniform",)),))


def train(folder, *options):
    options = ("--steps", 12, "--validation-episodes", 10, *options)
    return cli("train", "packet-learned", "--out", folder, *options)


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
