"""The base classes of the zoo's policies: `predict`, and conversion to each action mode."""

import inspect
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Any, ClassVar

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike, NDArray

from fluidswitch_env import Instance, State, basic_schedules, best_rates, decompose, port_loads
from fluidswitch_env.envs.passive_wrappers import OwnWrapper
from fluidswitch_env.envs.state import observation_size

Array = NDArray[np.float64]


SHAPED_ID = "FluidSwitchShaped-v0"
Env = Any  # Gymnasium's single or vector environment, or Stable-Baselines3's: they share no base


@dataclass(frozen=True)
class Switch:
    """An environment's fixed parameters, which a policy needs but cannot observe."""

    n: int
    dt: float
    action_mode: str
    discount_rate: float
    slotted: bool
    scale: int  # 1 for the fluid switch
    shaped: bool
    env_id: str  # the ID of its `Problem`, even if the environment is shaped

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Policies that version 0.2.0 pickled have no `env_id`."""
        vars(self).update({"env_id": "PacketSwitch-v0" if fields["slotted"] else "FluidSwitch-v0"})
        vars(self).update(fields)

    @staticmethod
    def of(env: Env) -> "Switch":
        """Read the parameters of an environment, or of its first sub-environment."""

        def read(name: str) -> Any:
            inner = env.unwrapped
            return inner.get_attr(name)[0] if hasattr(inner, "get_attr") else getattr(inner, name)

        try:
            slotted = read("slotted")
            return Switch(
                read("n"),
                read("dt"),
                read("action_mode"),
                read("discount_rate"),
                slotted,
                read("scale") if slotted else 1,
                read("shaped"),
                read("problem_id"),
            )
        except AttributeError:
            raise ValueError(
                f"env: expected a fluidswitch environment, found {env!r:.60}"
            ) from None


class Unlisted(OwnWrapper):
    """A wrapper of our own that stays out of the spec, so that `gym.make(env.spec)` works."""

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        return self.env.spec


class PolicySeed(int):
    """The seed that an evaluation gives to a policy's `reset`, unrelated to the environment's.

    It also carries the episode's seed, from which the zoo's policies derive their random numbers.
    So a zoo policy acts the same alone as inside a user's policy that passes this seed on.
    """

    episode: int


def zoo_generator(seed: int) -> np.random.Generator:
    """A zoo policy's generator. The environment draws from the bare seed, so this must differ."""
    return np.random.default_rng([seed.episode if isinstance(seed, PolicySeed) else seed, 1])


class WrongMode(ValueError):
    """The environment's action mode, `found`, is not among the `modes` that a policy needs."""

    def __init__(self, found: str, modes: tuple[str, ...], shaped: bool = False) -> None:
        super().__init__(found, modes, shaped)
        self.found, self.modes, self.shaped = found, modes, shaped

    def __str__(self) -> str:
        if self.shaped:
            return (
                f"env: {SHAPED_ID} acts only in {self.found!r}, which cannot express what this "
                f"policy serves; play it on FluidSwitch-v0 in {self.modes[0]!r} mode, where the "
                "same arguments and seed give the same instance, or pass its name to `evaluate`"
            )
        return (
            f"action_mode: {self.found!r} cannot express what this policy serves; "
            f"make the environment with {' or '.join(map(repr, self.modes))}"
        )


def upgrade_pickled(policy: object) -> None:
    """Bring up to date a policy that version 0.1 pickled."""
    # Found by name, because it knows every kind of policy and so imports this module.
    resolve_name("policies.loading.release1:upgrade")(policy)


