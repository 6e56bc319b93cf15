"""The policies that have names. Each kind of switch lists its own, in `problems`."""

import inspect
import re
from typing import Any

from . import problems
from .adapter import Adapter
from .base import Env, Policy, Switch, WrongMode
from .classic.random import Random
from .packet.tracking import MakeReview, Review
from .problems import PROBLEMS
from .problems.base import Factory, Problem
from .support.keywords import keywords_of, require_known
from .support.options import COMMON, zoo_options
from .wrapper_checks import require_plain

# A program may have registered a name before we took it, so it can replace all but these.
_FIRST_NAMES = {"algorithm4", "algorithm4-fast", "cmu", "max-weight", "optimal", "equivariant"}
_FIRST_NAMES |= {"ppo", "sac", "random", "packet-max-weight", "packet-cmu", "islip"}
_SHIPPED = {name: made for one in PROBLEMS.values() for name, made in one.policies.items()}


def names(env: str = "FluidSwitch-v0") -> list[str]:
    """The zoo's policies for an environment. The packet switch also takes "packet:NAME"."""
    return list(problems.named(env).policies)


def home(name: str) -> Problem[Any] | None:
    """The first problem whose zoo has this name."""
    return next((one for one in PROBLEMS.values() if name in one.policies), None)


def is_shipped(name: str, problem: Problem[Any]) -> bool:
    """Whether a name in a problem's zoo stands for our policy, and not for a registered one."""
    return name in _SHIPPED and problem.policies.get(name) is _SHIPPED[name]


def register(name: str, factory: Factory, env: str = "FluidSwitch-v0") -> None:
    """Add a policy to the zoo. `factory(env, **options)` builds it; a class will do.

    Each kind of switch has a zoo of its own, and `env` chooses the one that gets the name.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise ValueError(f"name: expected letters, digits and hyphens, found {name!r}")
    problem = problems.named(env)
    if name in _FIRST_NAMES or (name in problem.policies and not is_shipped(name, problem)):
        raise ValueError(f"name: {name!r} is already in the zoo; choose another")
    if not callable(factory):
        raise ValueError(f"factory: expected a class or function, found {factory!r:.60}")
    problem.policies[name] = factory


def factory(name: str, problem: Problem[Any]) -> Factory:
    """Look up the function that builds a named policy, and refuse a name the problem lacks."""
    if name in problem.policies:
        return problem.policies[name]
    followers = (one for one in PROBLEMS.values() if one.followed_name(str(name)) is not None)
    if other := home(name) or next(followers, None):
        raise ValueError(f"{name} {problem.misplaced(name, other)}")
    known = [*problem.policies, *([f"{problem.prefix}NAME"] if problem.prefix else [])]
    raise ValueError(f"unknown policy {name!r}; choose one of {', '.join(known)}")


def make(name: str, env: Env, **options: Any) -> Any:
    """A policy of the zoo, built for an environment.

    Args:
        name: One of `names()`, or on the packet switch "packet:NAME" to follow a fluid policy.
            Options may follow it as they do in `evaluate`: "lpf,weighted=True".
        env: The environment that it will act in: single, vector or Stable-Baselines3's. Wrappers
            that change observations or actions are refused.
        options: `weighted=False` for the two max-weights and `weighted=True` for "lpf",
            `ties="random"` for the packet schedulers that serve a heaviest matching, `seed` for
            those and for "random", "pim" and "qps", `iterations` for "islip", "pim" and "qps",
            `review` (slots between plans) for "packet:NAME", and whatever a registered policy
            takes.

    Returns:
        A function from an observation, or a batch, to an action. It also has `reset(seed)` and
        Stable-Baselines3's `predict`.

    Example:
        >>> env = gym.make("FluidSwitch-v0")
        >>> policy = policies.make("max-weight", env, weighted=False)
        >>> action = policy(env.reset(seed=0)[0])
    """
    switch = Switch.of(env)
    problem = problems.of(switch)
    if isinstance(name, str):
        spelt: dict[str, Any] = zoo_options(name)
        if twice := spelt.keys() & options.keys():
            raise ValueError(f"{min(twice)}: is given both in {name!r} and as a keyword; keep one")
        name, options = name.partition(",")[0], spelt | options
    if (followed := problem.followed_name(str(name))) is not None:
        review = options.pop("review", None)

        def build(make_env: MakeReview) -> tuple[Review, Review, Adapter]:
            fluid = make_env(None, False)
            return fluid, fluid, Adapter(make(followed, fluid, **options), fluid.action_space.shape)

        require_plain(env)
        return problem.follow(env, build, review)
    policy = _call(factory(name, problem), env, options)
    if isinstance(policy, Policy):
        require_plain(env, observes=not isinstance(policy, Random))
    if getattr(policy, "action_mode", None) not in (None, switch.action_mode):
        raise WrongMode(switch.action_mode, (policy.action_mode,), switch.shaped)
    return policy if callable(policy) and hasattr(policy, "predict") else Adapter(policy)


def _call(build: Factory, env: Env, options: dict[str, Any]) -> Any:
    """Call a factory. If it lacks one of the options, say what it does take."""
    try:
        return build(env, **options)
    except TypeError:
        parameters = list(inspect.signature(build).parameters.values())
        if not parameters or parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
            raise
        known = keywords_of(build) - {parameters[0].name}
        if misplaced := (options.keys() - known) & set(COMMON):
            raise TypeError(
                f"{min(misplaced)}: chooses a policy's environment in `evaluate`; here, make the "
                "environment that way and drop the option"
            ) from None
        require_known(options, known)
        raise
