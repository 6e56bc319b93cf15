"""The progress bar, in a notebook or where standard error is a terminal."""

import html
import math
import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Update = Callable[[int], None]
_SHOW_AFTER, _REDRAW = 2.0, 0.2  # seconds
_open_bars: list[str] = []
_in_worker = False


def leave_bars_to_parent() -> None:
    """Draw no bar in this process from now on. It is a worker, and shares its parent's terminal."""
    global _in_worker
    _in_worker = True


@contextmanager
def progress_bar(label: str, total: int, shown: bool = True) -> Iterator[Update]:
    """Show a progress bar, and yield a function to call with the count done so far."""
    console, shown = Console(stderr=True), shown and not _in_worker
    bar: AbstractContextManager[Update] = nullcontext(lambda done: None)
    if shown and console.is_jupyter:
        bar = _notebook_bar(label, total)
    elif shown and console.is_terminal:
        bar = _terminal_bar(label, total, console)
    _open_bars.append(label)
    try:
        with bar as update:
            yield update
    finally:
        _open_bars.remove(label)


@contextmanager
def _terminal_bar(label: str, total: int, console: Console) -> Iterator[Update]:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def _notebook_bar(label: str, total: int) -> Iterator[Update]:
    """Draw the bar in plain HTML, since in a notebook Rich's needs ipywidgets."""
    from IPython.display import display

    def picture(done: int) -> dict[str, str]:
        count = f"{done:,}/{total:,}"
        bar = f'{html.escape(label)} <progress value="{done}" max="{total}"></progress> {count}'
        return {"text/html": bar, "text/plain": f"{label} {count}"}

    place, drawn = display(picture(0), raw=True, display_id=True), -math.inf

    def update(done: int) -> None:
        nonlocal drawn
        if time.monotonic() - drawn >= _REDRAW:
            place.update(picture(done), raw=True)
            drawn = time.monotonic()

    try:
        yield update
    finally:
        place.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def slow_progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share done. A bar appears only if the work is slow.

    No bar appears in a worker process, or inside another `progress_bar`, even a hidden one.
    """
    start, update = time.monotonic(), None
    alone = not _open_bars and multiprocessing.current_process().name == "MainProcess"
    with ExitStack() as stack:

        def show(share: float) -> None:
            nonlocal update
            if alone and time.monotonic() - start >= _SHOW_AFTER:
                update = update or stack.enter_context(progress_bar(label, 100))
                update(int(100 * share))

        yield show
