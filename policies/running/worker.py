"""A fresh Python process that runs tasks: the parent's handle on it, and its own loop.

It is a plain subprocess that exchanges pickles over its standard streams. Unlike one from
`multiprocessing`, that neither reruns the user's script nor is forbidden inside a Dask worker.
"""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

import cloudpickle

from ..support.progress import leave_bars_to_parent
from .tasks import Activity, Done, Job, Task, TaskHandler

_BOOT = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import serve; serve()"
)
_READY = b"fluidswitch worker\n"  # whatever precedes this was printed while Python started
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_EXIT_SECONDS = 2  # for a worker to run its exit handlers
_PR_SET_PDEATHSIG = 1
_SIGHUP, _SIGKILL, _SIGTERM = 1, 9, 15  # `signal` lacks two of them on Windows


class Stopped(Exception):
    """The worker was stopped by its owner."""


class Worker:
    """Runs one task at a time, in a process that is started when needed and replaced if it dies.

    `run` blocks, and the other methods are for other threads. The thread that calls `run` must
    outlive the worker, because Linux ends the process with the thread that started it.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._process: subprocess.Popen[bytes] | None = None
        self._turn: tuple[float, str] | None = None
        self._busy = self._stopped = False
        self._lock = threading.Lock()  # no process starts after `stop`

    def activity(self) -> Activity | None:
        turn = self._turn
        return Activity(time.monotonic() - turn[0], turn[1]) if turn else None

    def run(self, task: Task) -> Done:
        """Finish a task. If a policy ends the process, the task starts again without it."""
        crashed: dict[str, str] = {}
        excused = False
        while True:
            remaining = [name for name in task.names if name not in crashed]
            try:
                return Done(task.key, self._exchange(Task(task.key, remaining)), crashed)
            except _Ended as ended:
                if self._stopped:
                    raise Stopped from None
                if -ended.status in (_SIGHUP, _SIGKILL, _SIGTERM) and not excused:
                    excused = True  # these signals come from outside, so blame no policy at first
                    continue
                how = _ending(ended.status)
                if ended.policy is None or ended.policy not in remaining:
                    raise ChildProcessError(
                        f"a worker process ended {how}, while no policy was playing"
                    ) from None
                crashed[ended.policy] = f"its process ended {how}"
                excused = False

    def stop(self) -> None:
        """Kill the process if it is at work, and otherwise let it exit. `join` waits for that."""
        with self._lock:
            self._stopped = True
            if self._process and self._busy:
                self._process.kill()
            elif self._process:
                _close(self._process.stdin)

    def join(self) -> None:
        if self._process:
            _wait(self._process)
            _close(self._process.stdin)
            if not self._busy:
                _close(self._process.stdout)

    def _exchange(self, task: Task) -> Any:
        """Send a task, starting the process if need be, and wait for its result."""
        with self._lock:
            if self._stopped:
                raise Stopped
            process, fresh = self._process, False
            if process is None or process.poll() is not None:
                self.join()
                process, fresh = _start(), True
            self._process, self._busy = process, True
        assert process.stdin and process.stdout
        policy = None
        try:
            with suppress(OSError):  # a death shows below, as the end of the replies
                if fresh:
                    _send(process.stdin, (sys.argv, self._job.payload))
                    for line in process.stdout:
                        if line.endswith(_READY):
                            break
                _send(process.stdin, task)
            while message := _receive(process.stdout):
                kind, content = pickle.loads(message)
                if kind == "result":
                    return content
                if kind == "error":
                    raise content
                policy, doing = content
                self._turn = (time.monotonic(), doing)
            _close(process.stdout)
            raise _Ended(_wait(process), policy)
        finally:
            self._turn, self._busy = None, False


@dataclass
class _Ended(Exception):
    status: int
    policy: str | None


def _ending(status: int) -> str:
    if status >= 0:
        return f"with status {status}"
    if status == -_SIGKILL:
        return "on signal 9 (Killed, perhaps for lack of memory)"
    return f"on signal {-status} ({signal.strsignal(-status)})"


def _start() -> "subprocess.Popen[bytes]":
    path = [*map(str, sys.path), str(Path(__file__).parents[2])]
    # OpenBLAS and MKL fall back on the user's OMP_NUM_THREADS, which a limit of ours would hide.
    limits = {} if "OMP_NUM_THREADS" in os.environ else dict.fromkeys(_THREAD_LIMITS, "1")
    # Ctrl-C is for the parent to report. The mask covers the time until the child can ignore it.
    if sys.platform != "win32":
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return subprocess.Popen(
            [sys.executable, "-c", _BOOT, *path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**limits, **os.environ},
        )
    finally:
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _wait(process: "subprocess.Popen[bytes]") -> int:
    try:
        return process.wait(_EXIT_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


def _close(stream: IO[bytes] | None) -> None:
    if stream:
        with suppress(OSError):
            stream.close()


def _send(stream: IO[bytes], message: object) -> None:
    """Write a message, pickled twice so that a broken stream is told from what does not load."""
    pickle.dump(cloudpickle.dumps(message), stream)
    stream.flush()


def _receive(stream: IO[bytes]) -> bytes | None:
    """The next message, still pickled, or None if the other side has gone."""
    try:
        message: bytes = pickle.load(stream)
    except (OSError, EOFError, pickle.UnpicklingError):
        return None
    return message


def serve() -> None:
    """The worker's own side: build the runner, and run tasks until the parent closes the pipe."""
    if sys.platform == "linux":  # works even while compiled code keeps `_listen` from running
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, _SIGKILL)
    incoming, replies = _take_standard_streams()
    leave_bars_to_parent()
    orders: SimpleQueue[bytes | None] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, orders), daemon=True).start()

    def reply(kind: str, content: object) -> None:
        try:
            _send(replies, (kind, content))
        except OSError:
            os._exit(1)  # the parent has gone

    replies.write(_READY)
    messages = map(pickle.loads, iter(orders.get, None))
    sys.argv, payload = next(messages, ([], b""))
    with suppress(OSError):
        replies.flush()
    runner = None
    for key, names in messages:
        try:
            if runner is None:
                runner = _build(payload)
            reply("result", runner.run(key, names, lambda *turn: reply("turn", turn)))
        except BaseException as error:
            reply("error", _portable(error))
    _close(replies)


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Keep the standard streams for the parent. A policy, even in C, prints to standard error."""
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if sys.platform != "win32":  # a policy's fork that kept the pipe would hide our death
        pipe = replies.fileno()
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, pipe))
    return incoming, replies


def _listen(incoming: IO[bytes], orders: "SimpleQueue[bytes | None]") -> None:
    while message := _receive(incoming):
        orders.put(message)
    incoming.close()
    orders.put(None)
    time.sleep(_EXIT_SECONDS)
    os._exit(1)


def _build(payload: bytes) -> TaskHandler:
    try:
        build: Callable[[], TaskHandler] = pickle.loads(payload)
    except Exception as error:
        raise ValueError(
            f"a worker cannot load a policy ({type(error).__name__}: {error}); "
            "name it as file.py:name, or run with jobs=1 and no cluster"
        ) from None
    return build()


def _portable(error: BaseException) -> BaseException:
    """The error as the parent can raise it, with its traceback as a note."""
    try:
        copy: BaseException = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return copy
