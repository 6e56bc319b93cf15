import gymnasium as gym
import pytest

import policies
from policies.evaluation.suites import SUITES, stored_optima


@pytest.mark.parametrize("suite", SUITES)
def test_they_make_single_and_vector_environments_of_the_same_instances(suite):
    name, arguments = SUITES[suite]["env"], policies.suite_arguments(suite)
    observation = gym.make(name, **arguments).reset(seed=0)[0]
    assert (gym.make_vec(name, 1, **arguments).reset(seed=0)[0] == observation).all()


@pytest.mark.parametrize(
    ("suite", "rule"),
    [("bottleneck-v1", "algorithm4-fast"), ("packet-heavy-v1", "packet-max-weight")],
)
def test_a_plain_loop_costs_what_the_suite_ships(suite, rule):
    env = gym.make(SUITES[suite]["env"], **policies.suite_arguments(suite))
    policy, (observation, _) = policies.make(rule, env), env.reset(seed=1)
    cost, done = 0.0, False
    while not done:
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        cost, done = cost - reward, terminated or truncated
    assert cost == pytest.approx(stored_optima(suite)[1].algorithm4, rel=1e-6)


def test_editing_them_leaves_the_suite_and_a_wrong_name_lists_the_others():
    policies.suite_arguments("packet-delay-v1")["costs"][0][0] = 5
    assert policies.suite_arguments("packet-delay-v1")["costs"][0][0] == 1
    with pytest.raises(ValueError, match="choose one of paper-v1"):
        policies.suite_arguments("paper")
