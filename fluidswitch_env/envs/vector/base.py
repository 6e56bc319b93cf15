"""What the fluid and the packet vector environment have in common: all but the dynamics."""

import math
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ...model.checks import Array, choice, whole_number
from ..actions import Actions
from ..base import NOT_RESET, SwitchEnv, checked_flag
from ..episodes import Episodes
from ..rendering import Frame, Renderer
from ..spec import PlainSpec
from ..state import (
    DISCOUNT,
    DISCOUNT_RATE,
    STEPS,
    Observation,
    matrices,
    observation_space,
    observe,
)
from .stepper import Flags, Info, read_actions
from .threads import Threads, available_cores

# Near either limit the sub-environments take about 10 GB.
MAX_ENVS, MAX_ACTION_ENTRIES = 2**22, 2**26
_MAX_THREADS = 1024
_ONE_OBJECT = (
    "the sub-environments are not separate objects; if you need them to be, use gym.make_vec with "
    "vectorization_mode='sync', or Stable-Baselines3's make_vec_env"
)
_VECTOR_ARGUMENTS = {
    "num_envs",
    "vectorization_mode",
    "autoreset_mode",
    "threads",
    "max_episode_steps",
}
Seeds = int | Sequence[int | None] | None


class SwitchVectorEnv(PlainSpec, VectorEnv[Observation, Any, Any]):
    """Sub-environments in one array, seeded and reset as `SyncVectorEnv` does it."""

    problem_id = SwitchEnv.problem_id
    slotted = shaped = False
    info_keys: tuple[str, ...] = ("rates",)
    _max_envs = MAX_ENVS
    # About 1.5 ms of work; with less, waking a thread can cost what it saves.
    _queues_per_thread = 16384

    def __init__(self, episodes: Episodes, actions: Actions, arguments: Mapping[str, Any]) -> None:
        """`arguments` are those of a subclass's constructor, by name."""
        num_envs = whole_number("num_envs", arguments["num_envs"], 1, self._max_envs)
        self.num_envs = num_envs
        self._episodes, self._actions = episodes, actions
        self.n, self.dt, self.action_mode = episodes.n, episodes.dt, actions.mode
        most = MAX_ACTION_ENTRIES // max(self.n**2, self._actions.size)
        if num_envs > most:
            raise ValueError(
                f"num_envs: at most {most} sub-environments with n={self.n} in {actions.mode!r} "
                f"mode, found {num_envs}; use fewer or a smaller switch"
            )
        self._discounted = checked_flag("discount_in_reward", arguments["discount_in_reward"])
        autoreset_mode, render_mode = arguments["autoreset_mode"], arguments["render_mode"]
        if not isinstance(autoreset_mode, AutoresetMode):
            choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        modes = ["ansi", "rgb_array"]
        self.metadata = {**SwitchEnv.metadata, "render_modes": modes}
        self.metadata["autoreset_mode"] = self.autoreset_mode
        if render_mode:
            choice("render_mode", render_mode, modes)
        self.render_mode = render_mode
        max_episode_steps, threads = arguments["max_episode_steps"], arguments["threads"]
        self._limit = math.inf
        if max_episode_steps not in (None, -1):
            self._limit = whole_number("max_episode_steps", max_episode_steps, 1, sys.maxsize)
        if threads is None:
            threads = min(
                available_cores(), max(num_envs * self.n**2 // self._queues_per_thread, 1)
            )
        self._threads = Threads(min(whole_number("threads", threads, 1), num_envs, _MAX_THREADS))
        self.single_observation_space = observation_space(self.n)
        self.single_action_space = self._actions.space
        self._prepare()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._states = np.tile(self._episodes.blank(), (num_envs, 1))
        self._firsts = self._states.copy()
        # Each sub-environment's generator and its seed, which is random until one is given.
        self._randoms: dict[int, tuple[np.random.Generator, int]] = defaultdict(seeding.np_random)
        self._started = False
        self._ended = np.zeros(num_envs, bool)
        self._renderer = Renderer()
        self._rates, self._costs = np.zeros((num_envs, self.n, self.n)), np.zeros(num_envs)

    @property
    def discount_rate(self) -> float:
        """The first sub-environment's β. Others differ only if reset to their own instance."""
        return float(self._states[0, DISCOUNT_RATE])

    @property
    def gamma(self) -> float:
        return math.exp(-self.discount_rate * self.dt)

    @property
    def envs(self) -> NoReturn:
        raise AttributeError(f"envs: {_ONE_OBJECT}. get_attr reads their attributes")

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """The generator of each sub-environment, as in `SyncVectorEnv`."""
        return tuple(self._randoms[k][0] for k in range(self.num_envs))

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(self._randoms[k][1] for k in range(self.num_envs))

    def reset(
        self,
        *,
        seed: Seeds = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Sub-environment k gets `seed + k`. `options["reset_mask"]` picks which to reset."""
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask: expected {self.num_envs} booleans, found {mask!r:.60}")
        if not self._started and not mask.all():
            raise ResetNeeded(
                "reset_mask: reset every sub-environment once before resetting only some"
            )
        indices = np.flatnonzero(mask).tolist()
        self._reset(seed, dict.fromkeys(indices, self._episodes.chosen(options)))
        info = {key: np.zeros_like(self._rates) for key in self.info_keys}
        return self._observe(self._states), _masked(info, mask)

    def reset_each(self, seed: Seeds, options: Sequence[Mapping[str, object]]) -> Observation:
        """Reset every sub-environment with options of its own, and return the observations."""
        if len(options) != self.num_envs:
            raise ValueError(
                f"options: expected one for each of {self.num_envs} sub-environments, "
                f"found {len(options)}"
            )
        self._reset(seed, dict(enumerate(map(self._episodes.chosen, options))))
        return self._observe(self._states)

    def step(self, actions: ArrayLike) -> tuple[Observation, Array, Flags, Flags, dict[str, Any]]:
        self._require_started()
        count, states, waiting = self.num_envs, self._states, self._ended
        restart = bool(np.count_nonzero(waiting))  # faster than any()
        if restart and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"sub-environment {waiting.argmax()} has ended and autoreset is disabled; "
                "call reset(options={'reset_mask': terminated | truncated})"
            )
        stepping = ~waiting
        requests = read_actions(self._actions, actions, stepping)
        observations, info, rewards, drained = self._advance(stepping, requests)
        truncated = (states[:, STEPS] >= self._last_step()) & stepping
        self._ended = ended = drained | truncated
        finals: dict[str, object] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            restart, waiting = True, ended.copy()
            finals = _finals(waiting, observations, info)
            for values in info.values():
                values[waiting] = 0
        if restart:
            self._start(dict.fromkeys(np.flatnonzero(waiting).tolist()), {})
            observations[waiting] = self._observe(states[waiting])
        return (
            observations,
            rewards,
            drained,
            truncated,
            _masked(info, np.ones(count, bool)) | finals,
        )

    def render(self) -> Any:
        if not self.render_mode:
            return None
        instances, queues, times = map(self.get_attr, ("instance", "queues", "time"))
        frames = map(Frame, instances, queues, self._rates, times, self._costs)
        fps = self.metadata["render_fps"]
        return tuple(self._renderer.render(self.render_mode, frame, fps) for frame in frames)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The attribute `name` of the single environment, for each sub-environment.

        Example:
            >>> from fluidswitch_env import FluidSwitchVectorEnv
            >>> FluidSwitchVectorEnv(2, discount_rate=0.5).get_attr("discount_rate")
            (0.5, 0.5)
        """
        match name:
            case "instance":
                self._require_started()
                return tuple(map(self._episodes.instance, self._firsts))
            case "queues":
                self._require_started()
                return tuple(matrices(self.n, self._states)[:, 0].copy())
            case "time":
                return tuple((self._states[:, STEPS] * self.dt).tolist())
            case "discount_rate":
                return tuple(self._states[:, DISCOUNT_RATE].tolist())
            case "gamma":
                return tuple(math.exp(-rate * self.dt) for rate in self.get_attr("discount_rate"))
            case "np_random" | "np_random_seed":
                return tuple(getattr(self, name))
            case "observation_space" | "action_space":
                shared = getattr(self, f"single_{name}")
            case "spec":
                shared = self._single_spec()
            case _:
                shared = getattr(self, name)
        if callable(shared):
            if not hasattr(SwitchEnv, name):
                raise AttributeError(
                    f"{name}: a method of the vector environment, not of a sub-environment"
                )
            raise NotImplementedError(f"{name}: {_ONE_OBJECT}")
        return (shared,) * self.num_envs

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each sub-environment's `render()`, `get_wrapper_attr()`, or else attribute `name`."""
        if name == "render":
            return self.render(*args, **kwargs) or (None,) * self.num_envs
        if name == "get_wrapper_attr":
            return self.get_attr(*args, **kwargs)
        return self.get_attr(name)

    def set_attr(self, name: str, values: object) -> None:
        """Always refused: the settings are fixed when the environment is made."""
        raise NotImplementedError(f"set_attr({name!r}): {_ONE_OBJECT}")

    def close_extras(self, **kwargs: object) -> None:
        self._threads.close()
        self._renderer.close()

    def _prepare(self) -> None:
        """Finish the construction. The shaped environment sets up its reward and spaces here."""

    def _observe(self, states: Array) -> Observation:
        return observe(states)

    def _last_step(self) -> float:
        """The step at which an episode is truncated, or infinity."""
        return self._limit

    def _advance(self, stepping: Flags, requests: Array) -> tuple[Observation, Info, Array, Flags]:
        """Step, and return the observations, info, rewards and which switches drained."""
        discounts = 1.0 if self._discounted else self._states[:, DISCOUNT].copy()
        observations, info, rewards, drained = self._move(stepping, requests)
        if self.render_mode:
            self._rates, self._costs = info["rates"].copy(), self._costs - discounts * rewards
        return observations, info, rewards, drained

    def _move(self, stepping: Flags, requests: Array) -> tuple[Observation, Info, Array, Flags]:
        """Apply the dynamics alone, with no shaping or rendering. Returns what `_advance` does."""
        raise NotImplementedError

    def _reset(self, seed: Seeds, chosen: Mapping[int, Array | None]) -> None:
        """Seed and start the sub-environments that `chosen` maps to a first state, or to None."""
        seeds = cast(Sequence[int | None], seed)
        if np.asarray(seed).ndim == 0:
            first = None if seed is None else whole_number("seed", seed, 0)
            seeds = [None if first is None else first + k for k in range(self.num_envs)]
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed: expected one or {self.num_envs} seeds, found {len(seeds)}")
        given = {k: whole_number("seed", seeds[k], 0) for k in chosen if seeds[k] is not None}
        self._randoms |= {k: seeding.np_random(one) for k, one in given.items()}
        firsts = {
            k: self._episodes.seeded(self._randoms[k][0], seeds[k], state)
            for k, state in chosen.items()
        }
        self._start(firsts, given)
        self._started = True

    def _start(self, chosen: Mapping[int, Array | None], seeds: Mapping[int, int]) -> None:
        """Begin episodes. `seeds` has those of the sub-environments that were just seeded."""
        for k, state in chosen.items():
            self._episodes.start(self._randoms[k][0], self._states[k], state)
        indices = np.fromiter(chosen, np.intp, len(chosen))
        self._ended[indices], self._firsts[indices] = False, self._states[indices]
        if self.render_mode:
            self._rates[indices], self._costs[indices] = 0, 0

    def _require_started(self) -> None:
        if not self._started:
            raise ResetNeeded(NOT_RESET)

    def _single_spec(self) -> EnvSpec | None:
        if self.spec is None:
            return None
        arguments = {k: v for k, v in self.spec.kwargs.items() if k not in _VECTOR_ARGUMENTS}
        limit = None if self._limit == math.inf else int(self._limit)
        return replace(self.spec, kwargs=arguments, max_episode_steps=limit)


def _masked(info: Info, present: Flags) -> dict[str, Any]:
    """Add Gymnasium's masks, which say which sub-environments have each key."""
    return info | {f"_{key}": present.copy() for key in info}


def _finals(ended: Flags, observations: Observation, info: Info) -> dict[str, object]:
    """The last observation and info of the episodes that ended, laid out as Gymnasium does."""
    last = np.full(len(ended), None, dtype=object)
    for k in np.flatnonzero(ended):
        last[k] = observations[k].copy()
    return {
        "final_obs": last,
        "_final_obs": ended.copy(),
        "final_info": _masked({key: info[key] * ended[:, None, None] for key in info}, ended),
        "_final_info": ended.copy(),
    }
