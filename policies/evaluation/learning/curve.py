"""`LearningCurve`: a policy's gap on validation episodes, as its training goes on."""

import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from fluidswitch_env.model.checks import whole_number

from ...reports.learning import Point, plot_learning
from ...support.extras import require_extra
from ..rollout.driver import PolicyFailure
from ..rollout.hints import TO_SAMPLE
from .validation import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from stable_baselines3.common.callbacks import BaseCallback

    from .callback import StepCount

_COLUMNS = ("run", "steps", "gap", "ci95_low", "ci95_high", "drained", "error")


class LearningCurve:
    """Records a policy's mean gap on validation episodes while it trains.

    The episodes' seeds start at 10⁶, apart from every suite's, and their optima are solved once,
    here. A point is what `evaluate` gives on those seeds. Recording does not change the training.

    Args:
        episodes: how many to validate on. By default 100, or once each of a list of `instances` or
            of a `trace`'s windows. No seed sets those apart, so give ones that training never sees.
        suite: the name of a suite, whose setting is used, but not its seeds or its trace.
        progress: whether to show a bar while the optima are solved.
        arguments: the setting, as for `evaluate`.

    Example:
        >>> curve = policies.LearningCurve(5, n=2)
        >>> curve.record(0, "random") > curve.record(1000, "algorithm4-fast")
        True
    """

    def __init__(
        self,
        episodes: int | None = None,
        *,
        suite: str | None = None,
        progress: bool = True,
        **arguments: Any,
    ) -> None:
        self._validation = Validation(episodes, suite, arguments, progress)
        self._runs: dict[Hashable, list[Point]] = {}
        self._counts: dict[Hashable, StepCount] = {}  # of the runs that have had a callback
        self._said: set[str] = set()
        self._say(self._validation.notes)

    def record(self, steps: int, policy: Any, *, run: Hashable = 0) -> float:
        """Score a policy, add the point to the curve, and return its mean gap, where 0.01 is 1%.

        Args:
            steps: how far training has come. It must rise from each of a run's points to the next.
            policy: any one policy that `evaluate` takes.
            run: a label for the training run, such as its seed.

        Returns:
            The mean gap. A policy that fails at a run's first point raises ValueError. Later, so
            that training can go on, it gives a warning, NaN and a point that holds the error.
        """
        steps = whole_number("steps", steps, 0)
        if isinstance(policy, dict | list | tuple):
            raise ValueError("policy: give one policy, and record each training run with its `run`")
        if (points := self._runs.get(run)) and steps <= points[-1].steps:
            raise ValueError(
                f"steps: found {steps:,}, but run {run!r} has a point at {points[-1].steps:,}; "
                "count on from there, or give another training its own `run`"
            )
        return self._record(steps, policy, run).gap

    def _record(self, steps: int, policy: Any, run: Hashable) -> Point:
        """Add a point, in place of the run's last one if that has the same steps."""
        try:
            costs, drained, notes = self._validation.roll_out(policy)
        except ValueError as error:
            if run not in self._runs:
                raise
            point, notes = Point(steps, error=str(error)), []
        else:
            point = Point.of(steps, self._validation.gaps(costs), float(drained.mean()))
        points = self._runs.setdefault(run, [])
        if not points:  # that an untrained model does better by sampling says nothing
            notes = [note for note in notes if TO_SAMPLE not in note]
        if points and points[-1].steps == steps:
            points.pop()
        points.append(point)
        if point.error:
            message = f"Run {run!r} has no score at {steps:,} steps: {point.error}"
            warnings.warn(message, PolicyFailure, stacklevel=3)
        self._say(notes, stacklevel=4)
        return point

    def _say(self, notes: list[str], stacklevel: int = 3) -> None:
        """Warn of each note, the first time that it comes up."""
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                warnings.warn(note, stacklevel=stacklevel)

    def callback(
        self, every: int, *, run: Hashable = 0, deterministic: bool = True
    ) -> "BaseCallback":
        """A callback for Stable-Baselines3's `learn`, which records the model and logs its gap.

        It records after a run's first step, at each multiple of `every`, and when `learn` ends.
        A later `learn` of the same model continues the run, even if it counts from 0 again.

        Args:
            every: environment steps between points, summed over the sub-environments.
            run: a label for the training run. Each model needs its own.
            deterministic: False scores the model with sampled actions.
        """
        every = whole_number("every", every, 1)
        from .callback import CurveCallback  # it imports torch

        return CurveCallback(self, every, run, deterministic)

    def to_frame(self) -> "DataFrame":
        """A row for each point of each run. It needs pandas.

        Returns:
            The columns run, steps, gap, ci95_low, ci95_high, drained (a share of the episodes) and
            error. The interval is over the episodes. Only a policy that failed has an error.
        """
        require_extra("pandas", "to_frame")
        import pandas

        rows = [
            (run, p.steps, p.gap, p.low, p.high, p.drained, p.error)
            for run, points in self._runs.items()
            for p in points
        ]
        return pandas.DataFrame(rows, columns=_COLUMNS)

    def plot(self) -> "Figure":
        """The mean gap against steps, with its 95% interval as a band, as a matplotlib figure.

        Several runs give one mean, over the steps that all of them have reached, and the band then
        covers the choice of runs as well as of episodes. A run is interpolated between its points.
        """
        if not self._runs:
            raise ValueError("the curve has no points yet; use `record` or `callback` first")
        wording = self._validation.setting.case.wording
        baseline = wording.algorithm4, self._validation.baseline_gap
        return plot_learning(list(self._runs.values()), wording.optimum, baseline)

    def __repr__(self) -> str:
        points = sum(map(len, self._runs.values()))
        episodes = len(self._validation.optimum)
        return f"<LearningCurve: episodes {episodes}, runs {len(self._runs)}, points {points}>"
