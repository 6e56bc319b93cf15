"""What the experiments share: instances, parallel loops, and writing their data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from fluidswitch_env import FluidSwitchEnv, Instance

from ..reports.files import as_csv
from ..reports.tables import aligned, markdown_rows
from ..running.cores import on_cores
from ..running.tasks import Announce, Job, Task
from ..support.progress import progress_bar

Table = list[list[str]]
Result = TypeVar("Result")


def paper_instance(seed: int, n: int = 3, load: float = 0.9) -> Instance:
    """Draw an undiscounted instance, as in the paper.

    A seed gives the same costs, queues and ratios of arrival rates at every load.
    """
    env = FluidSwitchEnv(n=n, load=load, discount_rate=0.0)
    env.reset(seed=seed)
    return env.instance


@dataclass
class _Cases:
    """Calls the function in a worker process. A task's key is the index of its case."""

    function: Callable[..., object]
    cases: Sequence[Iterable[object]]

    def run(self, key: int, names: list[str], announce: Announce) -> object:
        return self.function(*self.cases[key])


def each(
    label: str, function: Callable[..., Result], cases: Sequence[Iterable[object]], jobs: int | None
) -> list[Result]:
    """Return `function(*case)` for every case, in order, computed in `jobs` processes."""
    results: dict[int, Result] = {}
    with progress_bar(label, len(cases)) as show:
        if jobs == 1:
            for position, case in enumerate(cases):
                results[position] = function(*case)
                show(len(results))
        else:
            with on_cores(Job.of(partial(_Cases, function, cases)), jobs) as run:
                for position, result, _ in run(Task(k, []) for k in range(len(cases))):
                    results[position] = result
                    show(len(results))
    return [results[position] for position in range(len(cases))]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    path.write_bytes(as_csv(header, rows, line_end="\r\n").encode())


def publish(path: Path, table: Table) -> str:
    """Write a table as Markdown and return it as text."""
    path.write_text(markdown_rows(table) + "\n", encoding="utf-8")
    return aligned(table)
