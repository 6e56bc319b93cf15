"""What playing gives: for one policy, and for one task."""

from dataclasses import dataclass, field
from typing import Annotated, Generic, TypeVar

from msgspec import Meta, Struct

from ...reports.records import Cost, Failure, Steady

# Another processor's arithmetic moves a cost by less, and another policy by more.
_SAME_COST = 1e-7
Key = TypeVar("Key")  # what is played: a seed, or a stretch of slots at a load


class Episode(Struct, omit_defaults=True):
    """One policy's play from a reset to the end."""

    cost: Cost
    drained: bool
    steps: Annotated[int, Meta(ge=1, lt=2**62)]
    seconds: Cost
    charged: Cost  # the part of the cost that is the charge for being cut off
    steady: Steady | None = None  # for a long run


@dataclass
class Result(Generic[Key]):
    """What each of a task's policies did."""

    key: Key
    policies: dict[str, Episode | Failure] = field(default_factory=dict)


def same(first: Episode | Failure, second: Episode | Failure) -> bool:
    """Whether two plays cost the same, to rounding, or both failed."""
    if isinstance(first, Episode) and isinstance(second, Episode):
        return abs(first.cost - second.cost) <= _SAME_COST * first.cost
    return isinstance(first, Failure) and isinstance(second, Failure)
