"""TorchScript and ONNX files, against the model that they were exported from."""

import json
from pathlib import Path

import pytest
from recipes import CODE, SEEDS, SWITCH, looped, make_switch, scored
from stable_baselines3 import PPO
from support import cli
from torch import nn


@pytest.mark.parametrize("form", ["TorchScript", "ONNX"])
def test_the_recipe_plays_as_the_model_does_here_and_in_workers(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = PPO("MlpPolicy", make_switch(), 1e-2, n_steps=64, n_epochs=2, seed=10**9).learn(128)
    layers = model.policy.mlp_extractor.policy_net, model.policy.action_net
    truth = looped(lambda seen: model.predict(seen, deterministic=True)[0])
    assert scored(form, actor=nn.Sequential(*layers, nn.Hardtanh())) == truth

    Path("my_agent.py").write_text("\n".join(CODE[form][-1].splitlines()[:-1]))
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in SWITCH.items()]
    result = cli(
        "benchmark", "my_agent.py:act", *flags, "--episodes", len(SEEDS), "--jobs=2", "--json"
    )
    (entry,) = json.loads(result.stdout)["policies"].values()
    assert entry["costs"] == pytest.approx(truth, rel=1e-6)
