"""The linear program behind both bounds on the optimum.

Stage k lasts durations[k] and leaves the queues y_k, which cost holding[k]·c·y_k:

    y_k ≥ 0,   y_k − y_(k−1) ≤ durations[k]·λ,   each port serves at most durations[k].

Most queues are empty at most stages, so only the y that a guess leaves non-empty get a variable.
The ports' dual variables show which others would lower the cost, and those are added until none
would. This is column generation.
"""

import itertools
import math
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from fluidswitch_env import Instance, cost_weights, port_loads

from ..base import Array
from ..support.highs import own_scheduler

Mask = NDArray[np.bool_]

# The solver's tolerances are absolute, so the largest queue and the guess's cost are scaled to:
_LARGEST_QUEUE, _COST = 100.0, 1e6
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing to set up
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
# Tried in turn, each on top of those before. With a load near 1 or widely spread numbers, rounding
# alone can exceed the tolerances. Looser ones may weaken the bounds, which still hold.
_ATTEMPTS: tuple[dict[str, float | str], ...] = (
    {"simplex_strategy": _PRIMAL_SIMPLEX},
    {"simplex_strategy": _DUAL_SIMPLEX},
    {"presolve": "off"},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-5},
    {"simplex_strategy": _PRIMAL_SIMPLEX},
)
_PIVOTS_PER_ROW = 50  # more than this is cycling; a limit on time would not repeat
_IDLE = 1e-11  # a rate of the guess, or a port's slack, that is 0 but for rounding
_WORTH_ADDING = 1e-11  # as a share of the largest dual variable


class SolverFailure(RuntimeError):
    """HiGHS found no optimum with any of its settings."""


class Basis(NamedTuple):
    """A simplex basis, as masks of its variables. It suits any program with as many stages."""

    waiting: Mask  # each queue after each stage
    served: Mask  # each queue's service in each stage
    slack: Mask  # each port's unused time in each stage


class StageSolution(NamedTuple):
    queues: Array  # after each stage; feasible only to the solver's tolerance
    costate: Array  # what a unit served in each stage is worth
    bound: float  # a proven lower bound on the program's value
    basis: Basis
    duals: Array  # the price of each port in each stage


class Proof(NamedTuple):
    """A lower bound on the optimum, and the ports' prices on the nodes that prove it."""

    bound: float
    nodes: Array
    duals: Array

    @staticmethod
    def of_zero(n: int, dt: float) -> "Proof":
        """No cost is negative."""
        return Proof(0.0, np.array([0.0, dt or 1.0]), np.zeros((1, 2 * n)))

    def or_better(self, other: "Proof") -> "Proof":
        return other if other.bound > self.bound else self


def dual_weights(instance: Instance, nodes: Array, dt: float) -> tuple[Array, Array, float]:
    """The lower bound's program on these nodes: durations, holding weights and a constant cost.

    Its dual is the best costate on the nodes. A node's duration is the integral of its share in the
    interpolated costate. On a step grid the costate is constant within each step, so integrals
    become sums, and the initial queues add the constant.
    """
    rate, lengths = instance.discount_rate, np.diff(nodes)
    start, end = cost_weights(rate, lengths)
    ahead = lengths * end / (start + end)
    holding, constant = np.exp(-rate * nodes[:-1]) * (start + end), 0.0
    if dt:
        first, second = map(float, cost_weights(rate, dt))
        ahead += dt * first / (first + second)
        holding *= (second + math.exp(-rate * dt) * first) / (first + second)
        constant = first * float(np.vdot(instance.costs, instance.initial_queues))
    return ahead + np.append(0, (lengths - ahead)[:-1]), holding, constant


def costate(instance: Instance, holding: Array, duals: Array) -> tuple[Array, Array]:
    """The largest p with p_k ≤ u_k + v_k and p_k ≤ p_(k+1) + holding[k]·c, and that u_k + v_k."""
    n = instance.n
    service = duals[:, :n, None] + duals[:, None, n:]
    p = np.zeros((len(holding) + 1, n, n))
    for k in reversed(range(len(holding))):
        p[k] = np.minimum(service[k], p[k + 1] + holding[k] * instance.costs)
    return p[:-1], service


def worth_waiting(p: Array, service: Array, duals: Array) -> Mask:
    """The queues and stages at which fluid would rather wait than pay the ports' prices."""
    return np.less(p, service - _WORTH_ADDING * duals.max())


