import threading

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_support import SWITCH, log1p, save, score, switch, train, true_costs, vector
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from fluidswitch_env import FluidSwitchVecEnv
from policies.loading.sb3 import from_model


def from_closure(env):
    def share(observation):
        return observation / np.float32(1 + env.unwrapped.queues.sum())

    return wrappers.TransformObservation(env, share, env.observation_space)


def as_dictionary(env):
    space = gym.spaces.Dict(all=env.observation_space)
    return wrappers.TransformObservation(env, lambda observation: {"all": observation}, space)


ENVIRONMENTS = {
    "log1p, normalised": lambda: VecNormalize(vector(log1p, 2, action_mode="priorities")),
    "rescaled actions": lambda: vector(lambda env: wrappers.RescaleAction(env, 0, 1)),
    "running statistics": lambda: vector(wrappers.NormalizeObservation),
    "closure": lambda: vector(lambda env: from_closure(wrappers.NormalizeReward(log1p(env)))),
    "normalised, stacked": lambda: VecFrameStack(VecNormalize(VecMonitor(vector())), 3),
    "stacked, normalised": lambda: VecNormalize(VecFrameStack(vector(), 2)),
    "rewards only": lambda: VecNormalize(vector(action_mode="matching"), norm_obs=False),
    "dictionary": lambda: VecFrameStack(VecNormalize(vector(as_dictionary)), 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_a_live_model_is_played_under_its_own_wrappers(name):
    policy = "MultiInputPolicy" if name == "dictionary" else "MlpPolicy"
    model = train(ENVIRONMENTS[name](), policy=policy)
    assert score(model) == (true_costs(model), "")


@pytest.mark.slow
def test_copied_wrappers_can_be_sent_to_workers():
    model = train(VecNormalize(vector(from_closure)))
    sent = cloudpickle.loads(cloudpickle.dumps(from_model(model, wrap_given=False)))
    assert score(sent)[0] == true_costs(model)


@pytest.mark.slow
def test_the_training_environment_is_left_as_it_was():
    model = train(VecNormalize(vector(wrappers.NormalizeObservation)))
    env = model.get_env()
    layer = env.venv.envs[0]

    def state():
        return layer.obs_rms.count, layer.update_running_mean, layer.unwrapped.time, env.training

    before = state()
    score(model)
    assert state() == before


def test_dqn_is_scored_live_and_refused_by_name_without_its_wrapper(tmp_path):
    class Permutations(gym.ActionWrapper):
        action_space = gym.spaces.Discrete(2)

        def action(self, action):
            return [action, 1 - action]

    model = train(vector(Permutations, action_mode="matching"), DQN)
    with pytest.raises(ValueError, match=r"as DQN does.*`wrap`"):
        score(save(model, tmp_path))
    assert score(model) == (true_costs(model), "")


def test_the_native_vector_environment_needs_no_declaration():
    env = VecNormalize(FluidSwitchVecEnv(2, action_mode="priorities", **SWITCH))
    model = train(env)
    plain = VecNormalize(vector(action_mode="priorities"))
    plain.obs_rms = env.obs_rms
    assert score(model) == (true_costs(model, plain), "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_wrappers_in_other_processes_must_be_declared():
    bare = train(SubprocVecEnv([switch], "fork"))
    wrapped = train(SubprocVecEnv([lambda: log1p(switch())], "fork"))
    try:
        assert score(bare) == (true_costs(bare, vector()), "")
        with pytest.raises(ValueError, match=r"TransformObservation in other processes.*wrap"):
            score(wrapped)
        wrapped.wrap = log1p
        assert score(wrapped) == (true_costs(wrapped, vector(log1p)), "")
    finally:
        bare.get_env().close()
        wrapped.get_env().close()
    costs, notes = score(bare)
    assert costs == true_costs(bare, vector()) and "was fed raw observations" in notes


@pytest.mark.slow
def test_an_unknown_vector_wrapper_must_be_declared():
    class Logarithms(VecEnvWrapper):
        def reset(self):
            return np.log1p(self.venv.reset())

        def step_wait(self):
            observations, *rest = self.venv.step_wait()
            return np.log1p(observations), *rest

    model = train(VecNormalize(Logarithms(vector())))
    with pytest.raises(ValueError, match=r"under Logarithms.*model\.wrap"):
        score(model)
    model.wrap = log1p
    assert score(model) == (true_costs(model), "")


def test_wrappers_that_cannot_be_copied_are_refused():
    def locked(env):
        env = log1p(env)
        env.lock = threading.Lock()
        return env

    with pytest.raises(ValueError, match=r"cannot be copied.*model\.wrap"):
        score(train(vector(locked)))
    with pytest.raises(ValueError, match="copies that have different wrappers"):
        score(train(DummyVecEnv([switch, lambda: log1p(switch())])))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_reloaded_model_needs_the_statistics_of_its_training(algorithm, tmp_path):
    model = train(VecNormalize(vector()), algorithm)
    path = save(model, tmp_path)
    (tmp_path / "mine.py").write_text(
        f"import stable_baselines3 as sb3\nmodel = sb3.{algorithm.__name__}.load({str(path)!r})"
    )
    for policy in (algorithm.load(path), f"{tmp_path}/mine.py:model"):
        with pytest.raises(ValueError, match="trained under VecNormalize, but has no"):
            score(policy)
    with pytest.raises(ValueError, match="a new VecNormalize"):
        score(algorithm.load(path, env=VecNormalize(vector())))
    restored = VecNormalize.load(tmp_path / "model_vecnormalize.pkl", vector())
    costs, notes = score(algorithm.load(path, env=restored))
    assert costs == true_costs(model) and "attached after its training" in notes


def test_a_model_reloaded_into_new_running_statistics_is_refused(tmp_path):
    path = save(train(vector(wrappers.NormalizeObservation)), tmp_path)
    with pytest.raises(ValueError, match="a new NormalizeObservation"):
        score(PPO.load(path, env=vector(wrappers.NormalizeObservation)))


@pytest.mark.slow
def test_predict_stands_for_its_model_and_a_bare_network_gets_a_note():
    model = train(VecNormalize(vector()))
    assert score(model.predict) == (true_costs(model), "")
    costs, notes = score(model.policy)
    assert costs == true_costs(model, vector())
    assert "was fed raw observations" in notes and "under VecNormalize" in notes


def test_a_predict_that_was_overridden_is_refused():
    class Own(PPO):
        def predict(self, observation, *arguments, **options):
            return super().predict(np.log1p(observation), *arguments, **options)

    with pytest.raises(ValueError, match="a `predict` of its own"):
        score(Own("MlpPolicy", vector()))


@pytest.mark.slow
def test_another_switch_than_that_of_training_gets_a_note():
    model = train(vector(dt=5.0, action_mode="priorities"))
    assert "trained with dt = 5 and is played with dt = 10" in score(model)[1]
    packets = train(DummyVecEnv([lambda: gym.make("PacketSwitch-v0", n=2)]))
    assert "trained on the packet switch and is played on the fluid one" in score(packets)[1]


@pytest.mark.slow
def test_a_vector_wrapper_that_changes_only_rewards_needs_no_declaration():
    class Smaller(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            observations, rewards, dones, infos = self.venv.step_wait()
            return observations, rewards / 1000, dones, infos

    model = train(Smaller(vector()))
    assert score(model)[0] == true_costs(model, vector())
