"""Running tasks on this machine's cores."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice

from .tasks import Done, Job, Run, Task, interruption
from .worker import Worker

_POLL_SECONDS = 0.5  # on Windows, Ctrl-C does not end a wait


@contextmanager
def on_cores(job: Job, jobs: int | None) -> Iterator[Run]:
    """Gives `run(tasks)`, whose workers start as tasks need them and end with the block.

    A task is taken only when a worker is free. `jobs` is None for all usable cores.
    """
    if jobs is None:
        from joblib import cpu_count  # heeds affinity and a container's quota

        jobs = cpu_count()
    workers: list[Worker] = []
    idle: list[Worker] = []
    threads = ThreadPoolExecutor(jobs)

    def run(tasks: Iterator[Task]) -> Iterator[Done]:
        running: dict[Future[Done], Worker] = {}
        while True:
            for task in islice(tasks, jobs - len(running)):
                if not idle:
                    workers.append(Worker(job))
                    idle.append(workers[-1])
                worker = idle.pop()
                running[threads.submit(worker.run, task)] = worker
            if not running:
                return
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                idle.append(running.pop(future))
                yield future.result()

    try:
        yield run
    except KeyboardInterrupt as interrupt:
        if interrupt.args:  # the caller was playing a task itself, and has said which
            raise
        raise interruption(worker.activity() for worker in workers) from None
    finally:
        for worker in workers:
            worker.stop()
        for worker in workers:
            worker.join()
        threads.shutdown(cancel_futures=True)