def started_program(
    instance: Instance, durations: Array, holding: Array, guess: Array, start: Basis | None = None
) -> tuple["Program", float, float]:
    """The program with a first basis, and the units of its queues and of its dual variables."""
    unit = instance.initial_queues.max() / _LARGEST_QUEUE
    costs = holding[:, None, None] * instance.costs
    worth = (costs[0] * instance.initial_queues).sum() + (costs * guess).sum()
    dual_unit = (worth or unit) / unit / _COST
    room = durations[:, None] * (1 - port_loads(instance.arrival_rates))
    room[0] -= port_loads(instance.initial_queues)
    growth = durations[:, None, None] * instance.arrival_rates
    growth[0] += instance.initial_queues
    program = Program(instance.n, costs / dual_unit, room / unit, growth / unit)
    wanted = guess > 0 if start is None else start.waiting | ~start.served
    wanted[0] = True
    program.add(wanted)
    if start is None or not program.start_from(start):
        served = growth - np.diff(guess, axis=0, prepend=0)
        idle = served < _IDLE * durations[:, None, None]
        busy = np.concatenate([served.sum(axis=2), served.sum(axis=1)], axis=1)
        full = busy > (1 - _IDLE) * durations[:, None]
        program.add((guess > 0) & ~program.present)
        if not program.warm_up(idle, full):
            program.warm_up(idle, np.zeros_like(full))
    return program, unit, dual_unit


def solve_stages(
    instance: Instance, durations: Array, holding: Array, guess: Array, start: Basis | None = None
) -> StageSolution:
    """Solve the program, and prove a lower bound on its value.

    `guess` holds feasible queues after each stage, and `start` a similar program's optimal basis.
    """
    program, unit, dual_unit = started_program(instance, durations, holding, guess, start)
    for reach in itertools.count():
        queues, duals = program.solve()
        duals = duals * dual_unit
        p, service = costate(instance, holding, duals)
        wanted = worth_waiting(p, service, duals) & ~program.present
        if not wanted.any():
            break
        # Neighbouring stages come too, or a longer wait would gain only one stage with each solve.
        program.add(ndimage.maximum_filter1d(wanted, 2 * reach + 1, axis=0) & ~program.present)
    # Weak duality, in plain arithmetic: this holds for any duals ≥ 0, however they were found.
    flow = (p * instance.arrival_rates).sum(axis=(1, 2)) - duals.sum(axis=1)
    bound = float(np.vdot(p[0], instance.initial_queues) + durations @ flow)
    return StageSolution(queues * unit, p, bound, program.basis(), duals)


