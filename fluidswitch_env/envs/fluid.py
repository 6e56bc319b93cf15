"""FluidSwitch-v0."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from ..model.instance_sources import InstanceLike, InstancesLike
from .actions import DEFAULT_MODE, Actions
from .base import NOT_RESET, SwitchEnv
from .dynamics import DRAINED, KERNEL_MODES, REFUSED, advance, step_limits
from .episodes import Episodes, episode_arguments
from .state import DISCOUNT, Observation


class FluidSwitchEnv(SwitchEnv):
    """An n×n input-queued switch in the fluid model.

    Fluid reaches the queue of input i and output j at rate λ(i,j) and costs c(i,j) per unit and
    time. Each port serves at a total rate of at most 1. Rates x are constant for a step of length
    dt and limited to x ≤ λ + q/dt, and the queues move at λ − x.

    Action, by `action_mode`:
        "rates": n² requested rates. The nearest admissible rates are served.
        "priorities": n² numbers in [−1, 1]. The rates with the most (1 + action)·x are served.
        "schedules": a weight for each of `basic_schedules(n)`, projected onto the admissible ones.
        "matching": an output for each input, or n for none. The lowest input wins a clash.

    Observation: q, λ and c, each row by row, then e^(−βt). `State.from_observation` unpacks it.

    Reward: minus the step's exact ∫ e^(−βt) c·q dt. `info["rates"]` is what was served.

    Start: whichever of λ, c and q0 are not fixed are drawn as in the paper: λ and c uniform on
    (0, 1), λ scaled to `load`, and q0 whole numbers from 1 to 100.

    End: terminated when a step leaves every queue empty, truncated at 1,000 steps.

    Arguments:
        n: ports, 3 by default and at most 256.
        load: the busiest port's load, 0.9 by default. Given `arrival_rates` are scaled to it.
        traffic: "random", "uniform", "diagonal", "log-diagonal" or "hot-spot", which set λ; or
            "bottleneck" or "sparse", which also say which queues start with a backlog.
        arrival_rates, costs, initial_queues: n×n matrices to use in every episode. Of a
            (T, n, n) series of arrival rates, each episode draws one snapshot that is not empty.
        instance: an `Instance` or its file, which fixes those three and the discount rate.
        instances: your own, of one size and discount rate. Of a list of `Instance`s or files, or a
            folder of files, `reset(seed=s)` takes number s modulo the length, and a reset without
            a seed draws one. A function gets `np_random` at each reset, and returns an `Instance`.
        discount_rate: β, 0.001 by default.
        dt: by default a tenth of the largest initial queue: 10 if drawn, 1 if all are empty.
            Of `instances`, that is the largest in the list, or in a function's seeds 0 to 7.
        discount_in_reward: False leaves out e^(−βt) at the step's start, for agents that
            discount by `gamma` themselves.
        render_mode: None, "human", "ansi" or "rgb_array".

    Example:
        >>> env = FluidSwitchEnv(n=2, traffic="uniform", load=0.8)
        >>> observation, info = env.reset(seed=0)
        >>> env.step(np.eye(2))[4]["rates"].shape
        (2, 2)
    """

    def __init__(
        self,
        *,
        n: int | None = None,
        load: float | None = None,
        traffic: str | None = None,
        arrival_rates: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        initial_queues: ArrayLike | None = None,
        instance: InstanceLike | None = None,
        instances: InstancesLike | None = None,
        discount_rate: float | None = None,
        dt: float | None = None,
        action_mode: str = DEFAULT_MODE,
        discount_in_reward: bool = True,
        render_mode: str | None = None,
    ) -> None:
        episodes = Episodes(**episode_arguments(locals()))
        actions = Actions(action_mode, episodes.n)
        super().__init__(episodes, actions, discount_in_reward, render_mode)
        self._mode = KERNEL_MODES[action_mode]
        self._prepare()

    def _prepare(self) -> None:
        """Finish the construction. The shaped environment sets up its reward and spaces here."""

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._first is None:
            raise ResetNeeded(NOT_RESET)
        n, state = self.n, self._state
        request = self._actions.read(action)
        if self.action_mode == "schedules":
            request = self._actions.schedule_rates(request, step_limits(n, self.dt, state))
        discount = 1.0 if self._discounted else state.item(DISCOUNT)
        observation = np.empty(self._plain_size, np.float32)
        reward, outcome = advance(
            self._mode, n, self.dt, self._discounted, request, state, self._rates, observation
        )
        if outcome == REFUSED:
            self._actions.refuse(request)
        self._cost -= discount * reward
        if self.render_mode == "human":
            self.render()
        info = {"rates": self._rates.reshape(n, n).copy()}
        return observation, reward, outcome == DRAINED, False, info
