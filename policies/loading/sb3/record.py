"""What a Stable-Baselines3 model remembers of the observations that it was trained on.

`_last_obs` is the last batch that the network saw; attaching an environment clears it.
`_last_original_obs` depends on the algorithm:

                          on-policy and ARS                off-policy
    with VecNormalize     the first batch, unnormalised    the last batch, unnormalised
    without               None                             the batch before the last
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from fluidswitch_env import port_loads

from ...base import Array
from .inputs import Normaliser, Observation, ports, shaped_ports

ROUNDING = 1e-5  # of float32 observations, summed over a port
# Consecutive observations share λ and c, and c alone is over a quarter of the nonzero entries.
_UNCHANGED = 0.25
_ONE_UPDATE = 0.2  # standard deviations by which one step moves the median normalised entry


class Inputs(Enum):
    """What the network was given in training, as far as the record shows."""

    RAW = auto()
    NORMALISED = auto()
    UNDER_VEC_NORMALIZE = auto()  # which may have normalised only the rewards
    UNKNOWN = auto()


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """The observations that a model kept, a row per sub-environment, and how far it trained."""

    last: Array | None = None  # `_last_obs`
    original: Array | None = None  # `_last_original_obs`
    off_policy: bool = False
    steps: int = 0
    finished: bool = False  # saved after `learn`, and not by a callback

    @staticmethod
    def of(attributes: Mapping[str, Any]) -> "TrainingRecord":
        return TrainingRecord(
            last=_rows(attributes.get("_last_obs")),
            original=_rows(attributes.get("_last_original_obs")),
            off_policy="buffer_size" in attributes,
            steps=int(attributes.get("num_timesteps", 0)),
            finished=attributes.get("_current_progress_remaining", 1) <= 0,
        )

    @property
    def raw(self) -> Array | None:
        """Observations from beneath any `VecNormalize`, a row for each sub-environment."""
        return self.last if self.original is None else self.original

    @property
    def raw_is_first(self) -> bool:
        """Whether `raw` came from a reset."""
        return self.original is not None and not self.off_policy

    @property
    def inputs(self) -> Inputs:
        """Tell whether training normalised its observations, by comparing the two batches."""
        if self.original is None:
            return Inputs.RAW if self.steps else Inputs.UNKNOWN
        if self.last is not None:
            original, last = self.original, self.last[:, -self.original.shape[1] :]
            if original.shape == last.shape:
                shared = (original == last) & (original != 0)
                if shared.sum() > _UNCHANGED * np.count_nonzero(original):
                    return Inputs.RAW
                if same_loads(original, last):
                    return Inputs.RAW
            if _unsigned(original) and not _unsigned(self.last):
                return Inputs.NORMALISED
        return Inputs.UNKNOWN if self.off_policy else Inputs.UNDER_VEC_NORMALIZE

    def require_statistics(self, wrapper: Any, source: str | None, way_out: str) -> None:
        """Refuse a `VecNormalize`, or its absence, where the record contradicts it.

        `source` names it in the error, and `way_out` ends the error for a missing one.
        """
        inputs = self.inputs
        if wrapper is None:
            if inputs in (Inputs.NORMALISED, Inputs.UNDER_VEC_NORMALIZE):
                raise ValueError(
                    f"was trained under VecNormalize, but has no VecNormalize {way_out}"
                )
        elif wrapper.norm_obs:
            if inputs is Inputs.RAW:
                raise ValueError(
                    f"was trained without normalised observations, so {source} is stale or another "
                    "model's; remove it"
                )
        elif inputs is Inputs.NORMALISED:
            given = _rows(vars(wrapper).get("old_obs"))
            if given is None or _unsigned(given):  # or else a wrapper beneath it changes the signs
                raise ValueError(
                    f"was trained on normalised observations, but {source} has norm_obs=False; "
                    "give it the statistics of its own training"
                )

    def saved_with(self, normaliser: Normaliser, source: str) -> bool:
        """Whether these statistics were saved at the same moment as the model.

        False means that this cannot be confirmed. Statistics that are certainly another run's are
        refused.
        """
        if normaliser.latest is None or self.last is None:
            return False
        latest = _rows(normaliser(normaliser.latest))
        assert latest is not None
        last = self.last[:, -latest.shape[1] :]
        distance = abs(latest - last) if latest.shape == last.shape else np.array(np.inf)
        if distance.max() < ROUNDING:
            return True
        # One call of `learn` averages a batch for the reset and one for each step.
        if round(normaliser.count) != self.steps + len(last) or normaliser.frozen:
            return False
        # A callback saves the model a step behind its statistics, and λ and c stay over a step.
        if np.median(distance) < _ONE_UPDATE:
            return not self.finished
        if self.finished and not self._restored_by(normaliser, last):
            raise ValueError(
                f"ended its training on other observations than {source}, which is therefore of "
                "another run; give it the statistics of its own training"
            )
        return False

    def _restored_by(self, normaliser: Normaliser, last: Array) -> bool:
        """Whether `last`, unnormalised with these statistics, has the load seen in training."""
        if None not in normaliser.means or self.original is None:
            return False
        restored = last * normaliser.deviations[None].ravel() + normaliser.means[None].ravel()
        return same_loads(restored.clip(min=0), self.original)


def _rows(batch: Observation) -> Array | None:
    """Flatten a batch of observations to a row each."""
    if batch is None:
        return None
    parts = [batch[key] for key in sorted(batch)] if isinstance(batch, dict) else [batch]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts]).astype(np.float64)


def loads(rows: Array) -> Array | None:
    """Compute each row's busiest port's load. None unless they look like a switch's rows."""
    shaped = shaped_ports(rows.shape[1:])
    n = shaped or ports(rows.shape[1:])
    if n is None or not _unsigned(rows):
        return None
    rates = rows[:, n * n : 2 * n * n].reshape(-1, n, n)
    return np.array([port_loads(one**2 / n if shaped else one).max() for one in rates])


def _unsigned(rows: Array) -> bool:
    """Whether no entry is negative, but for the shaped observation's unit of cost."""
    return bool((np.delete(rows, -2, axis=1) if shaped_ports(rows.shape[1:]) else rows).min() >= 0)


def same_loads(some: Array, others: Array) -> bool:
    """Whether two batches of observations have the same load at their busiest ports.

    An environment's episodes all do, so a difference shows that one batch was rescaled.
    """
    first, second = loads(some), loads(others)
    if first is None or second is None:
        return False
    return bool(first.max() > 0 and np.allclose(first, second, rtol=ROUNDING, atol=0))
