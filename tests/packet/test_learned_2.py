"""`packet-learned-2`. What it shares with `packet-learned` is in `test_learned.py`."""

from itertools import pairwise, permutations

import numpy as np
import pytest

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.learned import agents, layered_network
from policies.learned.layered_network import SIZE, Layers
from policies.learned.packet_agent import PacketAgent
from policies.packet.compiled import runs_as_it_steps


def contrast(a, b):
    return (a - b) / (a + b)


def decades(a, b):
    return np.log10(a / b) / 1.5


def factor(weights, features):
    direct, *hidden = weights @ features
    score = direct + sum((-1) ** k * max(unit, 0) / 2 for k, unit in enumerate(hidden))
    return np.exp(2 * np.arcsinh(score / 2))


class SlowPort:
    """A port, with its features from their definitions. `others` are its queues' other ports."""

    def __init__(self, queues, costs, rates):
        self.q, self.c, self.rates, self.slack = queues, costs, rates, 1 - rates.sum()
        self.price = self.mean([self.congestion(c) for c in costs]) * self.slack

    def mean(self, values, least=0):
        return np.average(values, weights=self.rates * (self.c >= least))

    def load(self, least):
        return self.rates[self.c >= least].sum()

    def integral(self, function, cost):
        ends = np.unique([0, *self.c[self.c <= cost]])
        return sum((top - bottom) * function(top) for bottom, top in pairwise(ends))

    def congestion(self, cost):
        return self.integral(lambda least: 1 / (1 - self.load(least)), cost)

    def describe(self, others, ports):
        self.others, shares = others, self.rates / self.rates.sum()
        mean_price = np.average([p.price for p in ports], weights=[1 - p.slack for p in ports])
        self.fixed = [contrast(0.15, self.slack), contrast(0.03, self.slack) + 0.5]
        self.fixed += [3 * shares @ shares - 1, contrast(self.price, mean_price)]
        self.fixed += [2 * contrast(self.mean(self.c), 1), decades(self.mean(self.c), 1)]
        self.lead = 2 * self.mean([contrast(self.price, other.price) for other in others])

    def learned_congestion(self, cost, weights):
        def layer(least):
            load, pairs = self.load(least), list(zip(self.others, self.c, strict=True))
            leads = [contrast(self.congestion(c), other.congestion(c)) for other, c in pairs]
            features = [contrast(0.15, 1 - load), 2 * load - 1, 2 * self.slack / (1 - load) - 1]
            features += [2 * self.mean(self.rates, least) / load - 1]
            features += [2 * self.mean([other.load(c) for other, c in pairs], least) - 1]
            features += [
                2 * self.mean(leads, least),
                decades(self.mean(self.c, least), self.mean(self.c)),
            ]
            features += [self.fixed[0], *self.fixed[2:4], self.fixed[5], self.lead, 1]
            return factor(weights, features) / (1 - load)

        return self.integral(layer, cost)

    def changing(self, ports):
        backlog, congestion = self.q.sum(), self.q @ self.learned
        theirs = [
            (p.q.sum(), p.q @ p.learned, 1 / max(np.count_nonzero(p.q), 1)) for p in self.others
        ]
        backlogs, congestions, picks = np.transpose(theirs)
        return np.array(
            [
                contrast(backlog, 6),
                2 * backlog / (backlog + 100),
                2 / np.count_nonzero(self.q) - 1,
                2 * backlog / max(p.q.sum() for p in ports) - 1,
                2 * contrast(picks[self.q > 0].sum(), 1),
                2 * contrast(backlog, np.average(backlogs, weights=self.q)),
                2 * contrast(congestion, np.average(congestions, weights=self.q)),
                contrast(congestion, np.mean([p.q @ p.learned for p in ports])),
            ]
        )

    def side(self, k, ports, weights):
        """Queue k's two shared backlogs here, and its changing and its fixed features."""
        cost, backlog, changing = self.c[k], self.q.sum(), self.changing(ports)
        rest = [self.lead, 2 * contrast(self.price, self.mean(self.c)) + 0.5]
        rest += [decades(self.price, self.mean(self.c)), 4 / len(self.q) - 1]
        congested = np.minimum(self.learned, self.learned[k]) @ self.q
        congested *= factor(weights, [*changing, *self.fixed, *rest, 1])
        shared = np.minimum(self.c, cost) @ self.q
        shares = np.array(
            [self.q[k] / backlog, shared / cost / backlog, shared / (self.c @ self.q)]
        )
        fixed = [*self.fixed, 2 * self.rates @ np.minimum(self.c, cost) / cost - 1]
        fixed += [2 * self.rates[k] / self.rates.sum() - 1]
        fixed += [contrast(self.congestion(cost), 4 * cost), decades(cost, self.mean(self.c))]
        return shared, congested, 2 * shares - 1, changing[:6], np.array(fixed)


