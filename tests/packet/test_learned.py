"""What both learned packet schedulers must do, and the network of `packet-learned`."""

import json
import pickle
import shutil
from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from support import DATA, PAPER

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.learned import agents, layered_network, packet_network
from policies.learned.packet_agent import PacketAgent
from policies.packet.compiled import runs_as_it_steps

NETWORKS = {"packet-learned": packet_network.NETWORK, "packet-learned-2": layered_network.NETWORK}
SHAPES = {
    "packet-learned": (2, 4, packet_network.ROW),
    "packet-learned-2": (3, layered_network.SIZE),
}
both = pytest.mark.parametrize("name", NETWORKS)


def saved(folder, tables, name="packet-learned"):
    agents.save_agent(folder, {"network": NETWORKS[name], "n": None}, {"tables": tables})
    return folder


def wild(folder, seed, name):
    return saved(folder, 3 * np.random.default_rng(seed).standard_normal(SHAPES[name]), name)


def served(queues, costs, rates, folder):
    env = PacketSwitchEnv(initial_queues=queues, costs=costs, arrival_rates=rates)
    return env.step(PacketAgent(env, folder)(env.reset(seed=0)[0]))[-1]["rates"]


def drawn(seed, n, longest=6):
    random = np.random.default_rng(seed)
    queues = random.integers(0, longest, (n, n)) * (random.random((n, n)) < 0.7)
    return queues.astype(float), random.random((n, n)), 0.95 * random.random((n, n)) / n


def port_backlogs(queues):
    return np.concatenate([queues.sum(axis=1), queues.sum(axis=0)])


def slow_weight(table, queues, costs, rates, i, j):
    """A queue's weight, from the features' definitions."""
    n, c, q = len(queues), costs[i, j], queues[i, j]
    mean, changing, fixed, shared, cheapest = np.average(costs, weights=rates), [], [], [], 0

    def contrast(a, b):
        return (a - b) / (a + b)

    for port in (np.s_[i, :], np.s_[:, j]):
        qs, cs, ls = queues[port], costs[port], rates[port]
        backlog, ahead = qs.sum(), np.minimum(cs, c) @ qs
        shares = [q / backlog, ahead / c / backlog, ahead / (cs @ qs), backlog / (backlog + 6)]
        shares += [1 / (qs > 0).sum(), backlog / port_backlogs(queues).max()]
        changing.append(np.append(2 * np.array(shares) - 1, 2 * backlog / (backlog + 100)))
        by_load = [contrast(0.15, 1 - ls.sum()), ls @ contrast(cs, c)]
        by_cost = [2 * contrast(ls @ cs / ls.sum(), mean), contrast(2 * cs.min(), mean)]
        fixed.append(np.array([*by_load, *by_cost, 2 * rates[i, j] / ls.sum() - 1]))
        shared.append(ahead)
        cheapest += cs.min()
    own, weight = [contrast(c, mean), contrast(c, cheapest), 4 / n - 1, rates[i, j] ** 0.5], 0
    for a, b in ((0, 1), (1, 0)):
        inputs = [2 / q - 1, *changing[a] + changing[b], 2 * contrast(shared[a], shared[b])]
        inputs += [*changing[a] - changing[b], *own]
        inputs += [*np.column_stack([fixed[a] + fixed[b], fixed[a] - fixed[b]]).ravel(), 1]
        units = table[:, :-1] @ inputs
        score = table[:, -1] @ np.append(units[0], np.maximum(units[1:], 0))
        weight += shared[a] * np.exp(2 * np.arcsinh(score / 2))
    return weight


def test_it_serves_the_heaviest_matching_of_the_networks_weights(tmp_path):
    tables = 0.4 * np.random.default_rng(0).standard_normal((2, 4, packet_network.ROW))
    for seed in range(40):
        queues, costs, rates = drawn(seed, 4)
        costs += seed % 3  # so that both tables count
        alike = (costs.min() / costs.max()) ** 2
        table, weights = (1 - alike) * tables[0] + alike * tables[1], np.zeros((4, 4))
        for i, j in np.argwhere(queues):
            weights[i, j] = slow_weight(table, queues, costs, rates, i, j)
        best = max(weights[range(4), order].sum() for order in permutations(range(4)))
        ours = served(queues, costs, rates, saved(tmp_path, tables))
        assert (ours * weights).sum() == pytest.approx(best, rel=1e-5)


@both
def test_it_ignores_port_numbers_transposition_and_the_unit_of_cost(name):
    shuffle, folder = np.ix_([3, 0, 4, 1, 2], [1, 2, 0, 4, 3]), agents.SHIPPED / name
    for seed in range(15):
        queues, costs, rates = drawn(seed, 5)
        other = served(queues[shuffle].T, 1e6 * costs[shuffle].T, rates[shuffle].T, folder)
        assert served(queues, costs, rates, folder)[shuffle].T.tolist() == other.tolist()


