"""Models whose strength is in their sampling."""

from functools import partial

import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from sb3_support import SWITCH, save, switch, train, vector
from support import costs, play

import policies
from policies.evaluation.rollout.guards import own_seed


def constant(bias, **arguments):
    """A model whose mean action, or whose logits, are the same in every state."""
    model = sb3.PPO("MlpPolicy", vector(**arguments), seed=0, device="cpu")
    model.policy.action_net.weight.data[:] = 0
    model.policy.action_net.bias.data[:] = torch.tensor(bias)
    return model


def notes(policy):
    return " ".join(policies.evaluate(policy, 1, **SWITCH).to_dict()["notes"])


@pytest.mark.slow
def test_a_note_says_when_sampling_may_matter():
    idle = constant(0.0)
    assert "which cost less in two short trials" in notes(idle)
    assert "To sample" not in notes(partial(idle.predict, deterministic=False))
    assert "To sample" not in notes(constant(1.0))
    assert "seldom draws" in notes(constant(0.0, action_mode="matching"))
    assert "To sample" not in notes(constant([20.0, 0, 0, 0, 20, 0], action_mode="matching"))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.SAC])
@pytest.mark.parametrize("use_sde", [False, True])
def test_sampled_play_is_that_of_a_plain_loop(algorithm, use_sde, tmp_path):
    model, truth = train(vector(), algorithm, use_sde=use_sde), []
    for seed in range(2):
        torch.manual_seed(own_seed(seed))
        if use_sde:
            model.policy.reset_noise()
        truth.append(play(switch(), lambda seen: model.predict(seen)[0], seed)[0])
    named = [partial(model.predict, deterministic=False)]
    named += [f"{save(model, tmp_path)},deterministic=False", model]
    live, saved, mean = costs(policies.evaluate(named, 2, **SWITCH))
    assert live == saved == pytest.approx(truth, rel=1e-5) and mean != live


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*plays differently")
def test_sampled_play_does_not_depend_on_jobs_and_is_a_policy_of_its_own(tmp_path):
    model = train(vector(), use_sde=True, sde_sample_freq=4)
    path = save(model, tmp_path)
    named = {"live": partial(model.predict, deterministic=False)}
    named["zip"] = f"{path},deterministic=False"
    one = costs(policies.evaluate(named, 3, out=tmp_path / "out", **SWITCH))
    assert one == costs(policies.evaluate(named, 3, jobs=2, **SWITCH)) and one[0] == one[1]
    with pytest.raises(ValueError, match="zip"):
        policies.evaluate({"zip": path}, 3, out=tmp_path / "out", **SWITCH)


def test_the_option_reaches_any_predict_that_takes_it(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n"
        "    def predict(self, seen, deterministic): return [0.1 if deterministic else 0.4] * 4\n"
        "def act(seen): return [0.4] * 4\n"
    )
    name = f"{tmp_path}/mine.py"
    report = policies.evaluate([f"{name}:Mine,deterministic=False", f"{name}:act"], 1, **SWITCH)
    assert np.array_equal(*costs(report))
    with pytest.raises(ValueError, match="drop that option"):
        policies.evaluate(f"{name}:act,deterministic=False", 1, **SWITCH)
    with pytest.raises(ValueError, match="write deterministic=True or deterministic=False"):
        policies.evaluate(f"{name}:Mine,deterministic=no", 1, **SWITCH)


def test_a_model_that_cannot_sample_is_refused():
    model = sb3.TD3("MlpPolicy", vector(), buffer_size=1, policy_kwargs={"net_arch": [4]})
    with pytest.raises(ValueError, match="no distribution of actions to sample"):
        policies.evaluate(partial(model.predict, deterministic=False), 1, **SWITCH)
