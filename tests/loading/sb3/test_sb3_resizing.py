"""An `EquivariantPolicy` model is scored at another n, or refused with what ties it to its own."""

import copy
import tarfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_support import SEEDS, SWITCH, log1p, save, score, train, true_costs, vector
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import policies
from fluidswitch_env import PacketSwitchVecEnv
from policies import EquivariantPolicy
from policies.loading.sb3 import from_model

pytestmark = pytest.mark.slow
COMPAT = Path(__file__).parents[2] / "compat"
CLOCK = {"discount_rate": SWITCH["discount_rate"]}
BRIEF = {"n": 4, "max_episode_steps": 5}  # at n = 2, unlike networks often cost the same


def plain(n, wrap=None, **arguments):
    return vector(wrap, **{"n": n, "action_mode": "priorities"} | arguments)


def shaped(n):
    return DummyVecEnv([lambda: gym.make("FluidSwitchShaped-v0", **SWITCH | {"n": n})])


def untrained(env, policy=EquivariantPolicy, use_sde=False, **options):
    options = CLOCK | {"pretrained": True} | options
    return PPO(policy, env, n_steps=8, batch_size=8, use_sde=use_sde, policy_kwargs=options)


def trained(env, algorithm=PPO):
    options = CLOCK | {"pretrained": True}
    return train(env, algorithm, policy=EquivariantPolicy, policy_kwargs=options)


def by_hand(model, env, **options):
    """A new model of the environment's size, with the same actor."""
    fresh = untrained(env, pretrained=False, **options)
    fresh.policy.mlp_extractor.actor.load_state_dict(model.policy.mlp_extractor.actor.state_dict())
    return fresh


def costs(policy, **arguments):
    return score(policy, **BRIEF | arguments)[0]


def close(values):
    return pytest.approx(values, rel=1e-6)


@pytest.fixture(scope="module")
def model():
    return trained(plain(3))


@pytest.mark.parametrize(("make", "algorithm", "n"), [(plain, A2C, 4), (shaped, PPO, 3)])
def test_it_costs_what_its_weights_cost_in_a_plain_loop(make, algorithm, n, tmp_path):
    model = trained(make(7 - n), algorithm)
    expected = true_costs(by_hand(model, plain(n)))
    for policy in (model, save(model, tmp_path)):
        found, notes = score(policy, n=n)
        assert found == expected
        assert f"was trained at n = {7 - n} and is played at n = {n}." in notes


def test_the_live_model_is_unchanged_and_scores_as_before_at_its_own_n(model):
    model.policy.set_training_mode(True)
    weights, spaces = copy.deepcopy(model.policy.state_dict()), model.policy.observation_space
    expected, state = costs(by_hand(model, plain(4))), torch.get_rng_state()
    assert costs(model) == close(expected)
    assert model.policy.training and model.policy.observation_space is spaces
    assert torch.equal(state, torch.get_rng_state())
    torch.testing.assert_close(model.policy.state_dict(), weights, rtol=0, atol=0)
    found, notes = score(model, n=3)
    assert found == true_costs(model) and "is played at" not in notes


def test_a_live_model_keeps_the_rates_mode_of_its_training():
    model = untrained(plain(3, action_mode="rates"))
    assert costs(model) == close(costs(by_hand(model, plain(4, action_mode="rates"))))
    assert costs(model) != close(costs(by_hand(model, plain(4))))


def test_it_runs_on_the_packet_switch_itself_and_tracked(model, tmp_path):
    def packet_costs(policy):
        settings = {"env": "PacketSwitch-v0", "n": 4, "scale": 2, "horizon": 40, "progress": False}
        report = policies.evaluate({"mine": policy}, len(SEEDS), **settings).to_dict()
        return report["policies"]["mine"]["costs"]

    model.save(tmp_path / "model.zip")
    by_hand(model, plain(4)).save(tmp_path / "fresh.zip")
    for prefix in ("", "packet:"):
        found, expected = (packet_costs(f"{prefix}{tmp_path}/{x}.zip") for x in ("model", "fresh"))
        assert found == close(expected)
    model = untrained(PacketSwitchVecEnv(1, n=3, action_mode="priorities"))
    assert packet_costs(model) == close(packet_costs(by_hand(model, plain(4))))


def test_a_folder_resumes_and_refuses_other_weights(model, tmp_path):
    settings = SWITCH | BRIEF | {"progress": False, "out": tmp_path}
    policies.evaluate({"mine": model}, 1, **settings)
    assert costs(model, out=tmp_path) == costs(model)
    with pytest.raises(ValueError, match="holds another policy"):
        costs(untrained(plain(3), pretrained=False), out=tmp_path)


@pytest.mark.parametrize("release", [1, 3])
def test_zips_of_earlier_releases_run_at_another_n(release, tmp_path):
    path = COMPAT / "release1" / "equivariant.zip"
    if release == 3:
        path = tmp_path / "model.zip"
        with tarfile.open(COMPAT / "release3" / "stored.tar.xz") as files:
            path.write_bytes(files.extractfile("models/equivariant.zip").read())
    schedules = {"lr_schedule": lambda _: 0.0, "clip_range": lambda _: 0.2}
    old = PPO.load(path, custom_objects=schedules)
    found, notes = score(path, **BRIEF)
    assert found == close(costs(by_hand(old, plain(4), **old.policy.clock)))
    assert "is played at n = 4" in notes


