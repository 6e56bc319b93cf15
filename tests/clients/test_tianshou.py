import torch
from recipes import SEEDS, Costed, make_switch, scored
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic


def trained():
    torch.manual_seed(0)
    envs = DummyVectorEnv([make_switch] * 2)
    envs.seed(10**9)
    actor, critic = (Net(state_shape=50, hidden_sizes=[16]) for _ in range(2))
    policy = ProbabilisticActorPolicy(
        actor=ContinuousActorProbabilistic(preprocess_net=actor, action_shape=16, unbounded=True),
        dist_fn=lambda pair: torch.distributions.Independent(torch.distributions.Normal(*pair), 1),
        action_space=make_switch().action_space,
        deterministic_eval=True,
    )
    critic, optimiser = ContinuousCritic(preprocess_net=critic), AdamOptimizerFactory(lr=1e-2)
    algorithm = PPO(policy=policy, critic=critic, optim=optimiser, gamma=0.5)
    settings = OnPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(128, 2)),
        max_epochs=1,
        epoch_num_steps=256,
        collection_step_num_env_steps=128,
        show_progress=False,
    )
    algorithm.run_training(settings)
    return algorithm


def test_the_recipe_plays_as_tianshous_collector_does():
    algorithm, switch = trained(), Costed()
    found = scored("Tianshou", algorithm=algorithm)
    collector = Collector(algorithm, DummyVectorEnv([lambda: switch]))
    for seed in SEEDS:
        collector.reset(gym_reset_kwargs={"seed": seed})
        collector.collect(n_episode=1)
    assert found == [switch.costs[seed] for seed in SEEDS]
