import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, by_cost, cli, costs, python

import policies

PLUGIN = """
import numpy as np
from helpers import LEVEL
print("loading")
def act(observation): return np.full(9, LEVEL)
class Agent:
    def __init__(self, env): self.n = env.unwrapped.n
    def __call__(self, observation): return np.full(self.n**2, LEVEL)
class Model:
    def predict(self, observation): return np.full(9, LEVEL), None
model = Model()
"""


@pytest.mark.slow
def test_plugins_of_every_kind_find_their_own_neighbours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, level, helper in (
        ("a", 0.3, "helpers"),
        ("b", 0.2, "helpers"),
        ("c", 0.1, "policies"),
    ):
        Path(folder).mkdir()
        Path(folder, "mine.py").write_text(PLUGIN.replace("helpers", helper))
        Path(folder, f"{helper}.py").write_text(f"LEVEL = {level}")
    Path("policies.py").write_text(
        "import policies\nact = lambda o: [policies.names() and 0.3] * 9"
    )
    names = ["a/mine.py:act", "a/mine.py:Agent", "a/mine.py:model", "a/mine.py:Model"]
    names += ["policies.py:act", "b/mine.py:act", "c/mine.py:act"]
    result = cli(
        "benchmark", *names, "--episodes", 3, "--jobs", 2, "--max-episode-steps", 5, "--json"
    )
    levels = [0.3] * 5 + [0.2, 0.1]
    expected = policies.evaluate(
        [lambda _, x=x: np.full(9, x) for x in levels], 3, max_episode_steps=5
    )
    assert [entry["costs"] for entry in json.loads(result.stdout)["policies"].values()] == costs(
        expected
    )
    assert costs(policies.evaluate(["support:by_cost"], 1)) == costs(policies.evaluate(by_cost, 1))


@pytest.mark.slow
@pytest.mark.parametrize("statement", ["import helpers", "helpers = __import__('help' + 'ers')"])
def test_imports_inside_functions_find_their_own_neighbours(tmp_path, statement):
    for folder, level in (("a", 0.3), ("b", 0.1)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "helpers.py").write_text(f"LEVEL = {level}")
        (tmp_path / folder / "mine.py").write_text(
            f"def act(_):\n    {statement}\n    return [helpers.LEVEL] * 9"
        )
    named = [f"{tmp_path}/{folder}/mine.py:act" for folder in "ab"]
    named += [lambda _: [0.3] * 9, lambda _: [0.1] * 9]
    found = costs(policies.evaluate(named, 2, max_episode_steps=5))
    assert found[:2] == found[2:] and "helpers" not in sys.modules


def test_only_a_required_parameter_or_one_named_env_gets_the_environment():
    got = []

    class Optional:
        def __init__(self, reverse=False):
            got.append(reverse)

        def __call__(self, observation):
            return np.ones(9)

    class Named(Optional):
        def __init__(self, reverse=False, env=None):
            got.append((reverse, env.unwrapped.n))

    class Required(Optional):
        def __init__(self, switch, reverse=False):
            got.append(switch.unwrapped.n)

    class HandsOn(Required):
        def __init__(self, *arguments):
            super().__init__(*arguments)

    policies.evaluate([Optional, Named, Required, HandsOn], 1, max_episode_steps=1)
    assert got == [False, (False, 3), 3, 3]


@pytest.mark.slow
def test_torch_is_seeded_even_if_the_first_call_imports_it(tmp_path):
    (tmp_path / "late.py").write_text("def act(_):\n    import torch\n    return torch.rand(9)")
    name = f"{tmp_path}/late.py:act"
    command = ["benchmark", name, "--episodes", 1, "--max-episode-steps", 5, "--json"]
    importlib.import_module("torch")
    assert python(COMMAND, *command) == cli(*command).stdout


def test_torch_modules_are_scored_in_evaluation_mode():
    from torch import nn, no_grad, tensor

    layer = nn.Linear(28, 9)
    plain = nn.Sequential(layer, nn.Dropout(0.5), nn.Sigmoid())
    batched = nn.Sequential(nn.Flatten(), layer, nn.Sigmoid())

    def by_hand(observation):
        with no_grad():
            return layer(tensor(observation)).sigmoid().numpy()

    first, second, expected = costs(
        policies.evaluate([plain, batched, by_hand], 1, max_episode_steps=20)
    )
    assert first == expected == pytest.approx(second, rel=1e-6) and plain[1].training
    assert costs(policies.evaluate(plain, 1, max_episode_steps=20)) == [expected]