def test_an_mlp_is_refused_and_told_of_the_equivariant_policy():
    with pytest.raises(ValueError, match=r"trained for, 2, or train with .*EquivariantPolicy"):
        costs(COMPAT / "release2" / "shaped.zip")


@pytest.mark.parametrize("n", [1, 2, 9])
def test_its_actions_are_those_of_a_new_model_with_its_weights(model, n):
    env = plain(n)
    observation = env.reset()[0]
    expected = by_hand(model, env).predict(observation, deterministic=True)[0]
    action = from_model(model, wrap_given=False).sized_for(env.envs[0])(observation)
    np.testing.assert_array_equal(action, expected, strict=True)


def sampling(model):
    return partial(model.predict, deterministic=False)


def test_it_samples_only_with_one_log_std_for_all_queues(model):
    with pytest.raises(ValueError, match=r"cannot run at n = 4: .*`log_std` for each.*fill_"):
        costs(sampling(model))
    even = untrained(plain(3))
    even.policy.log_std.data.fill_(-1)
    found = costs(sampling(even))
    assert found == close(costs(sampling(by_hand(even, plain(4), log_std_init=-1))))
    assert found != close(costs(even))


def test_a_gsde_model_acts_by_its_squashed_mean_and_does_not_sample():
    options = {"use_sde": True, "squash_output": True}
    model = untrained(plain(3), **options)
    assert costs(model) == close(costs(by_hand(model, plain(4), **options)))
    with pytest.raises(ValueError, match=r"gSDE noise.*drop deterministic=False"):
        costs(sampling(model))


def test_it_keeps_its_dt_and_discount_rate_and_a_note_says_so():
    clock = {"dt": 3.0, "discount_rate": 0.01}
    model = untrained(shaped(3), **clock)
    found, notes = score(model, **BRIEF)
    assert found == close(costs(by_hand(model, shaped(4), **clock)))
    assert "with dt = 3, but the switch has 10" in notes
    assert "with discount_rate = 0.01, but the switch has 0.03" in notes


@pytest.mark.parametrize("wrapper", [VecNormalize, partial(VecFrameStack, n_stack=2)])
def test_vector_wrappers_that_change_observations_are_refused(wrapper):
    with pytest.raises(ValueError, match=r"cannot run at n = 4: its Vec\w+ is made for that n"):
        costs(untrained(wrapper(plain(3))))


def test_normalised_rewards_do_not_matter(tmp_path):
    model = trained(VecNormalize(plain(3), norm_obs=False))
    expected = close(costs(by_hand(model, plain(4))))
    assert costs(model) == expected and costs(save(model, tmp_path)) == expected


def halved(env):
    return gym.wrappers.TransformAction(env, lambda action: action / 2, None)


def both(env):
    return gym.wrappers.RescaleAction(log1p(env), np.float32(0), np.float32(1))


@pytest.mark.parametrize("wrap", [log1p, halved, both])
def test_wrappers_are_built_anew_from_wrap_and_never_copied(wrap):
    model = untrained(plain(3, wrap))
    with pytest.raises(ValueError, match=r"wrappers were made for that n; set model\.wrap"):
        costs(model)
    model.wrap = wrap
    assert costs(model) == close(costs(by_hand(model, plain(4, wrap))))


def test_a_zip_that_lacks_its_wrap_is_refused_at_another_n_too(tmp_path):
    path = save(trained(plain(3, log1p)), tmp_path)
    for n in (2, 4):
        with pytest.raises(ValueError, match="log1p of the arrival rates"):
            costs(path, n=n)


class WithLayer(EquivariantPolicy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.action_net = torch.nn.Linear(9, 9)


class WithMethod(EquivariantPolicy):
    def _predict(self, observation, deterministic=False):
        return super()._predict(observation, deterministic) * 3 / self.action_space.shape[0] ** 0.5


class WithHook(EquivariantPolicy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.action_net.register_forward_hook(lambda layer, given, mean: mean.flip(1))


class WithCritic(EquivariantPolicy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.baseline = torch.nn.Linear(self.features_dim, 1)

    def predict_values(self, obs):
        return self.baseline(obs)


class Extractor(FlattenExtractor):
    pass


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"policy": WithLayer}, "its own `action_net`"),
        ({"policy": WithMethod}, "its own `_predict`"),
        ({"policy": WithHook}, "a hook"),
        ({"features_extractor_class": Extractor}, "its own features extractor"),
    ],
)
def test_a_changed_actor_is_refused(options, cause):
    with pytest.raises(ValueError, match=f"cannot run at n = 4: {cause}.*build the model at"):
        costs(untrained(plain(3), **options))


def test_a_subclass_may_tie_its_critic_to_n():
    model = untrained(plain(3), WithCritic)
    assert costs(model) == close(costs(by_hand(model, plain(4))))


def test_a_wrap_that_pads_to_the_trained_n_is_not_resized():
    def pad(env):
        def grow(observation):
            parts = np.pad(observation[:-1].reshape(3, 2, 2), ((0, 0), (0, 1), (0, 1)))
            return np.append(parts, observation[-1])

        large = plain(3)
        env = gym.wrappers.TransformObservation(env, grow, large.observation_space)
        return gym.wrappers.TransformAction(env, lambda a: a[[0, 1, 3, 4]], large.action_space)

    model = untrained(plain(3))
    model.wrap = pad
    found, notes = score(model)
    assert found == true_costs(model, plain(2, pad)) and "is played at" not in notes
