"""Newton's equations for the hindsight program, solved in time linear in the number of slots.

Each step of the interior-point method minimises Σ v²/(2θ) − g·v over the changes v in what is
served (x), what is left (r) and the ports' slack (s), subject to

    balance:  x_t + r_t − r_(t−1) = given,  for each queue
    ports:    Σ x_t over the port's queues + s_t = given

Read θ as the variances of independent normal variables. Given its balance, each queue's r is then
a Markov chain, and the ports are noisy observations of all chains at once. So the matrix for the
ports' multipliers is the observations' covariance, and a Kalman filter gives its Cholesky factor.
With m queues that takes m²·n operations and m·n numbers a slot, where a block-tridiagonal factor
would take m³ and m².

Arrays have a row for each slot.
"""

from typing import NamedTuple

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ...base import Array
from .program import Ends

# A pivot this far below its port's own variance is rounding: other ports already determine it.
_ROUNDING = 1e-14


class Chains(NamedTuple):
    """Each queue's chain: r_t = kept·r_(t−1) + noise, and x_t = passed·r_(t−1) − noise."""

    kept: Array
    passed: Array  # 1 − kept, computed without cancellation
    noise: Array  # its variance
    stiffness: Array  # the second derivative of the cost from slot t on, in what enters it


class Factor(NamedTuple):
    """The Kalman filter's results for each slot."""

    root: Array  # ports × ports, lower triangular, of the innovations' covariance
    gain: Array  # ports × queues


@allocating_kernel
def find_chains(theta_x: Array, theta_r: Array, chains: Chains) -> None:
    """Fill `chains`, from the last slot backwards."""
    kept, passed, noise, stiffness = chains
    slots, queues = theta_x.shape
    later = np.zeros(queues)
    for t in range(slots - 1, -1, -1):
        for k in range(queues):
            staying, leaving = 1 / theta_r[t, k] + later[k], 1 / theta_x[t, k]
            noise[t, k] = 1 / (staying + leaving)
            kept[t, k], passed[t, k] = leaving * noise[t, k], staying * noise[t, k]
            later[k] = stiffness[t, k] = leaving * passed[t, k]


@allocating_kernel
def solve_chains(
    chains: Chains, pull_x: Array, pull_r: Array, balance: Array, x: Array, r: Array, value: Array
) -> None:
    """Write the best x and r for the terms g if there were no ports, and the balance's duals."""
    kept, passed, noise, stiffness = chains
    slots, queues = x.shape
    carried = np.zeros(queues)
    for t in range(slots - 1, -1, -1):
        for k in range(queues):
            staying = pull_r[t, k] + carried[k]
            r[t, k] = noise[t, k] * (staying - pull_x[t, k])
            value[t, k] = -kept[t, k] * staying - passed[t, k] * pull_x[t, k]
            carried[k] = -value[t, k] - stiffness[t, k] * balance[t, k]
    carried = np.zeros(queues)
    for t in range(slots):
        for k in range(queues):
            entering = carried[k] + balance[t, k]
            x[t, k] = passed[t, k] * entering - r[t, k]
            carried[k] = r[t, k] = kept[t, k] * entering + r[t, k]
            value[t, k] += stiffness[t, k] * entering


@allocating_kernel
def factorise(chains: Chains, theta_s: Array, ends: Ends, factor: Factor) -> None:
    """Fill `factor`, by filtering from the first slot on."""
    (slots, ports), queues = theta_s.shape, len(ends)
    covariance = np.zeros((queues, queues))
    for t in range(slots):
        kept, passed, noise = chains.kept[t], chains.passed[t], chains.noise[t]
        root, gain = factor.root[t], factor.gain[t]
        for p in range(ports):
            for k in range(queues):
                gain[p, k] = 0.0
            for q in range(ports):
                root[p, q] = 0.0
            root[p, p] = theta_s[t, p]
        for a in range(queues):  # the ports' covariance with r_(t−1)
            i, j, share = ends[a, 0], ends[a, 1], passed[a]
            _add(gain[i], share, covariance[a])
            _add(gain[j], share, covariance[a])
        for a in range(queues):  # with each other
            i, j, share = ends[a, 0], ends[a, 1], passed[a]
            for p in range(ports):
                root[p, i] += share * gain[p, a]
                root[p, j] += share * gain[p, a]
            root[i, i] += noise[a]
            root[j, j] += noise[a]
            root[j, i] += noise[a]
        for p in range(ports):  # and with r_t
            for k in range(queues):
                gain[p, k] *= kept[k]
        for a in range(queues):
            gain[ends[a, 0], a] -= noise[a]
            gain[ends[a, 1], a] -= noise[a]
        _whiten(root, gain)
        _advance(covariance, kept, noise, gain)


