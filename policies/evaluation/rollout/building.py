"""Putting a policy into the environment that it expects, or saying why it does not fit."""

import copy
import inspect
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import NormalizeObservation, TimeLimit

from ...adapter import Adapter, Wrap, instantiate, may_be_helper, stated, stated_wrap
from ...base import SHAPED_ID, Policy, Switch, WrongMode
from ...loading.sb3 import Sb3Policy, is_shaped
from ...loading.spec import NamedPolicy
from ...wrapper_checks import layers

# Makes an environment, given its action mode (None for the default) and whether it is shaped.
MakeEnv = Callable[[str | None, bool], gym.Env]
_SHAPED_BY_ATTRIBUTE = (
    f"Its attribute `shaped` asks for {SHAPED_ID}; if that means something else, rename it, or "
    "write shaped=False after the policy's name"
)


class Misfit(ValueError):
    """A policy was made for another environment."""


@dataclass(frozen=True)
class BuiltPolicy:
    """A policy that is ready to run, and its environment."""

    bare: gym.Env  # as `make_env` gave it
    env: gym.Env  # inside the policy's wrappers
    policy: Adapter
    wrappers: list[str]  # innermost first
    notes: list[str] = field(default_factory=list)
    hint: str | None = None  # the likely cause, if it fails on its first observation


@contextmanager
def hinting(hint: str | None) -> Iterator[None]:
    """Add a hint to any error's message, and keep the place where it arose."""
    try:
        yield
    except Exception as error:
        if hint is None:
            raise
        raise with_hint(error, hint) from error


def with_hint(error: Exception, hint: str) -> Exception:
    kind = Misfit if isinstance(error, Misfit) else ValueError
    cause = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    return kind(f"{cause.rstrip('.')}. {hint}").with_traceback(error.__traceback__)


def build(
    named: NamedPolicy,
    loaded: Any,
    wrap: Wrap | None,
    make_env: MakeEnv,
    mode: str | None,
    shaped: bool,
) -> BuiltPolicy:
    """Build the policy in the environment that it expects, or raise `Misfit`.

    The options after its name decide first, then the policy's own attributes, and last the
    evaluation's `mode` and `shaped`. `loaded` is what `named.load()` gave.
    """

    def attempt(mode: str | None, shaped: bool, wrap: Wrap | None) -> BuiltPolicy:
        mode = named.action_mode or ("priorities" if shaped else mode)
        notes = []
        if wrap and not named.wrap and may_be_helper(wrap):
            notes = _note_unrelated_wrap(wrap, make_env(mode, shaped))
        bare = make_env(mode, shaped)
        env, wrappers = _apply_wrap(bare, wrap) if wrap and not notes else (bare, [])
        policy = loaded
        if named.from_zoo:
            policy = loaded(env, **named.options)
        elif inspect.isclass(loaded):
            policy = instantiate(loaded, env)
        elif isinstance(loaded, Sb3Policy):
            policy = loaded.sized_for(env)
        adapter = Adapter(policy, env.action_space.shape, named.deterministic)
        return BuiltPolicy(bare, env, adapter, wrappers, notes)

    def hint_for(policy: object) -> str | None:
        ours = isinstance(policy, Policy | Sb3Policy)
        decides = named.shaped is None and not by_default and stated(policy, "shaped") is True
        return _SHAPED_BY_ATTRIBUTE if decides and not ours else None

    by_default = shaped
    own_mode = stated(loaded, "action_mode")
    mode = named.action_mode or (own_mode if isinstance(own_mode, str) else mode)
    shaped, wrap = _expects_shaped(named, loaded, shaped), wrap or stated_wrap(loaded)
    with hinting(hint_for(loaded)):
        try:
            built = attempt(mode, shaped, wrap)
        except WrongMode as error:
            if named.action_mode or shaped:
                raise Misfit(str(error)) from None
            built = attempt(error.modes[0], shaped, wrap)
    # An instance can state what its class does not.
    mode, own = Switch.of(built.bare).action_mode, built.policy
    wanted = (own.action_mode or mode, _expects_shaped(named, own.policy, shaped), wrap or own.wrap)
    with hinting(hint := hint_for(own.policy)):
        if wanted != (mode, shaped, wrap):
            built = attempt(*wanted)
        mode = Switch.of(built.bare).action_mode
        if own.action_mode not in (None, mode):
            raise Misfit(
                f"states the action mode {own.action_mode!r}, not {mode!r}; drop one of them"
            )
        _require_fit(built)
    if not (named.deterministic or own.can_sample or isinstance(loaded, Sb3Policy)):
        raise Misfit("has no `predict` that takes `deterministic`; drop that option")
    return replace(built, hint=hint)


