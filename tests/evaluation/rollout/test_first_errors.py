"""What a newcomer passes first is played, or the fix is named."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import costs, make, play

import policies

SHORT = {"n": 2, "max_episode_steps": 5}
RATES = np.array([0.5, 0.25, 0.125, 0.75])  # exact in bfloat16
calls = 0


def notes(policy, **arguments):
    return " ".join(policies.evaluate(policy, 2, **SHORT | arguments).to_dict()["notes"])


def test_an_action_is_played_in_any_of_its_usual_forms():
    forms = [RATES[None], [RATES.tolist()], RATES.reshape(1, 2, 2), (RATES, None)]
    forms += [(RATES[None], None), tuple(RATES.reshape(2, 2))]
    forms += [torch.tensor(RATES, dtype=torch.bfloat16), (torch.tensor(RATES)[None], None)]
    report = policies.evaluate([lambda _, form=form: form for form in forms], 1, **SHORT)
    assert costs(report) == costs(policies.evaluate(lambda _: RATES, 1, **SHORT)) * len(forms)


def test_a_state_that_would_be_lost_is_refused():
    with pytest.warns(match="return the action alone, or pass the object"):
        policies.evaluate([lambda _: (RATES, np.zeros(8)), "cmu"], 1, **SHORT)


def test_a_wrapper_that_wants_a_batch_of_one_gets_it():
    def act(_):
        return RATES[None]

    space = gym.spaces.Box(-1, 1, (1, 4))
    act.wrap = partial(gym.wrappers.TransformAction, func=lambda a: a[0, :], action_space=space)
    wrapped, plain = costs(policies.evaluate([act, lambda _: RATES], 1, **SHORT))
    assert wrapped == plain


@pytest.mark.slow
def test_negative_rates_are_noted_unless_a_mode_is_given(tmp_path):
    def priorities(observation):
        return np.cos(observation[:4]) - 0.5

    first = notes(priorities, out=tmp_path)
    assert "asks for negative rates" in first and notes(priorities, out=tmp_path) == first
    assert "negative" not in notes(priorities, action_mode="rates")
    assert "negative" not in notes(lambda _: RATES - 0.125 - 1e-9)


def count():
    global calls
    calls += 1


def test_looking_for_them_leaves_no_trace_on_the_function():
    seen, random = [], np.random.default_rng(0)

    def act(observation, ticks=[0]):  # noqa: B006
        count()
        seen.append(ticks[0])
        ticks[0] += 1
        return random.uniform(-1, 1, 4)

    before = calls
    assert "asks for negative rates" in notes(act)
    assert seen == list(range(10)) and calls == before + 10
    assert random.random() == np.random.default_rng(0).random(41)[-1]


@pytest.mark.slow
def test_negative_rates_are_noted_from_workers_too():
    def act(observation):
        return np.full(4, -1.0)

    assert "asks for negative rates" in notes(act, jobs=2)


def test_a_network_for_the_shaped_observation_is_told_so():
    with pytest.warns(match="shows 14 numbers; if it was trained there, give shaped=True"):
        policies.evaluate([torch.nn.Linear(14, 4), "cmu"], 1, **SHORT)


def test_make_on_the_shaped_id_names_a_way_out_that_works():
    shaped, plain = gym.make("FluidSwitchShaped-v0", n=2), make(n=2, action_mode="rates")
    with pytest.raises(ValueError, match="play it on FluidSwitch-v0 in 'rates' mode"):
        policies.make("cmu", shaped)
    shaped.reset(seed=0)
    cost = play(plain, policies.make("cmu", plain))[0]
    assert shaped.unwrapped.instance.to_dict() == plain.unwrapped.instance.to_dict()
    report = policies.evaluate("cmu", 1, env="FluidSwitchShaped-v0", n=2)
    assert costs(report) == [[pytest.approx(cost)]]