@kernel
def _advance(covariance: Array, kept: Array, noise: Array, gain: Array) -> None:
    """Move the covariance on by a slot, less the gainᵀ·gain that the ports have explained.

    Most of the time goes here, so only the lower triangle is computed, four ports at once.
    """
    whole = len(gain) - len(gain) % 4
    for a in range(len(covariance)):
        row, share = covariance[a, : a + 1], kept[a]
        for k in range(len(row)):
            row[k] *= share * kept[k]
        for p in range(0, whole, 4):
            g0, g1, g2, g3 = gain[p], gain[p + 1], gain[p + 2], gain[p + 3]
            s0, s1, s2, s3 = g0[a], g1[a], g2[a], g3[a]
            for k in range(len(row)):
                row[k] -= s0 * g0[k] + s1 * g1[k] + s2 * g2[k] + s3 * g3[k]
        for p in range(whole, len(gain)):
            _add(row, -gain[p, a], gain[p])
        row[a] += noise[a]
        for k in range(len(row)):
            covariance[k, a] = row[k]


@kernel
def _add(total: Array, share: float, values: Array) -> None:
    for k in range(len(total)):
        total[k] += share * values[k]


@kernel
def _whiten(root: Array, gain: Array) -> None:
    """Replace a covariance's lower triangle by its Cholesky factor L, and `gain` by L⁻¹·gain."""
    for p in range(len(root)):
        for q in range(p + 1):
            rest = root[p, q]
            for k in range(q):
                rest -= root[p, k] * root[q, k]
            if q < p:
                root[p, q] = rest / root[q, q]
            else:
                root[p, p] = np.sqrt(rest) if rest > _ROUNDING * root[p, p] > 0 else np.inf
        row = gain[p]
        for q in range(p):
            _add(row, -root[p, q], gain[q])
        share = 1 / root[p, p]
        for k in range(len(row)):
            row[k] *= share


@allocating_kernel
def solve_ports(chains: Chains, factor: Factor, ends: Ends, ports: Array) -> None:
    """Replace `ports` by the observations' inverse covariance times it: filter, then smooth."""
    (slots, count), queues = ports.shape, len(ends)
    state = np.zeros(queues)
    for t in range(slots):
        root, gain, row = factor.root[t], factor.gain[t], ports[t]
        for k in range(queues):
            row[ends[k, 0]] -= chains.passed[t, k] * state[k]
            row[ends[k, 1]] -= chains.passed[t, k] * state[k]
            state[k] *= chains.kept[t, k]
        for p in range(count):
            rest = row[p]
            for q in range(p):
                rest -= root[p, q] * row[q]
            row[p] = rest = rest / root[p, p]
            _add(state, rest, gain[p])
    state = np.zeros(queues)
    for t in range(slots - 1, -1, -1):
        root, row = factor.root[t], ports[t]
        later = np.dot(factor.gain[t], state)
        for p in range(count - 1, -1, -1):
            rest = row[p] - later[p]
            for q in range(p + 1, count):
                rest -= root[q, p] * row[q]
            row[p] = rest / root[p, p]
        for k in range(queues):
            seen = row[ends[k, 0]] + row[ends[k, 1]]
            state[k] = chains.kept[t, k] * state[k] + chains.passed[t, k] * seen
