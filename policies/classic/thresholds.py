"""The paper's Algorithms 1, 2 and 3, which find a state's critical threshold, through CVXPY."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import Instance, break_ties, decompose

from ..base import Array
from .near_ties import settled
from .programs import incidence, no_limit, point_of_q, solve_p

MAX_SCHEDULE_PORTS = 5  # the programs have a variable for each basic schedule
_SAME_WEIGHT = 1e-13  # of the largest cost: weights this close differ only by rounding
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
        self._n = len(costs)
        self.A = incidence(self._n)
        self.unit = float(costs.max()) or 1.0
        weights = self.A @ costs.ravel() / self.unit
        ordered = np.sort(weights)[::-1]
        self._taus = ordered[np.append(True, -np.diff(ordered) > _SAME_WEIGHT)]
        self._rank = np.searchsorted(-self._taus, -weights, side="right")
        self.w = self._taus[self._rank - 1]
        self.h = int(self._rank[self.A @ empty.ravel() == 0].min())
        self._lambda_q = np.where(empty, arrival_rates, no_limit(self._n)).ravel()
        self._tie_broken = self.A @ break_ties(costs).ravel()
        self.point = np.zeros(costs.shape)

    def tau(self, k: int) -> float:
        return float(self._taus[k - 1])

    def _in_I_tau(self, k: int) -> Array:
        return np.where(self._rank <= k, 1.0, 0.0)

    def solve(self, k: int, tau: float) -> tuple[float, Array]:
        """The value γ of P, and a basic optimal solution ν."""
        return solve_p(self._n, self.w - tau, self._in_I_tau(k), self._lambda_q)

    def is_critical(self, k: int, tau: float, gamma: float) -> bool:
        """Whether Q has a point. If so, `point` gets the rates of the best by the tie-break."""
        nu = point_of_q(
            self._n, self.w - tau, self._in_I_tau(k), self._lambda_q, gamma, self._tie_broken
        )
        if nu is None:
            return False
        self.point = (nu @ self.A).reshape(self.point.shape)
        return True


def algorithm1(programs: _Programs) -> int:
    """m if the weight τ_m is critical, or −l if the threshold lies between τ_(l+1) and τ_l."""
    low, high = 1, programs.h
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
    _, nu_large = programs.solve(low, programs.tau(low))
    _, nu_small = programs.solve(low, programs.tau(low + 1))
    for _ in range(_MAX_ROUNDS):
        tau = float(programs.w @ (nu_small - nu_large) / (nu_small.sum() - nu_large.sum()))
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
        branches = {programs.h: "heaviest_nonempty", 1: "heaviest"}
        found_by = branches.get(m, "bisection")
    else:
        tau, found_by = algorithm2(programs, -m), "between_weights"
    rates = settled(programs.point, arrival_rates, costs, empty)
    return CriticalThreshold(tau * programs.unit, rates, found_by)


def critical_threshold(instance: Instance) -> CriticalThreshold:
    """Run Algorithm 3 at the instance's initial queues, for n ≤ 5."""
    if not isinstance(instance, Instance):
        raise ValueError(f"instance: expected an Instance, found {instance!r:.60}")
    if instance.n > MAX_SCHEDULE_PORTS:
        raise ValueError(
            f"instance: Algorithm 3 lists every matching, so n is at most {MAX_SCHEDULE_PORTS}, "
            f"found {instance.n}; solve('algorithm4', instance) gives the rates without the "
            "threshold"
        )
    return algorithm3(instance.arrival_rates, instance.costs, instance.initial_queues == 0)