class Program:
    """The program in HiGHS, grown in place so that each solve starts from the last basis."""

    def __init__(self, n: int, costs: Array, room: Array, growth: Array) -> None:
        self._n, self._costs, self._room, self._growth = n, costs, room, growth
        self._columns = np.full(costs.shape, -1)
        self._rows = np.full(costs.shape, -1)
        self._fixed = 0  # stages
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._add_rows(room.ravel(), sparse.csr_array((room.size, 1)))

    @property
    def present(self) -> Mask:
        return self._columns >= 0

    def warm_up(self, idle: Mask, full: Mask) -> bool:
        """Find a good first basis with these queues unserved and these ports busy throughout.

        Presolve then removes most of the program. This only saves time, and `solve` is free of
        the restriction, so it does no harm if the result is False: none was found.
        """
        idle = idle & self.present
        rows = np.append(np.flatnonzero(full), self._rows[idle]).tolist()
        limits = np.append(self._room[full], self._growth[idle]).tolist()
        for row, limit in zip(rows, limits, strict=True):
            self._highs.changeRowBounds(row, limit, limit)
        found = self._finds_optimum()
        for row, limit in zip(rows, limits, strict=True):
            self._highs.changeRowBounds(row, -np.inf, limit)
        return found

    def start_from(self, start: Basis) -> bool:
        """Like `warm_up`, from a basis whose queues are all present."""
        highs, present, status = self._highs, self.present, highspy.HighsBasisStatus
        columns, rows = np.zeros(highs.getNumCol(), int), np.zeros(highs.getNumRow(), int)
        columns[self._columns[present]] = start.waiting[present]
        rows[self._rows[present]] = start.served[present]
        rows[: start.slack.size] = start.slack.ravel()
        basis = highspy.HighsBasis()
        basis.col_status = np.array([status.kLower, status.kBasic], object)[columns].tolist()
        basis.row_status = np.array([status.kUpper, status.kBasic], object)[rows].tolist()
        basis.alien = False
        return highs.setBasis(basis) == highspy.HighsStatus.kOk and self._finds_optimum()

    def basis(self) -> Basis:
        """The optimal basis of the last `solve`."""
        basis, basic = self._highs.getBasis(), int(highspy.HighsBasisStatus.kBasic)
        # The last places stand for queues without a variable: empty, and served as they arrive.
        columns = np.append(np.fromiter(map(int, basis.col_status), int) == basic, False)
        rows = np.append(np.fromiter(map(int, basis.row_status), int) == basic, True)
        slack = rows[: self._room.size].reshape(self._room.shape)
        return Basis(columns[self._columns], rows[self._rows], slack)

    def solve(self) -> tuple[Array, Array]:
        """The queues and the ports' dual variables."""
        highs = self._highs
        for options in _ATTEMPTS:
            for option, value in options.items():
                highs.setOptionValue(option, value)
            self._run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            status = highs.modelStatusToString(highs.getModelStatus())
            highs.clearSolver()
        else:
            raise SolverFailure(f"HiGHS ended with status {status!r}; please report this instance")
        return self._solution()

    def solve_from(self, stage: int, planned: Array, added: Array) -> tuple[Array, Array] | None:
        """Fix the queues before a later stage as `planned`, add fluid to that stage, and solve.

        The fluid may be negative. Only bounds change, so the dual simplex goes on from the last
        basis. The result is None if it finds no optimum, as when too few queues have a variable.
        """
        highs, passed, ports = self._highs, slice(self._fixed, stage), 2 * self._n
        present = self._columns[passed] >= 0
        columns, values = self._columns[passed][present].astype(np.int32), planned[passed][present]
        _check(highs.changeColsBounds(len(columns), columns, values, values))
        self._fixed, present = stage, self._rows[stage] >= 0
        self._room[stage] -= np.append(added.sum(axis=1), added.sum(axis=0))
        self._growth[stage] += added
        rows = [*range(stage * ports, (stage + 1) * ports), *self._rows[stage][present].tolist()]
        limits = self._room[stage].tolist() + self._growth[stage][present].tolist()
        for row, limit in zip(rows, limits, strict=True):
            highs.changeRowBounds(row, -math.inf, limit)
        highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
        return self._solution() if self._finds_optimum() else None

    def _solution(self) -> tuple[Array, Array]:
        solution, shape = self._highs.getSolution(), self._costs.shape
        queues = np.append(solution.col_value, 0.0)[self._columns]
        duals = np.array(solution.row_dual[: shape[0] * 2 * self._n]).reshape(shape[0], -1)
        return np.maximum(queues, 0), np.maximum(-duals, 0)

    def add(self, wanted: Mask) -> None:
        """Give these queues a variable, and a row for their growth."""
        n, highs = self._n, self._highs
        k, i, j = np.nonzero(wanted)
        count, new = len(k), np.arange(len(k))
        # y_k frees its two ports at stage k and loads them at k + 1, where it also bounds growth.
        later = k + 1 < len(wanted)
        after = np.where(later, self._rows[np.where(later, k + 1, 0), i, j], -1)
        ports = np.stack([k * 2 * n + i, k * 2 * n + n + j])
        rows = np.concatenate([ports, np.where(later, ports + 2 * n, -1), after[None]])
        columns = _signed(rows, [-1, -1, 1, 1, -1], highs.getNumRow())
        self._columns[wanted] = highs.getNumCol() + new
        lower, upper = np.zeros(count), np.full(count, np.inf)
        _check(highs.addCols(count, self._costs[wanted], lower, upper, *_packed(columns)))
        before = np.where(k > 0, self._columns[k - 1, i, j], -1)
        self._rows[wanted] = highs.getNumRow() + new
        growth = _signed(np.stack([self._columns[wanted], before]), [1, -1], highs.getNumCol())
        self._add_rows(self._growth[wanted], growth)

    def _finds_optimum(self) -> bool:
        self._run()
        found = self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not found:
            self._highs.clearSolver()
        return found

    def _run(self) -> None:
        pivots = _PIVOTS_PER_ROW * self._highs.getNumRow()
        self._highs.setOptionValue("simplex_iteration_limit", pivots)
        with own_scheduler():
            self._highs.run()

    def _add_rows(self, upper: Array, rows: sparse.csr_array) -> None:
        _check(self._highs.addRows(len(upper), np.full(len(upper), -np.inf), upper, *_packed(rows)))


def _signed(places: NDArray[np.int64], signs: list[int], width: int) -> sparse.csr_array:
    """A sparse matrix whose row v has signs[e] in column places[e, v], unless that is −1."""
    entry, vector = np.nonzero(places >= 0)
    values = np.array(signs, float)[entry]
    return sparse.csr_array((values, (vector, places[entry, vector])), (places.shape[1], width))


def _packed(vectors: sparse.csr_array) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Array]:
    starts, places = vectors.indptr[:-1].astype(np.int32), vectors.indices.astype(np.int32)
    return vectors.nnz, starts, places, vectors.data


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS refused the optimum's program; please report this instance")
