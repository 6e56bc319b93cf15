import re

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import ROOT, python

import policies
from fluidswitch_env import (
    Branches,
    DifferentiableSwitch,
    FluidSwitchEnv,
    Instance,
    differentiable_project,
)

OWN = [
    Instance([[0.2, 0], [0.1, 0.3]], [[1, 2], [3, 1]], queues, 0.05)
    for queues in ([[3, 0], [1, 2]], [[0, 0], [0, 0]], [[9, 5], [0, 1]])
]
SETTINGS = [
    {"n": 2, "dt": 30},
    {"n": 3, "discount_rate": 0.02, "max_episode_steps": 5},
    {"n": 3, "discount_rate": 0.02, "discount_in_reward": False},
    {"instances": OWN, "dt": 2},
    policies.suite_arguments("bottleneck-v1"),
]


def draw(switch, steps=12):
    return np.random.default_rng(0).normal(0.5, 0.6, (steps, switch.num_envs, switch.n**2))


def ordinary_rewards(arguments, seed, actions):
    env, rewards = gym.make("FluidSwitch-v0", **arguments), np.zeros(len(actions))
    env.reset(seed=seed)
    for t, action in enumerate(actions):
        _, rewards[t], terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            break
    return rewards


@pytest.mark.parametrize("smoothing", [0, 0.5])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("arguments", SETTINGS)
def test_episodes_are_those_of_the_ordinary_environment(arguments, dtype, smoothing):
    switch = DifferentiableSwitch(3, smoothing, dtype=dtype, **arguments)
    actions = torch.tensor(draw(switch), dtype=dtype)
    first, _ = switch.reset(seed=7)
    steps = [switch.step(action) for action in actions]
    for k in range(3):
        env, ended = gym.make("FluidSwitch-v0", **arguments), False
        assert first[k].float().tolist() == env.reset(seed=7 + k)[0].tolist()
        for action, (observations, rewards, *flags, info) in zip(actions, steps, strict=True):
            if ended:
                reward, served = 0, {"rates": np.zeros((switch.n, switch.n))}
            else:
                observation, reward, *ends, served = env.step(action[k].numpy())
                ended = any(ends)
            assert observations.dtype == first.dtype == dtype
            assert observations[k].float().tolist() == observation.tolist()
            assert rewards[k] == reward and [flag[k] for flag in flags] == ends
            assert info["rates"][k].tolist() == served["rates"].tolist()


@pytest.mark.parametrize("arguments", SETTINGS)
def test_gradients_agree_with_differences_of_the_ordinary_environment(arguments):
    switch = DifferentiableSwitch(3, **arguments)
    values = draw(switch)
    actions = torch.tensor(values, requires_grad=True)
    switch.reset(seed=7)
    sum(switch.step(action)[1].sum() for action in actions).backward()
    assert actions.grad.any()
    for k, move in enumerate(np.random.default_rng(1).normal(size=(3, *values[:, 0].shape))):
        points = (values[:, k] + step * move for step in (1e-6, -1e-6))
        ahead, behind = (ordinary_rewards(arguments, 7 + k, point).sum() for point in points)
        found = (actions.grad[:, k].numpy() * move).sum()
        assert found == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-5)


def test_gradcheck_of_every_output_with_feedback_and_steps_that_lengthen():
    switch = DifferentiableSwitch(3, dtype=torch.float64, instances=OWN, max_episode_steps=3)

    def roll_out(biases):
        observations, outputs = switch.reset(seed=0)[0], []
        for t, bias in enumerate(biases):
            actions = (bias + 0.05 * observations[:, :4]).reshape(3, 2, 2)
            observations, rewards, _, _, info = switch.step(actions, dt=2.0 * 1.5**t)
            outputs += [observations.flatten(), rewards, info["rates"].flatten()]
        return torch.cat(outputs)

    biases = torch.tensor(draw(switch, 4), requires_grad=True)
    assert torch.autograd.gradcheck(roll_out, [biases], fast_mode=True)


def test_steps_of_other_lengths_are_those_of_branches():
    switch, env = DifferentiableSwitch(1, n=3), FluidSwitchEnv(n=3)
    switch.reset(seed=3), env.reset(seed=3)
    branches = Branches.of(env)
    for action, dt in zip(draw(switch, 4), [1, None, 25.0, 3], strict=True):
        assert switch.step(torch.tensor(action), dt=dt)[1] == branches.step(action, dt=dt)[1][0]


def test_detach_cuts_the_graph_and_keeps_the_state():
    switch = DifferentiableSwitch(2, n=2)
    first, second = (torch.full((2, 4), 0.1, requires_grad=True) for _ in range(2))
    switch.reset(seed=0)
    observations = switch.step(first)[0]
    cut = switch.detach()
    assert torch.equal(cut, observations) and not cut.requires_grad
    switch.step(second)[1].sum().backward()
    assert first.grad is None and second.grad.all()