def slow_weights(table, queues, costs, rates):
    n, (of_layer, of_port, of_queue) = len(queues), layered_network.split(table)
    costs = costs / np.average(costs, weights=rates)
    inputs = [SlowPort(queues[i], costs[i], rates[i]) for i in range(n)]
    outputs = [SlowPort(queues[:, j], costs[:, j], rates[:, j]) for j in range(n)]
    ports, weights = inputs + outputs, np.zeros((n, n))
    for port in ports:
        port.describe(outputs if port in inputs else inputs, ports)
        port.learned = np.array([port.learned_congestion(c, of_layer) for c in port.c])
    for i, j in np.argwhere(queues):
        q, c = queues[i, j], costs[i, j]
        own = [contrast(c, 1), contrast(c, inputs[i].price + outputs[j].price), rates[i, j] ** 0.5]
        for a, b in permutations(
            [inputs[i].side(j, ports, of_port), outputs[j].side(i, ports, of_port)]
        ):
            features = [*a[2] + b[2], 2 / q - 1, contrast(q, 5), *a[3] + b[3], *a[2] - b[2]]
            features += [2 * contrast(a[0], b[0]), 2 * contrast(a[1], b[1]), *a[3] - b[3]]
            features += [*own, 4 / n - 1, 1, *a[4] + b[4], *a[4] - b[4]]
            weights[i, j] += a[0] * factor(of_queue, features) + a[1]
    return weights


def test_it_serves_the_heaviest_matching_of_the_networks_weights(tmp_path):
    tables = 0.4 * np.random.default_rng(0).standard_normal((3, SIZE))
    agents.save_agent(tmp_path, {"network": layered_network.NETWORK, "n": None}, {"tables": tables})
    for seed in range(40):
        random = np.random.default_rng(seed)
        queues = random.integers(0, 6, (4, 4)) * (random.random((4, 4)) < 0.8) * 1.0
        # Many costs are equal, and in two of three cases so close that the third table counts.
        costs, rates = random.integers(1, 9, (4, 4)) + seed % 3 * 8.0, random.random((4, 4))
        load, heavy = [(0.6, 0), (0.9, 0), (0.95, 0.25), (0.99, 1)][seed % 4]
        rates *= load / max(rates.sum(axis=0).max(), rates.sum(axis=1).max())
        alike = (costs.min() / costs.max()) ** 2
        table = (1 - alike) * ((1 - heavy) * tables[0] + heavy * tables[1]) + alike * tables[2]
        weights = slow_weights(table, queues, costs, rates)
        best = max(weights[range(4), order].sum() for order in permutations(range(4)))
        env = PacketSwitchEnv(initial_queues=queues, costs=costs, arrival_rates=rates)
        ours = env.step(PacketAgent(env, tmp_path)(env.reset(seed=0)[0]))[-1]["rates"]
        assert (ours * weights).sum() == pytest.approx(best, rel=1e-5)


def test_congestion_costs_and_the_cost_to_go_by_hand():
    # Input 1 has a queue of cost 1 and load 0.25, and one of cost 4 and load 0.5. The mean is 3.
    layers = Layers(2, np.array([1.0, 4.0, 1.0, 1.0]), np.array([0.25, 0.5, 0.0, 0.0]))
    at_input, at_output = 3 * layers.network(np.zeros(SIZE)).congestion_costs
    assert at_input[:2] == pytest.approx([1 / 0.25, 1 / 0.25 + 3 / 0.5])
    assert at_output[:2] == pytest.approx([1 / 0.75, 4 / 0.5])
    # Two packets in each. The input drains all four at 0.25 a slot, and the dear two at 0.5.
    of_input = 1 * 4**2 / (2 * 0.25) + 3 * 2**2 / (2 * 0.5)
    of_outputs = 1 * 2**2 / (2 * 0.75) + 4 * 2**2 / (2 * 0.5)
    cost = 3 * layers.cost_to_go(np.array([2.0, 2.0, 0.0, 0.0]))
    assert cost == pytest.approx((of_input + of_outputs) / 2)


def run(name, env, costs, arrivals):
    queues = np.zeros(env.n**2)
    policy = policies.make(name, env)
    assert runs_as_it_steps(policy)
    return policy.run(queues, costs.flatten(), arrivals)[0], queues


@pytest.mark.parametrize("traffic", ["diagonal", "sparse", "bottleneck"])
@pytest.mark.parametrize("equal", [False, True])
def test_the_cost_of_a_queue_without_traffic_changes_nothing(traffic, equal):
    env = PacketSwitchEnv(n=4, traffic=traffic)
    env.reset(seed=0)
    used, arrivals = env.instance.arrival_rates > 0, env._arrivals_ahead(3000)
    costs = np.ones((4, 4)) if equal else env.instance.costs
    others = (costs, 0.0, 1e-6, 0.5, 1e6)
    results = [run("packet-learned-2", env, np.where(used, costs, x), arrivals) for x in others]
    assert len({(cost, *queues) for cost, queues in results}) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "seed"),
    [
        ({"n": 4, "load": 0.98}, 11),
        # Cheap queues must get long here, which a level that ignored the costs would forbid.
        ({"load": 0.98, "arrivals": "poisson", "costs": 1 + 999 * np.diag([1, 0, 1, 1])}, 0),
        ({"load": 0.9, "costs": [[100, 1, 1], [1, 100, 1], [1, 1, 1]]}, 0),
    ],
)
def test_it_beats_the_rules_where_the_first_agent_loses_to_max_weight(arguments, seed):
    env = PacketSwitchEnv(traffic="diagonal", **arguments)
    env.reset(seed=seed)
    arrays = env.instance.costs, env._arrivals_ahead(300_000)
    rules = [
        run(name, env, *arrays)[0] for name in ("packet-max-weight", "lpf", "lpf,weighted=True")
    ]
    assert run("packet-learned-2", env, *arrays)[0] < min(rules)
    assert run("packet-learned", env, *arrays)[0] > rules[0]