class Policy:
    """A callable from an observation, or a batch of them, to an action."""

    action_modes: ClassVar[tuple[str, ...]]
    made_for: tuple[str, ...] = ("n", "dt")  # the fields of `Switch` that its actions depend on

    def __init__(self, env: Env) -> None:
        self.switch = switch = Switch.of(env)
        self.n, self.dt, self.action_mode = switch.n, switch.dt, switch.action_mode
        self.shaped = switch.shaped
        self.memory: dict[int, Any] = {}  # by sub-environment, for its current episode
        self.require_mode(*self.action_modes)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        if "memory" in fields and "switch" not in fields:
            upgrade_pickled(self)

    def require_mode(self, *modes: str) -> None:
        if self.action_mode not in modes:
            raise WrongMode(self.action_mode, modes, self.shaped)

    def act(self, state: State, copy: int) -> NDArray[Any]:
        """The action in one state. `copy` is the sub-environment's index, the key to `memory`."""
        raise NotImplementedError

    def reset(self, seed: int | None = None) -> None:
        """Forget the episodes in progress, before a new one starts."""
        self.memory.clear()

    def __call__(self, observation: ArrayLike) -> NDArray[Any]:
        state = self._state(observation)
        if state.queues.ndim == 2:
            return self.act(state, 0)
        rows = map(State, state.queues, state.arrival_rates, state.costs, np.ravel(state.discount))
        return np.stack([self.act(row, copy) for copy, row in enumerate(rows)])

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[NDArray[Any], Any]:
        """Return the action and `state`, as Stable-Baselines3's models do.

        A true entry of `episode_start` clears the memory of that sub-environment. If all are
        true, a `reset` that you have overridden is called too, without a seed.
        """
        if episode_start is not None:
            self._forget_episodes(episode_start)
        return self(observation), state

    def _forget_episodes(self, episode_start: ArrayLike) -> None:
        if np.all(episode_start) and not self.reset.__module__.startswith("policies."):
            self.reset(None)
        for copy in np.flatnonzero(episode_start).tolist():
            self.memory.pop(copy, None)

    def __repr__(self) -> str:
        facts = self._choices() | {name: getattr(self.switch, name) for name in self.made_for}
        facts["action_mode"] = self.action_mode
        if self.shaped:
            facts["shaped"] = True
        shown = (f"{name}={getattr(fact, '__name__', repr(fact))}" for name, fact in facts.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _choices(self) -> dict[str, object]:
        """For the repr: the constructor's arguments that are kept as `_name`."""
        kept = vars(self)
        names = [name for name in inspect.signature(type(self)).parameters if name != "env"]
        return {name: kept[f"_{name}"] for name in names if f"_{name}" in kept}

    def _state(self, observation: ArrayLike) -> State:
        if self.shaped:
            state = State.from_shaped(observation, self.dt)
        else:
            state = State.from_observation(observation)
        if state.queues.shape[-1] != self.n or state.queues.ndim > 3:
            size = observation_size(self.n, self.shaped)
            raise ValueError(
                f"observation: expected {size} numbers (n = {self.n}) or a batch of such rows, "
                f"found shape {np.shape(observation)}; make the policy for that switch"
            )
        return state


class RatesPolicy(Policy):
    """A fluid policy that computes service rates, which `act` converts to the action mode.

    Subclass it and define `rates`. The policy then takes batches, has `predict`, and acts in the
    "rates" and "schedules" modes. Keep what it must remember of an episode in `self.memory[copy]`,
    which is cleared when that sub-environment starts another.

    Example:
        >>> class Even(policies.RatesPolicy):
        ...     def rates(self, state, copy):
        ...         return self.limits(state).clip(max=1 / self.n)
        >>> env = gym.make("FluidSwitch-v0", n=2)
        >>> Even(env)(env.reset(seed=0)[0]).tolist()
        [0.5, 0.5, 0.5, 0.5]
    """

    action_modes: ClassVar[tuple[str, ...]] = ("rates", "schedules")

    def rates(self, state: State, copy: int) -> Array:
        """Admissible n×n rates for the next step."""
        raise NotImplementedError

    def limits(self, state: State) -> Array:
        """The highest rate at which each queue can be served for a whole step."""
        return state.arrival_rates + state.queues / self.dt

    def act(self, state: State, copy: int) -> NDArray[Any]:
        rates = np.clip(self.rates(state, copy), 0, 1)
        if self.action_mode == "rates":
            return rates.astype(np.float32).ravel()
        positions = _schedule_positions(self.n)
        weights = np.zeros(len(positions), np.float32)
        for share, matching in decompose(rates):
            weights[positions[matching.astype(bool).tobytes()]] = share
        return weights


class PrioritiesPolicy(RatesPolicy):
    """A fluid policy that weights the queues, and serves at the rates of most total weight."""

    action_modes = ("rates", "priorities", "schedules")

    def priorities(self, state: State) -> Array:
        """Non-negative n×n weights."""
        raise NotImplementedError

    def rates(self, state: State, copy: int) -> Array:
        return best_rates(self.priorities(state), self.limits(state))

    def act(self, state: State, copy: int) -> NDArray[Any]:
        if self.action_mode == "priorities":
            return priorities_action(self.priorities(state))
        return super().act(state, copy)


def priorities_action(weights: Array) -> NDArray[np.float32]:
    """The "priorities" action for non-negative n×n weights, or for a batch of them."""
    flat = weights.reshape(*weights.shape[:-2], -1)
    return (2 * flat / (flat.max(axis=-1, keepdims=True) + 1e-300) - 1).astype(np.float32)


@cache
def _schedule_positions(n: int) -> dict[bytes, int]:
    return {matching.astype(bool).tobytes(): k for k, matching in enumerate(basic_schedules(n))}


def as_typed(observed: Array) -> Array:
    """Undo float32 rounding of numbers with up to six digits, so that 0.1 + 0.2 ties with 0.3."""
    with np.errstate(divide="ignore"):
        exponent = np.where(observed > 0, np.floor(np.log10(observed)), 0)
    scale = 10.0 ** (5 - exponent)
    short = np.round(observed * scale) / scale
    return np.where(short.astype(np.float32) == observed, short, observed)


def observed_instance(state: State, discount_rate: float) -> Instance:
    """The instance that starts from this state's queues."""
    # Rounding to float32 can lift a load just below 1 to 1.
    excess = max(port_loads(state.arrival_rates).max() / (1 - 1e-9), 1)
    return Instance(state.arrival_rates / excess, state.costs, state.queues, discount_rate)