@pytest.mark.parametrize("n", [2, 3, 5, 16])
@both
def test_any_network_serves_the_fullest_ports_of_a_long_backlog(name, n, tmp_path):
    for seed in range(15):
        queues, costs, rates = drawn(seed, n, 10_000 if name == "packet-learned" else 10**6)
        backlogs = port_backlogs(queues)
        fullest = backlogs > (1 - 1 / n) * backlogs.max()
        ours = served(queues, costs**8 * (costs > 0.3), rates, wild(tmp_path, seed, name))
        assert port_backlogs(ours)[fullest].all()


@pytest.mark.parametrize("seed", range(3))
@both
def test_no_network_lets_a_port_pass_the_proven_bound(name, seed, tmp_path):
    env = PacketSwitchEnv(instance=PAPER)
    env.reset(seed=seed)
    policy, queues = PacketAgent(env, wild(tmp_path, seed, name)), np.zeros(9)
    arrivals, excess, most = env._arrivals_ahead(20_000), np.zeros(6), 0
    for slot in arrivals.reshape(-1, 3, 3):
        excess = np.maximum(excess - 1, 0) + port_backlogs(slot)
        most = max(most, excess.max())
    # The second agent's level grows with the range of the costs of the queues that have traffic.
    used = PAPER.costs[PAPER.arrival_rates > 0]
    level = 20 / 0.1 * (1 if name == "packet-learned" else np.sqrt(used.max() / used.min()))
    for block in np.split(arrivals, 200):
        policy.run(queues, PAPER.costs.flatten(), block)
        assert port_backlogs(queues.reshape(3, 3)).max() <= max(level + most, 3 * most) + 1e-3


@pytest.mark.parametrize("costs", [np.zeros((2, 2)), np.eye(2), 1e-14 * np.ones((2, 2))])
@both
def test_free_queues_and_ports_without_traffic_drain(name, costs):
    env = PacketSwitchEnv(costs=costs, arrival_rates=np.zeros((2, 2)))
    env.reset(seed=0)
    queues = np.full(4, 3.0)
    policies.make(name, env).run(queues, costs.flatten(), np.zeros((6, 4)))
    assert not queues.any()


@both
def test_it_makes_its_recorded_score_and_beats_the_best_rule(name):
    score = json.loads((agents.SHIPPED / name / "agent.json").read_text())["score"]
    env, costs = PacketSwitchEnv(n=4, traffic="uniform"), []
    players = policies.make(name, env), policies.make("lpf", env, weighted=True)
    for episode in range(len(score["first_costs"])):
        env.reset(seed=score["seed"] + episode)
        arrays = env.instance.costs.flatten(), env._arrivals_ahead(env.horizon)
        costs.append([player.run(np.zeros(16), *arrays)[0] for player in players])
    ours, theirs = np.transpose(costs)
    assert ours == pytest.approx(score["first_costs"], rel=1e-9)
    assert np.mean(ours / theirs) < 0.95 and runs_as_it_steps(players[0])


@both
def test_a_pickle_and_a_batch_act_alike_but_know_no_rates_to_run_with(name):
    copies, env = gym.make_vec("PacketSwitch-v0", 3, n=4), PacketSwitchEnv(n=4)
    observations, alone = copies.reset(seed=0)[0], policies.make(name, env)
    for policy in (policies.make(name, copies), pickle.loads(pickle.dumps(alone))):
        assert policy(observations).tolist() == [alone(row).tolist() for row in observations]
        with pytest.raises(ValueError, match="the arrival rates are unknown"):
            policy.run(np.zeros(16), np.ones(16), np.zeros((1, 16)))
    observations[0, 16] = -1
    with pytest.raises(ValueError, match="arrival_rates: expected finite numbers"):
        alone(observations[0])


@both
def test_a_folder_plays_on_its_own_switch_and_is_refused_on_the_other(name, tmp_path):
    folder = shutil.copytree(agents.SHIPPED / name, tmp_path / "run")
    packets = {"env": "PacketSwitch-v0"}
    report = policies.evaluate([folder, name], 1, horizon=50, **packets).to_dict()
    first, second = (entry["costs"] for entry in report["policies"].values())
    assert first == second
    with pytest.raises(ValueError, match="is a packet policy; use it on PacketSwitch-v0"):
        policies.evaluate([folder])
    with pytest.raises(ValueError, match="is a fluid policy; use packet:"):
        policies.evaluate([DATA / "format1" / "agent"], **packets)


@both
def test_tables_that_do_not_fit_are_refused(name, tmp_path):
    for tables in (np.zeros((2, 3, 5)), np.full(SHAPES[name], np.nan), np.zeros(3)):
        with pytest.raises(ValueError, match=f"expected the array 'tables'.*`train {name}`"):
            PacketAgent(PacketSwitchEnv(), saved(tmp_path, tables, name))
