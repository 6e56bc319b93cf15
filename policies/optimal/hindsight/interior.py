"""The hindsight program, solved by Mehrotra's interior-point method."""

import numpy as np

from ...base import Array
from .newton import Chains, Factor, factorise, find_chains, solve_chains, solve_ports
from .program import HindsightProgram

_TO_THE_EDGE = 0.999  # the share of the longest possible step that is taken


class InteriorPoint:
    """Each `step` improves a guess of the schedule and of the ports' dual variables.

    One vector holds x, r and the ports' slack, and another their reduced costs. The slack's reduced
    costs are the ports' dual variables. Neither vector need be feasible until the end.
    """

    def __init__(self, program: HindsightProgram) -> None:
        self._program = program
        (slots, queues), ports = program.entering.shape, program.ports
        self._incidence = np.zeros((queues, ports))
        np.put_along_axis(self._incidence, program.ends, 1.0, axis=1)
        self._chains = Chains(*np.empty((4, slots, queues)))
        self._factor = Factor(np.empty((slots, ports, ports)), np.empty((slots, ports, queues)))
        self._primal, self._dual = np.empty((2, slots * (2 * queues + ports)))
        x, r, slack = self._parts(self._primal)
        # This start took the fewest steps in trials: half-busy ports, and duals above the cost of
        # holding a packet for a typical wait. Its backlog must be on the scale of the largest
        # bursts, or the steps stay too short to reach them.
        backlog = np.maximum(program.entering[0], program.entering.max(axis=0) - 1)
        x[:], slack[:] = 0.5 / self._incidence.sum(axis=0).max(), 0.5
        r[:] = 3 + backlog
        typical_dual = program.holding.mean() * (30 + 10 * backlog.sum() / ports)
        reduced_x, reduced_r, port_duals = self._parts(self._dual)
        port_duals[:], reduced_x[:] = typical_dual, 3 * typical_dual
        # What the reduced costs of r lack to be feasible. It keeps them away from 0 at first.
        self._lacking = -0.3 * typical_dual / r
        reduced_r[:] = program.holding - self._lacking
        reduced_r[-1] += typical_dual

    @property
    def left(self) -> Array:
        return self._parts(self._primal)[1]

    @property
    def port_duals(self) -> Array:
        return self._parts(self._dual)[2]

    @property
    def gap(self) -> float:
        """The duality gap, once both sides are feasible."""
        return _dot(self._primal, self._dual)

    def step(self) -> None:
        """Take one predictor-corrector step."""
        primal, dual, gap = self._primal, self._dual, self.gap
        theta_x, theta_r, theta_slack = self._parts(primal / dual)
        find_chains(theta_x, theta_r, self._chains)
        factorise(self._chains, theta_slack, self._program.ends, self._factor)
        x, r, slack = self._parts(primal)
        balance = self._program.entering - x - r
        balance[1:] += r[:-1]
        unmet = balance, 1 - x @ self._incidence - slack

        move, change = self._newton(-dual, theta_slack, *unmet)
        forward, back = min(_longest_step(primal, move), 1), min(_longest_step(dual, change), 1)
        predicted = _dot(primal + forward * move, dual + back * change)
        aim = (predicted / gap) ** 3 * gap / len(primal)

        move, change = self._newton((aim - move * change) / primal - dual, theta_slack, *unmet)
        forward = min(_TO_THE_EDGE * _longest_step(primal, move), 1)
        back = min(_TO_THE_EDGE * _longest_step(dual, change), 1)
        primal += forward * move
        dual += back * change
        self._lacking *= 1 - back

    def _newton(
        self, pull: Array, theta_slack: Array, balance: Array, room: Array
    ) -> tuple[Array, Array]:
        """The changes in the two vectors that would meet all equations. This overwrites `pull`."""
        pull_x, pull_r, pull_slack = self._parts(pull)
        pull_r -= self._lacking
        move, change = np.empty((2, len(pull)))
        (x, r, slack), value = self._parts(move), np.empty_like(pull_x)
        solve_chains(self._chains, pull_x, pull_r, balance, x, r, value)
        by_port = room - x @ self._incidence - theta_slack * pull_slack
        solve_ports(self._chains, self._factor, self._program.ends, by_port)
        by_queue = by_port @ self._incidence.T
        solve_chains(self._chains, pull_x + by_queue, pull_r, balance, x, r, value)
        slack[:] = theta_slack * (pull_slack + by_port)
        reduced_x, reduced_r, port_duals = self._parts(change)
        reduced_x[:], reduced_r[:], port_duals[:] = (
            -value - by_queue,
            self._lacking - value,
            -by_port,
        )
        reduced_r[:-1] += value[1:]
        return move, change

    def _parts(self, vector: Array) -> tuple[Array, Array, Array]:
        """Views of a vector's entries for x, r and the slack, with a row for each slot."""
        slots, size = len(self._program.entering), self._program.entering.size
        x, r, slack = vector[:size], vector[size : 2 * size], vector[2 * size :]
        return x.reshape(slots, -1), r.reshape(slots, -1), slack.reshape(slots, -1)


def _dot(first: Array, second: Array) -> float:
    """Without BLAS, whose rounding of a long sum depends on the number of threads."""
    return float(np.einsum("i,i", first, second))


def _longest_step(values: Array, direction: Array) -> float:
    """The longest step that keeps the values from falling below 0."""
    return 1 / max(-float((direction / values).min()), 1e-300)