def _note_unrelated_wrap(wrap: Wrap, scratch: gym.Env) -> list[str]:
    """Find out whether a policy's method named `wrap` wraps environments, by calling it on one.

    Returns a note if it raises or returns something else, in which case it is not used.
    """
    with suppress(Exception):  # the call may change the policy, so use a copy if possible
        wrap = copy.deepcopy(wrap)
    try:
        result = wrap(scratch)
    except Exception as error:
        outcome = f"raises {type(error).__name__}"
    else:
        if hasattr(result, "action_space"):
            return []
        outcome = f"returns {type(result).__name__}"
    return [
        f"is played without wrappers, since its method `wrap` {outcome} for an environment; if "
        "that is meant to wrap one, name its parameter `env`."
    ]


def _expects_shaped(named: NamedPolicy, policy: object, default: bool) -> bool:
    """Whether the policy takes shaped observations: as stated, or else as its space shows."""
    for said in (named.shaped, stated(policy, "shaped")):
        if isinstance(said, bool):
            return said
    evident = is_shaped(stated(policy, "observation_space"))
    return default if evident is None else evident


def _apply_wrap(bare: gym.Env, wrap: Wrap) -> tuple[gym.Env, list[str]]:
    """Wrap an environment, lift the wrappers' time limits and freeze their statistics.

    Also give the wrappers' names, innermost first.
    """
    env = wrap(bare)
    names: list[str] = []
    for layer in takewhile(lambda layer: layer is not bare, layers(env)):
        if not isinstance(layer, gym.Wrapper):
            raise Misfit(
                "wrap: must return the environment that it is given inside Gymnasium wrappers, "
                f"not a vector environment, a new one or its `unwrapped`; found {env!r:.80}"
            )
        if isinstance(layer, TimeLimit):
            layer._max_episode_steps = sys.maxsize  # every policy gets the same limit
        if isinstance(layer, NormalizeObservation) and layer.update_running_mean:
            if not np.any(layer.obs_rms.mean):
                raise Misfit(
                    "wrap: its NormalizeObservation has seen nothing, so it differs from the one "
                    "in training; set its obs_rms to the statistics that training ended with"
                )
            layer.update_running_mean = False
        names.insert(0, type(layer).__name__)
    return env, names


def _require_fit(built: BuiltPolicy) -> None:
    """Refuse a policy that was made for another switch or for other observations."""
    policy, switch = built.policy.policy, Switch.of(built.bare)
    owner = policy.__self__ if inspect.ismethod(policy) else policy
    if isinstance(owner, Policy):
        for name in owner.made_for:
            made, played = getattr(owner.switch, name), getattr(switch, name)
            if not math.isclose(made, played, rel_tol=1e-15):  # an old pickle's β is rounded
                raise Misfit(
                    f"was made for {name} = {made}, but is evaluated at {played}; "
                    "pass its name, or the same arguments"
                )
    shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    if shape not in (None, built.env.observation_space.shape) and not isinstance(policy, Sb3Policy):
        raise Misfit(
            f"takes observations of shape {shape}, but n = {switch.n} gives "
            f"{built.env.observation_space.shape}; choose the n that it was trained for, "
            "or give its wrappers as `wrap`"
        )