def test_an_ended_episode_ignores_its_actions():
    switch = DifferentiableSwitch(2, n=2, max_episode_steps=1)
    switch.reset(seed=0)
    switch.step(torch.ones(2, 4))
    actions = torch.full((2, 4), torch.nan, requires_grad=True)
    switch.step(actions)[1].sum().backward()
    assert not actions.grad.any()


@pytest.mark.parametrize("smoothing", [0, 0.3])
@pytest.mark.parametrize("request_", [0.0, 0.5, 1.0, 1e30])
def test_empty_queues_ties_and_full_ports_give_finite_gradients(request_, smoothing):
    switch = DifferentiableSwitch(3, smoothing, instances=OWN, dt=1)
    actions = torch.full((15, 3, 4), request_, requires_grad=True)
    switch.reset(seed=0)
    sum(switch.step(action)[1].sum() for action in actions).backward()
    assert actions.grad.isfinite().all()


def test_smoothing_frees_requests_that_are_stuck_at_the_wrong_matching():
    instance = Instance(np.zeros((2, 2)), [[1, 5], [5, 1]], np.full((2, 2), 20), 0)

    def served_after_training(smoothing):
        switch = DifferentiableSwitch(1, smoothing, instance=instance, dt=1)
        actions = torch.tensor([[2.0, -1, -1, 2]], requires_grad=True)
        for _ in range(12):
            switch.reset()
            _, rewards, _, _, info = switch.step(actions)
            actions = actions + 0.3 * torch.autograd.grad(rewards, actions)[0].sign()
        return info["rates"][0].detach().numpy()

    np.testing.assert_allclose(served_after_training(0), np.eye(2), atol=1e-9)
    np.testing.assert_allclose(served_after_training(0.3), 1 - np.eye(2), atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action_mode": "priorities"}, "action_mode: only 'rates' is differentiable"),
        ({"autoreset_mode": "SameStep"}, "autoreset_mode: .* never resets"),
        ({"dtype": torch.float16}, "dtype: expected torch.float32 or"),
        ({"smoothing": np.nan}, "smoothing: expected a number"),
        ({"count": 0}, "count: expected a whole number"),
        ({"lod": 0.5}, "lod: DifferentiableSwitch does not take it; it takes .* n, load,"),
        ({"suite": "bottleneck-v1"}, "suite: .*suite_arguments"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DifferentiableSwitch(**{"count": 2} | arguments)


@pytest.mark.parametrize(
    ("actions", "dt", "message"),
    [
        (torch.ones(2, 4, device="meta"), None, "actions: is on the device meta"),
        (torch.full((2, 4), torch.nan), None, r"action: entry \[0, 0\] is nan"),
        (torch.ones(4), None, r"expected shape \(2, 4\)"),
        (np.ones((2, 4)), None, "actions: expected a torch tensor"),
        (torch.ones(2, 4), 0, "dt: expected a number"),
    ],
)
def test_a_bad_step_is_named_and_moves_nothing(actions, dt, message):
    switch = DifferentiableSwitch(2, n=2)
    observations, _ = switch.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match=message):
        switch.step(actions, dt=dt)
    assert torch.equal(switch.detach(), observations)


@pytest.mark.parametrize("derivative", ["hvp", "jvp"])
def test_a_derivative_of_the_backward_pass_is_refused_and_not_zero(derivative):
    switch = DifferentiableSwitch(1, n=2)
    switch.reset(seed=0)
    for function in (
        lambda actions: switch.step(actions)[1].square().sum(),
        lambda actions: differentiable_project(actions.view(2, 2), torch.ones(2, 2)).square().sum(),
    ):
        with pytest.raises(RuntimeError, match=r"create_graph: .* first derivatives"):
            getattr(torch.autograd.functional, derivative)(function, *torch.full((2, 1, 4), 0.1))


def test_it_must_be_reset_first_and_as_a_whole():
    switch = DifferentiableSwitch(2, n=2)
    for call in (switch.detach, lambda: switch.step(torch.ones(2, 4))):
        with pytest.raises(gym.error.ResetNeeded):
            call()
    with pytest.raises(ValueError, match="resets all episodes together"):
        switch.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.slow
def test_torch_is_needed_only_on_first_use():
    program = """
import sys
from fluidswitch_env import *
assert "torch" not in sys.modules
sys.modules["torch"] = None
try:
    from fluidswitch_env import DifferentiableSwitch
except ModuleNotFoundError as error:
    print(error)
"""
    assert "DifferentiableSwitch needs torch" in python("-c", program)


@pytest.mark.slow
def test_the_guides_policy_beats_algorithm4_and_its_projection_prints_what_it_says(capsys):
    page = (ROOT / "docs" / "guides" / "gradients.md").read_text()
    training, projecting = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(training, {})
    gaps = dict(re.findall(r"^(mine|greedy) +\S+ +([\d.]+)%", capsys.readouterr().out, re.M))
    assert float(gaps["mine"]) < float(gaps["greedy"]) / 2
    exec(projecting, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"\)  # (.*)", projecting)
