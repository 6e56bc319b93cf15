"""Training `packet-learned-2` by evolution strategies, on short episodes and on long runs.

A short episode ends before a starved queue has cost much. So a long run goes on over many rounds,
a stretch in each, and a stretch is charged a terminal cost for the packets that it leaves.

The switches on which the agent loses to a simple rule are too rare to learn from by drawing alone.
So some tasks keep their hardest runs, and try small changes to those on which the agent loses.
"""

from typing import Any

import numpy as np

from ..base import Array
from ..learned import layered_network
from .evolution import TablesTrainer
from .packet_runs import Run
from .recipes import LongEvolutionRecipe, RunTask
from .seeds import training_seed

_LOSING = 1.05  # times the rules' cost; perturbed weights lose a little even where all are optimal


def finished(task: RunTask, runs: list[Run], progress: int) -> list[int]:
    """The places of a task's runs that are to be replaced before this round."""
    if not task.hardest:  # in turn, so that the runs are of all ages
        return [k for k in range(len(runs)) if (progress + k) % task.stretches == 0]
    # The hardest quarter stays, and so does any other run that the agent loses, but the easiest.
    easier = sorted(_judged(task, runs), key=Run.ratio_to_rules)[: -max(len(runs) // 4, 1)]
    lost = [run for run in easier[1:] if run.ratio_to_rules() > _LOSING]
    return [runs.index(run) for run in easier if run not in lost]


def successor(task: RunTask, runs: list[Run], random: np.random.Generator) -> Run:
    """A new run. If the task keeps its hardest, half are near one on which the agent is losing."""
    losing = (
        [run for run in _judged(task, runs) if run.ratio_to_rules() > _LOSING]
        if task.hardest
        else []
    )
    if losing and random.random() < 0.5:
        parent = losing[random.integers(len(losing))]
        return Run(task, training_seed(random), parent.switch.mutated(random))
    return Run(task, training_seed(random))


def _judged(task: RunTask, runs: list[Run]) -> list[Run]:
    """The runs that have lasted long enough to be compared with the rules."""
    return [run for run in runs if run.age >= task.stretches]


class LongEvolutionTrainer(TablesTrainer):
    """Evolution strategies as in `EvolutionTrainer`, on runs that may last for many rounds."""

    network = layered_network.NETWORK

    def __init__(self, recipe: LongEvolutionRecipe, seed: int) -> None:
        self._recipe, self._seed = recipe, seed
        random, table = np.random.default_rng(seed), np.zeros(layered_network.SIZE)
        for weights in layered_network.split(table):
            # Hidden units start in pairs that cancel, so every learned factor starts as 1.
            drawn = random.standard_normal(weights[1::2].shape)
            weights[1:] = recipe.first_spread * drawn.repeat(2, axis=0)
        super().__init__(np.tile(table, (layered_network.TABLES, 1)))
        self._runs = [
            [Run(task, training_seed(random)) for _ in range(task.runs)] for task in recipe.tasks
        ]

    def advance(self) -> None:
        recipe, done = self._recipe, self.progress / self._recipe.steps
        random = np.random.default_rng([self._seed, self.progress, 3])
        noise = recipe.first_noise + done * (recipe.last_noise - recipe.first_noise)
        gradient = np.zeros_like(self._tables)
        for task, runs in zip(recipe.tasks, self._runs, strict=True):
            for place in finished(task, runs, self.progress):
                runs[place] = successor(task, runs, random)
            for run in runs:
                gradient += self._gradient(run, noise, random)
        rate = (1 - done) * np.array(recipe.learning_rates)[:, None]
        self._tables *= 1 - rate * recipe.decay
        self._descend(gradient, rate)

    def _gradient(self, run: Run, noise: float, random: np.random.Generator) -> Array:
        """Play a run's next stretch with a perturbation and with its opposite, and compare."""
        stretch, table = run.next_stretch(random), run.layers.blend @ self._tables
        perturbation = random.standard_normal(table.shape)
        up, down = (run.play(stretch, table + sign * noise * perturbation) for sign in (1, -1))
        run.move_on(stretch, up)
        rise = up.holding_cost + up.terminal_cost - down.holding_cost - down.terminal_cost
        rise /= max(up.holding_cost + down.holding_cost, 1.0)
        # A soft clip, so that one outlying pair cannot dominate the gradient.
        clipped = rise / np.sqrt(1 + (rise / np.array(self._recipe.largest_rises)) ** 2)
        return np.outer(run.task.weight * clipped * run.layers.blend, perturbation)

    def checkpoint(self) -> dict[str, Any]:
        runs = [[run.checkpoint() for run in runs] for runs in self._runs]
        return super().checkpoint() | {"runs": runs}

    def restore(self, checkpoint: dict[str, Any], progress: int) -> None:
        super().restore(checkpoint, progress)
        saved = zip(self._recipe.tasks, checkpoint["runs"], strict=True)
        self._runs = [[Run.restored(task, run) for run in runs] for task, runs in saved]
