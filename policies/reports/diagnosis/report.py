"""What `diagnose` returns, and the files that it saves."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidswitch_env import port_loads

from ...base import Array
from ...support.extras import require_extra
from ...support.plotting import save_figure
from ...support.storage import write_atomically
from ..files import as_csv
from .figure import plot_regret
from .regret import EpisodeRegret, port_name
from .words import explain

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(EpisodeRegret):
    """An episode's loss by step and by queue. It prints as an explanation in words."""

    def plot(self) -> "Figure":
        """The regret over time, the queues against the optimum's, and the excess by queue.

        Returns:
            A matplotlib figure. A notebook shows it, and its `savefig` needs no display.
        """
        return plot_regret(self)

    def to_frame(self) -> "DataFrame":
        """A row for each step, as in `steps.csv`. It needs pandas.

        Returns:
            The columns step (from 0), time (at its start), regret, backlog and optimal_backlog
            (the fluid in all queues at its start), and the rate at which each port served, as
            input_1_busy and so on.
        """
        require_extra("pandas", "to_frame")
        import pandas

        return pandas.DataFrame(self._step_columns())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write diagnosis.txt, diagnosis.png, and the tables steps.csv and queues.csv."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / "diagnosis.txt", f"{self}\n")
        for name, columns in ("steps", self._step_columns()), ("queues", self._queue_columns()):
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            write_atomically(folder / f"{name}.csv", as_csv(list(columns), rows))
        save_figure(self.plot(), folder / "diagnosis.png")

    def _step_columns(self) -> dict[str, Array]:
        steps, n = len(self.regret), self.instance.n
        busy = np.array([port_loads(rates) for rates in self.rates])
        return {
            "step": np.arange(steps),
            "time": self.times[:-1],
            "regret": self.regret,
            "backlog": self.queues[:-1].sum(axis=(1, 2)),
            "optimal_backlog": self.optimal_path.queues_at(self.times[:-1]).sum(axis=(1, 2)),
        } | {f"{port_name(p, n)} busy".replace(" ", "_"): busy[:, p] for p in range(2 * n)}

    def _queue_columns(self) -> dict[str, Array]:
        inputs, outputs = np.indices(self.excess.shape)
        columns: dict[str, Any] = {
            "input": inputs + 1,
            "output": outputs + 1,
            "arrival_rate": self.instance.arrival_rates,
            "holding_cost": self.instance.costs,
            "cost": self.queue_costs,
            "optimal_cost": self.queue_costs - self.excess,
            "excess": self.excess,
        }
        return {name: column.ravel() for name, column in columns.items()}

    def __repr__(self) -> str:
        return explain(self)
