"""The seed that a policy's `reset` gets, and what to say when the policy cannot use it."""

import inspect

from ...adapter import Adapter, stated
from ...base import PolicySeed
from .building import with_hint
from .guards import own_seed

_LARGE_SEED = (
    "The seed in reset(seed) is the policy's own, and can be as large as 2**32 - 1. Use it as it "
    "is, or take what you compute from it modulo 2**32. For the episode's seed, which `reset` got "
    "before version 0.3.0, read env.unwrapped.np_random_seed"
)


def reset_policy(policy: Adapter, seed: int, episode_seed: bool) -> None:
    """Reset a policy for the episode with this seed.

    Unless `episode_seed` is set, it gets a seed of its own, whose stream is neither the
    environment's nor the action space's.
    """
    if episode_seed:
        policy.reset(seed)
        return
    own = PolicySeed(own_seed(seed, 4))
    own.episode = seed
    try:
        policy.reset(own)
    except Exception as error:
        if _can_reset(policy, seed) and not _can_reset(policy, own):
            raise with_hint(error, _LARGE_SEED) from error
        raise


def _can_reset(policy: Adapter, seed: int) -> bool:
    try:
        policy.reset(seed)
    except Exception:
        return False
    return True


def explain_seed(error: Exception) -> str | None:
    """The way out for a policy that keeps its seed, and has NumPy refuse it at the first step."""
    return _LARGE_SEED if "Seed must be between" in str(error) else None


def note_episode_seed(policy: Adapter) -> list[str]:
    """Note that a policy gets the episode's seed, if its `reset` takes a seed at all."""
    try:
        inspect.signature(stated(policy.policy, "reset")).bind_partial(seed=0)
    except (TypeError, ValueError):
        return []
    return [
        "gets the episode's seed in reset(seed), as when this folder was begun. In a new folder "
        "it gets a seed of its own, and may cost otherwise."
    ]
