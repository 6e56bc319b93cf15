import runpy

import pytest
from support import EXAMPLES, cli, python

import policies


@pytest.mark.slow
def test_every_example_runs(tmp_path):
    expected = {
        "quickstart.py": "Algorithm 4 costs",
        "evaluate.py": "above the optimum",
        "train_ppo.py": "\nppo ",
        "train_packets.py": "of max-weight's",
    }
    brief = {"train_ppo.py": ["512", "16"], "train_packets.py": ["512", "1"]}
    others = {
        "my_policy.py",
        "look_ahead.py",
        "minari_dataset.py",
        "train_pathwise.py",
    }  # run below, and in tests/clients
    assert {path.name for path in EXAMPLES.glob("*.py")} == {*expected, *others}
    for name, text in expected.items():
        assert text in python(EXAMPLES / name, *brief.get(name, []), cwd=tmp_path)
    assert (tmp_path / "ppo_bottleneck.zip").exists()
    assert (
        "my_policy.py:act "
        in cli("benchmark", f"{EXAMPLES}/my_policy.py:act", "--episodes", 1).stdout
    )


@pytest.mark.slow
def test_looking_ahead_beats_the_rule_that_it_starts_from():
    players = {
        "ahead": f"{EXAMPLES}/look_ahead.py:LookAhead",
        "rule": f"{EXAMPLES}/my_policy.py:act",
    }
    report = policies.evaluate(players, episodes=3, **policies.suite_arguments("bottleneck-v1"))
    ahead, rule = (sum(report.to_dict()["policies"][name]["costs"]) for name in players)
    assert ahead < rule


@pytest.mark.slow
def test_a_short_pathwise_training_halves_the_gap_of_algorithm4():
    example = runpy.run_path(str(EXAMPLES / "train_pathwise.py"))
    players = {"mlp": example["train"](example["Settings"](60)), "greedy": "algorithm4-fast"}
    report = policies.evaluate(players, episodes=30, **example["SWITCH"]).to_dict()["policies"]
    assert report["mlp"]["gap_to_optimum"]["mean"] < report["greedy"]["gap_to_optimum"]["mean"] / 2
