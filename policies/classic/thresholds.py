"""The paper's Algorithms 1, 2 and 3, which find a state's critical threshold, through CVXPY."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import Instance, basic_schedules, break_ties, decompose

from ..base import Array
from .simplex import maximise

MAX_PORTS = 5  # the programs have a variable for each basic schedule
# Both are relative to the largest cost. The first merges weights that differ only by rounding;
# the second is the most that the tie-break can give up, with room for the solver's error.
_SAME_WEIGHT = 1e-13
_SAME_VALUE = 2e-9
_MAX_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class CriticalThreshold:
    """τ(q), the n×n rates that Algorithm 4 serves at q, and the branch that found τ:
    "heaviest" (τ_1), "heaviest_nonempty" (τ_h), "bisection" or "between_weights" (Algorithm 2)."""

    threshold: float
    rates: Array
    found_by: str

    @property
    def schedule(self) -> list[tuple[float, NDArray[Any]]]:
        return decompose(self.rates)


class _Programs:
    """The paper's linear programs at one state, with costs scaled to at most 1.

    Each takes the rank k of the lightest weight allowed, counting from 1 as the paper does. With
    τ = τ_k that gives P(q,τ) and Q, and with τ between τ_(k+1) and τ_k it gives P′ and Q′.
    """

    def __init__(self, arrival_rates: Array, costs: Array, empty: NDArray[np.bool_]) -> None:
        self.unit = float(costs.max()) or 1.0
        schedules = basic_schedules(len(costs)).reshape(-1, costs.size)
        weights = schedules @ costs.ravel() / self.unit
        order = np.argsort(-weights, kind="stable")
        self.A, self.w = schedules[order], weights[order]
        self.rank = np.cumsum(np.append(True, -np.diff(self.w) > _SAME_WEIGHT))
        self._empty, self._arrivals = empty.ravel(), arrival_rates[empty]
        self._tie_broken = self.A @ break_ties(costs).ravel()
        self.w = self.w[np.searchsorted(self.rank, self.rank)]
        self.point = np.zeros(costs.shape)

    def tau(self, k: int) -> float:
        return float(self.w[np.searchsorted(self.rank, k)])

    def heaviest_nonempty(self) -> int:
        return int(self.rank[~self.A[:, self._empty].any(axis=1)].min())

    def solve(self, k: int, tau: float) -> tuple[float, Array]:
        """The value γ of P, and a basic optimal solution ν."""
        allowed = self.rank <= k
        objective = self.w[allowed] - tau
        nu = maximise(objective, self.A[allowed][:, self._empty].T, self._arrivals)
        if nu is None:
            raise RuntimeError("HiGHS found P infeasible, though 0 satisfies it; please report this")
        return float(objective @ nu), nu

    def is_critical(self, k: int, tau: float, gamma: float) -> bool:
        """Whether Q is non-empty. If so, `point` gets the rates of its best point by the tie-break."""
        allowed = self.rank <= k
        usage = self.A[allowed][:, self._empty].T
        nu = maximise(self._tie_broken[allowed], usage, self._arrivals, total=1.0)
        if nu is None or (self.w[allowed] - tau) @ nu < gamma - _SAME_VALUE:
            return False
        self.point = (nu @ self.A[allowed]).reshape(self.point.shape)
        return True


def algorithm1(programs: _Programs) -> int:
    """m if the weight τ_m is critical, or −l if the threshold lies between τ_(l+1) and τ_l."""
    low, high = 1, programs.heaviest_nonempty()
    for k in (low, high):
        gamma, _ = programs.solve(k, programs.tau(k))
        if programs.is_critical(k, programs.tau(k), gamma):
            return k
    while low < high - 1:
        middle = (low + high) // 2
        gamma, nu = programs.solve(middle, programs.tau(middle))
        if programs.is_critical(middle, programs.tau(middle), gamma):
            return middle
        if nu.sum() > 1:
            high = middle
        else:
            low = middle
    return -low


def algorithm2(programs: _Programs, low: int) -> float:
    """The critical threshold between τ_(l+1) and τ_l, for l = `low`."""
    weights = programs.w[programs.rank <= low]
    _, nu_large = programs.solve(low, programs.tau(low))
    _, nu_small = programs.solve(low, programs.tau(low + 1))
    for _ in range(_MAX_ROUNDS):
        tau = float(weights @ (nu_small - nu_large) / (nu_small.sum() - nu_large.sum()))
        gamma, nu = programs.solve(low, tau)
        if programs.is_critical(low, tau, gamma):
            return tau
        if nu.sum() > 1:
            nu_small = nu
        else:
            nu_large = nu
    raise RuntimeError("Algorithm 2 did not converge; please report this instance")


def algorithm3(arrival_rates: Array, costs: Array, empty: NDArray[np.bool_]) -> CriticalThreshold:
    """The critical threshold of any state whose empty queues are these."""
    programs = _Programs(arrival_rates, costs, empty)
    m = algorithm1(programs)
    if m > 0:
        tau = programs.tau(m)
        branches = {programs.heaviest_nonempty(): "heaviest_nonempty", 1: "heaviest"}
        found_by = branches.get(m, "bisection")
    else:
        tau, found_by = algorithm2(programs, -m), "between_weights"
    return CriticalThreshold(tau * programs.unit, programs.point, found_by)


def critical_threshold(instance: Instance) -> CriticalThreshold:
    """Run Algorithm 3 at the instance's initial queues, for n ≤ 5."""
    if not isinstance(instance, Instance):
        raise ValueError(f"instance: expected an Instance, found {instance!r:.60}")
    if instance.n > MAX_PORTS:
        raise ValueError(
            f"instance: Algorithm 3 lists every matching, so n is at most {MAX_PORTS}, found "
            f"{instance.n}; solve('algorithm4', instance) gives the rates without the threshold"
        )
    return algorithm3(instance.arrival_rates, instance.costs, instance.initial_queues == 0)
