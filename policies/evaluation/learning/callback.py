"""The Stable-Baselines3 callback of a `LearningCurve`."""

import weakref
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from stable_baselines3.common.callbacks import BaseCallback

if TYPE_CHECKING:
    from .curve import LearningCurve


@dataclass
class StepCount:
    """A run's steps over all its calls of `learn`, each of which may count from 0 again."""

    current: int = 0  # the model's `num_timesteps`, when it was last seen
    earlier: int = 0  # the steps before that count last started again
    model: "weakref.ref[Any] | None" = None

    @property
    def total(self) -> int:
        return self.earlier + self.current

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"model": None}


class CurveCallback(BaseCallback):
    """See `LearningCurve.callback`."""

    def __init__(
        self, curve: "LearningCurve", every: int, run: Hashable, deterministic: bool
    ) -> None:
        super().__init__()
        self._curve, self._every, self._run, self._deterministic = curve, every, run, deterministic

    def __reduce__(self) -> tuple[object, ...]:
        """Leave out the model and `learn`'s variables, so that a model that holds this can save."""
        return CurveCallback, (self._curve, self._every, self._run, self._deterministic)

    @property
    def _last_point(self) -> int | None:
        points = self._curve._runs.get(self._run)
        return points[-1].steps if points else None

    def _on_training_start(self) -> None:
        count, last = self._curve._counts.get(self._run), self._last_point
        if count is None or last is None:
            count = StepCount()
        count.current = max(count.current, (last or 0) - count.earlier)  # `record` may be ahead
        if self.num_timesteps < count.current:
            if not (count.model and count.model() is self.model):
                raise ValueError(
                    f"run: {self._run!r} has reached {count.total:,} steps, but this model starts "
                    f"at {self.num_timesteps:,}; give another training its own `run`, or continue "
                    "a loaded model with reset_num_timesteps=False"
                )
            count.earlier = count.total
        count.current, count.model = self.num_timesteps, weakref.ref(self.model)
        self._count = self._curve._counts[self._run] = count

    def _on_step(self) -> bool:
        # The first point waits for one step, before which a normalising wrapper has no statistics.
        self._count.current, last = self.num_timesteps, self._last_point
        if last is None or self._count.total // self._every > last // self._every:
            self._record()
        return True

    def _on_training_end(self) -> None:
        self._record()  # also if there is a point at these steps, since an update has followed it

    def _record(self) -> None:
        model = self.model
        policy = model if self._deterministic else partial(model.predict, deterministic=False)
        point = self._curve._record(self._count.total, policy, self._run)
        values = {"gap": point.gap, "ci95_low": point.low, "ci95_high": point.high}
        for key, value in (values | {"drained": point.drained}).items():
            self.logger.record(f"validation/{key}", value)
        self.logger.dump(self.num_timesteps)
