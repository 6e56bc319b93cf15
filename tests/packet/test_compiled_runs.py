import numpy as np
import pytest

import policies
from fluidswitch_env import PacketSwitchEnv, State, best_rates
from policies.base import WrongMode, priorities_action

SCHEDULERS = [
    ("packet-max-weight", {}),
    ("packet-max-weight", {"weighted": False}),
    ("packet-cmu", {}),
    ("lpf", {}),
    ("lpf", {"weighted": True}),
    ("islip", {}),
    ("islip", {"iterations": 1}),
    ("pim", {}),
    ("pim", {"iterations": 2}),
    ("qps", {}),
    ("serena", {}),
    ("packet-learned", {}),
    ("packet-learned-2", {}),
    ("ocf", {}),
    ("ocf", {"ties": "random"}),
    ("packet-max-weight", {"ties": "random"}),
    ("packet-cmu", {"ties": "random"}),
    ("lpf", {"ties": "random"}),
    ("lpf", {"weighted": True, "ties": "random"}),
    ("packet-learned", {"ties": "random"}),
    ("packet-learned-2", {"ties": "random"}),
]


def built(name, options, **arguments):
    """In the mode that evaluation picks."""
    try:
        env = PacketSwitchEnv(**arguments)
        return env, policies.make(name, env, **options)
    except WrongMode as error:
        env = PacketSwitchEnv(action_mode=error.modes[0], **arguments)
        return env, policies.make(name, env, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), SCHEDULERS)
@pytest.mark.parametrize(("n", "backlog"), [(1, 3), (3, 0), (6, 2), (3, 2**25)])
def test_a_run_is_what_stepping_gives_however_it_is_split(name, options, n, backlog):
    if name == "ocf":
        backlog = min(backlog, 2**23)  # it refuses lengths that an observation rounds
    start = np.full((n, n), float(backlog))
    env, policy = built(name, options, initial_queues=start, load=0.95, arrivals="poisson")
    observation, _ = env.reset(seed=n)
    policy.reset(7)
    costs, queues = env.instance.costs.flatten(), start.flatten()
    expected, arrivals = np.zeros(3), []
    for _ in range(300):
        observation, *_, info = env.step(policy(observation))
        expected += costs @ queues, queues.sum(), info["rates"].sum()
        queues += (info["arrivals"] - info["rates"]).ravel()
        arrivals.append(info["arrivals"].ravel())
    for cuts in ([], [1, 1, 2, 150]):
        policy.reset(7)
        ours = start.flatten()
        parts = [policy.run(ours, costs, part) for part in np.split(np.array(arrivals), cuts)]
        cost, held, served = np.sum(parts, axis=0)
        assert ours.tolist() == queues.tolist() == env.queues.ravel().tolist()
        assert [held, served] == expected[1:].tolist()
        assert cost == pytest.approx(expected[0], rel=1e-12)


@pytest.mark.parametrize("mode", ["priorities", "matching"])
@pytest.mark.parametrize("name", ["packet-max-weight", "packet-cmu"])
@pytest.mark.parametrize("n", [2, 5, 12])
def test_heaviest_matchings_and_their_ties_are_the_transport_solvers(name, mode, n):
    costs = np.random.default_rng(n).choice([0, 0.1, 0.2, 0.3, 1], (n, n))
    env = PacketSwitchEnv(action_mode=mode, costs=costs, initial_queues=np.zeros((n, n)))
    policy, (observation, _) = policies.make(name, env), env.reset(seed=0)
    for _ in range(400):
        state = State.from_observation(observation)
        weights = state.costs * (1 if name == "packet-cmu" else state.queues)
        if mode == "priorities":
            weights = 1 + priorities_action(weights).astype(float).reshape(n, n)
        observation, *_, info = env.step(policy(observation))
        assert info["rates"].tolist() == best_rates(weights, state.queues > 0).tolist()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((np.zeros(9), np.ones(4), np.zeros((5, 4))), r"queues: .* shape \(4,\) for n = 2"),
        ((np.zeros(4, int), np.ones(4), np.zeros((5, 4))), "queues: expected float64"),
        ((np.zeros(4), np.ones((2, 2)), np.zeros((5, 4))), "costs: "),
        ((np.zeros(4), np.ones(4), np.zeros((5, 3))), "arrivals: "),
    ],
)
def test_a_run_refuses_arrays_that_do_not_fit(arrays, message):
    with pytest.raises(ValueError, match=message):
        policies.make("islip", PacketSwitchEnv(n=2)).run(*arrays)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1])
@pytest.mark.parametrize(("place", "name"), [(1, "queues"), (9, "costs")])
def test_an_impossible_observation_is_refused(value, place, name):
    env = PacketSwitchEnv(n=2)
    observation, _ = env.reset(seed=0)
    observation[place] = value
    with pytest.raises(ValueError, match=f"{name}: expected finite numbers, none negative"):
        policies.make("packet-max-weight", env)(observation)


@pytest.mark.parametrize("name", ["islip", "serena", "ocf"])
def test_each_copy_in_a_batch_has_its_own_memory(name):
    pairs = [built(name, {}, initial_queues=np.ones((3, 3))) for _ in range(3)]
    _, batched = pairs.pop()
    observations = [env.reset(seed=seed)[0] for seed, (env, _) in enumerate(pairs)]
    for _ in range(100):
        for k, action in enumerate(batched(np.array(observations))):
            env, alone = pairs[k]
            assert action.tolist() == alone(observations[k]).tolist()
            observations[k] = env.step(action)[0]
