"""The two parts that the training loop in `runs` asks of each agent."""

from pathlib import Path
from typing import Any, Protocol

from ..base import Array
from .recipes import Recipe

RECORDED_COSTS = 10  # validation episodes whose costs agent.json lists


class Trainer(Protocol):
    """A learning algorithm. It is made from a recipe and a seed, and writes no files."""

    network: str  # the kind of network, as agent.json names it

    @property
    def progress(self) -> int:
        """How much training is done, in the unit of the recipe's `steps`."""

    def advance(self) -> None:
        """Train for a short while, which increases `progress`."""

    def weights(self) -> dict[str, Array]:
        """The present network, as weights.npz holds it."""

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to go on from here."""

    def restore(self, checkpoint: dict[str, Any], progress: int) -> None: ...


class Score(Protocol):
    """An agent's result in validation, as a named tuple."""

    def summary(self) -> str:
        """The result in words, for the command line."""

    def _asdict(self) -> dict[str, Any]: ...


class Checkpoints(Protocol):
    """Validates a trainer's network, and keeps a run's checkpoint and learning curve."""

    count: int  # how many checkpoints a run has after its first
    seconds: float  # spent in training so far, without validation
    weights: dict[str, Array]  # of the network that is kept as the run's agent

    def __init__(self, folder: Path, trainer: Trainer, recipe: Recipe, episodes: int) -> None:
        """Restore the trainer from the folder's checkpoint, or else save the first checkpoint."""

    @property
    def score(self) -> Score:
        """The score of `weights`."""

    def save(self) -> None:
        """Validate the trainer's present network, and replace the checkpoint."""

    def agent_facts(self) -> dict[str, object]:
        """The entries "n" and "versions" of agent.json."""

    def write_curve(self, agent: str) -> None:
        """Write curve.csv and curve.png."""

    def close(self) -> None: ...
