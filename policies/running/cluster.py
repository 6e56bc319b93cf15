"""Running tasks on a Dask cluster.

Each thread of a Dask worker hands its tasks to a `Worker` process. So a policy that crashes takes
no Dask worker with it, and no run sees the modules that an earlier one imported.
"""

import logging
import pickle
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ..support.extras import require_extra
from .tasks import Activity, Done, Job, Run, Task, interruption
from .worker import Stopped, Worker

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 30  # a scheduler that is silent for this long is lost
_FIRST_WORKER_SECONDS = 60
_NEXT_WORKER_SECONDS = 15  # enough for a nanny to replace the last worker
_IDLE_SECONDS = 10  # a process is kept this long for its run's next task
_FETCH_SECONDS = 10
_PARTING_SECONDS = 3
_POLL_SECONDS = 0.5
_LOGS = ("distributed", "distributed.client")


@contextmanager
def on_cluster(job: Job, address: str) -> Iterator[Run]:
    """Gives `run(tasks)`. Dask reruns the tasks of a worker that dies, while others remain."""
    require_extra("cluster", "running on a cluster")
    with _connected(address) as client:
        cluster = _Cluster(client, address, job)
        try:
            yield cluster.run
        except KeyboardInterrupt as interrupt:
            if interrupt.args:  # the caller was playing a task itself, and has said which
                raise
            raise interruption(cluster.activities()) from None


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    import distributed

    dask_client: Any = distributed.Client
    # These log tracebacks for what we report in a line.
    levels = {log: log.level for log in map(logging.getLogger, _LOGS)}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        try:
            client = dask_client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise ConnectionError(
                f"cluster: no Dask scheduler answers at {address}; start one with `dask scheduler`"
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=_PARTING_SECONDS)
    finally:
        for log, level in levels.items():
            log.setLevel(level)


class _Cluster:
    """Keeps a cluster's workers supplied with tasks, and collects the results."""

    def __init__(self, client: Any, address: str, job: Job) -> None:
        self._client, self._address, self._job = client, address, job
        self._shared: Any = None
        self._had_workers = False

    def run(self, tasks: Iterator[Task]) -> Iterator[Done]:
        running: set[Any] = set()
        while True:
            room = 2 * self._threads() - len(running)
            for task in islice(tasks, max(room, 0)):
                running.add(self._submit(task))
            if not running:
                return
            for future in self._finished(running):
                running.remove(future)
                yield self._result(future)

    def activities(self) -> list[Activity | None]:
        try:
            answers = self._client.run(
                _activities, self._job.token, on_error="ignore", callback_timeout=_PARTING_SECONDS
            )
        except Exception:  # the interruption matters more than its details
            return []
        return [activity for answer in answers.values() for activity in answer]

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"cluster: the scheduler at {self._address} was lost; start it and its workers again"
        )

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Dask has many ways to say that the scheduler has gone, some of them bare exceptions."""
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from None
            raise

    def _threads(self) -> int:
        """The workers' threads. If there are none, this waits a while for some."""
        patience = _NEXT_WORKER_SECONDS if self._had_workers else _FIRST_WORKER_SECONDS
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            with self._asking():
                threads: dict[str, int] = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
            if threads:
                self._had_workers = True
                return sum(threads.values())
            time.sleep(_POLL_SECONDS)
        state = "has no workers"
        if self._had_workers:
            state = "has lost its last worker, whose log may say why"
        raise ConnectionError(
            f"cluster: {self._address} {state}; start some with `dask worker {self._address}`"
        )

    def _submit(self, task: Task) -> Any:
        import dask

        with self._asking():
            if self._shared is None:
                # A task, unlike scattered data, is rebuilt if the workers that hold it die.
                self._shared = self._client.compute(dask.delayed(self._job, traverse=False))
            pickled = pickle.dumps(task)  # Dask would take a tuple apart
            return self._client.submit(_run_task, self._shared, pickled, pure=False)

    def _finished(self, running: set[Any]) -> list[Any]:
        import distributed

        wait: Any = distributed.wait
        with self._asking(), self._client.as_current(), suppress(TimeoutError):
            wait(running, _POLL_SECONDS, "FIRST_COMPLETED")
        return [future for future in running if future.done()]

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            with self._asking(), suppress(TimeoutError):
                error = future.exception(_FETCH_SECONDS)
                if error is None:
                    return future.result(_FETCH_SECONDS)
                break
            self._threads()  # the result died with its worker: is any left to run it again?
        if isinstance(error, KilledWorker):
            raise ChildProcessError(
                "cluster: one task lost several Dask workers in turn; see their logs for the cause"
            )
        if isinstance(error, RuntimeError) and "deserialization of the task graph" in str(error):
            raise ValueError(
                f"cluster: the scheduler at {self._address} cannot read the tasks; "
                "install the same fluidswitch on it and on every worker"
            )
        raise error


@dataclass
class _Lease:
    """A process on a Dask worker, and what it is used for."""

    token: str
    worker: Worker
    key: object  # of its Dask task, or None between tasks
    freed: float = 0.0


_leases: list[_Lease] = []
_lock = threading.Lock()


def _run_task(job: Job, pickled: bytes) -> Done:
    """On a Dask worker: run a task in a process that is leased to this job."""
    import distributed

    host = distributed.get_worker()
    key = host.get_current_task()
    with _lock:
        lease = next((old for old in _leases if old.token == job.token and old.key is None), None)
        if lease is None:
            lease = _Lease(job.token, Worker(job), key)
            _leases.append(lease)
            threading.Thread(target=_expire, args=(lease, host), daemon=True).start()
        lease.key = key
    try:
        return lease.worker.run(pickle.loads(pickled))
    except Stopped:
        raise distributed.Reschedule from None
    finally:
        with _lock:
            lease.key, lease.freed = None, time.monotonic()


def _expire(lease: _Lease, host: Any) -> None:
    """End the process once it is unused, or its client has gone: Dask cannot stop a thread."""
    while True:
        time.sleep(_POLL_SECONDS)
        with _lock:
            if lease.key is None:
                over = time.monotonic() - lease.freed > _IDLE_SECONDS
            else:
                task = host.state.tasks.get(lease.key)
                over = task is None or task.state == "cancelled"
            if over or host.status.name in ("closing", "closed"):
                _leases.remove(lease)
                break
    lease.worker.stop()
    lease.worker.join()


def _activities(token: str) -> list[Activity | None]:
    with _lock:
        return [lease.worker.activity() for lease in _leases if lease.token == token]
