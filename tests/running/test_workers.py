import importlib
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from support import COMMAND, cli, costs, gated_plugin, started, wait_for

import policies
from policies.running import cluster
from policies.running.cluster import on_cluster
from policies.running.cores import on_cores
from policies.running.tasks import Activity, Job, Task, interruption
from policies.studies.common import each

# Each of its policies is a Python expression, and one that starts with "None," is not a policy.
TOY = """
import ctypes, os, signal, sys, time
from pathlib import Path
SIGN = 1
def hang(seed):
    Path(f"{os.getpid()}.pid").touch()
    ctypes.PyDLL(None).sleep(600)  # holds the interpreter's lock, as a compiled kernel does
def killed_once():
    if not Path("killed").exists():
        Path("killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"
class Toy:
    def run(self, seed, names, announce):
        values = {}
        for name in names:
            policy = None if name.startswith("None,") else name
            announce(policy, f"{policy} played seed {seed}")
            values[name] = eval(name)
        return values
"""
# Has no `if __name__ == "__main__"`.
HANGING = """
import signal, sys, toy
from policies.running.cluster import on_cluster
from policies.running.cores import on_cores
from policies.running.tasks import Job, Task
from policies.studies.common import each
signal.signal(signal.SIGINT, signal.default_int_handler)
job, where = Job.of(lambda: toy.Toy()), sys.argv[1]
try:
    if where == "each":
        each("hanging", toy.hang, [(3,), (4,)], 2)
    with on_cores(job, 2) if where == "cores" else on_cluster(job, where) as run:
        list(run(iter([Task(3, ["1", "hang(seed)"]), Task(4, ["None, hang(seed)"])])))
except (KeyboardInterrupt, OSError) as error:
    sys.exit(str(error))
"""
INTERRUPTED = (
    r"while (hang\(seed\) played seed 3|None played seed 4) \(for \d+ s\)"
    r" and (hang\(seed\) played seed 3|None played seed 4) \(for \d+ s\)\n"
)


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("toy.py").write_text(TOY)
    Path("hanging.py").write_text(HANGING)
    yield Job.of(importlib.import_module("toy").Toy)
    del sys.modules["toy"]


def alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def hanging(where):
    """A script whose two workers hang. They must end soon after the block's own steps."""
    with started(sys.executable, "hanging.py", where, stderr=subprocess.PIPE) as script:
        wait_for(lambda: len(list(Path().glob("*.pid"))) == 2)
        pids = [int(path.stem) for path in Path().glob("*.pid")]
        assert all(map(alive, pids))
        yield script
        wait_for(lambda: not any(map(alive, pids)), 30)


def values(run, *names, seed=0):
    [done] = run(iter([Task(seed, list(names))]))
    assert done.key == seed and not done.result.keys() & done.crashed.keys()
    return [(done.result | done.crashed)[name] for name in names]


@pytest.mark.slow
def test_workers_start_as_needed_and_serve_one_block(job):
    taken = []

    def tasks():
        for seed in range(6):
            taken.append(seed)
            yield Task(seed, ["os.getpid()"])

    with on_cores(job, 2) as run:
        before = set(psutil.Process().children())
        first, sign = values(run, "os.getpid()", "SIGN")
        assert [child.pid for child in set(psutil.Process().children()) - before] == [first]
        results = run(tasks())
        done = [next(results)]
        assert taken == [0, 1]
        done += results
    assert sorted(one.key for one in done) == list(range(6))
    pids = {one.result["os.getpid()"] for one in done}
    assert len(pids) == 2 and first in pids and not any(map(alive, pids))
    Path("toy.py").write_text(TOY.replace("SIGN = 1", "SIGN = -1"))
    with on_cores(job, None) as run:
        assert (sign, *values(run, "SIGN")) == (1, -1)


def test_a_worker_has_our_surroundings_and_its_streams_to_itself(job, monkeypatch, capfd):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    monkeypatch.setenv("MKL_NUM_THREADS", "3")
    with on_cores(job, 1) as run:
        folder, arguments, environment, read, _ = values(
            run,
            "os.getcwd()",
            "sys.argv",
            "{**os.environ}",
            "sys.stdin.read()",
            "os.write(1, b'x')",
        )
    assert (folder, arguments, read) == (os.getcwd(), sys.argv, "")
    assert [environment[f"{name}_NUM_THREADS"] for name in ("OMP", "OPENBLAS", "MKL")] == [*"113"]
    assert capfd.readouterr() == ("", "x")


@pytest.mark.slow
def test_a_policy_that_ends_its_process_fails_alone(job, capfd):
    names = ["seed + 1", "os._exit(0)", "killed_once()", "ctypes.string_at(0)", "seed + 2"]
    with on_cores(job, 1) as run:
        before, exited, killed, crashed, after = values(run, *names, seed=7)
        assert values(run, "seed", seed=8) == [8]
    assert (before, killed, after) == (8, "survived", 9)
    assert exited == "its process ended with status 0"
    assert "ended on signal 11 (Segmentation fault" in crashed
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_a_benchmark_goes_on_without_the_plugin_that_crashes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("quits.py").write_text(
        "import ctypes, numpy\n"
        "class Quits:\n"
        "    def __init__(self, env): self.switch = env.unwrapped\n"
        "    def reset(self): self.switch.np_random_seed == 2 and ctypes.string_at(0)\n"
        "    def __call__(self, observation): return numpy.ones(4)\n"
    )
    setting = {"episodes": 4, "n": 2, "max_episode_steps": 9}
    with pytest.warns(UserWarning, match="its process ended on signal 11"):
        report = policies.evaluate(["quits.py:Quits", "cmu"], jobs=2, **setting)
    assert report.to_dict()["failures"]["quits.py:Quits"]["seed"] == 2
    assert costs(report) == costs(policies.evaluate(["cmu"], **setting))


def test_what_is_no_policys_fault_is_raised(job, capfd):
    with on_cores(job, 1) as run:
        with pytest.raises(ZeroDivisionError):
            values(run, "None, 1 / 0")
        with pytest.raises(ChildProcessError, match="with status 3, while no policy was playing"):
            values(run, "1", "None, os._exit(3)")
    Path("toy.py").unlink()
    with on_cores(job, 1) as run, pytest.raises(ValueError, match="No module named 'toy'"):
        values(run, "1")
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent to other processes"):
        Job.of(lambda: lock)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize(("where", "how"), [("cores", signal.SIGKILL), ("each", signal.SIGTERM)])
def test_workers_end_with_their_parent(job, where, how):
    with hanging(where) as script:
        script.send_signal(how)


@pytest.mark.slow
def test_ctrl_c_names_what_was_running(job):
    with hanging("cores") as script:
        os.killpg(script.pid, signal.SIGINT)
        assert re.fullmatch(INTERRUPTED, script.communicate(timeout=60)[1])


def test_the_longest_running_is_named_first():
    activities = [Activity(1.2, "quick played seed 5"), None, Activity(12.4, "stuck played seed 3")]
    assert str(interruption(activities)) == (
        "while stuck played seed 3 (for 12 s) and quick played seed 5 (for 1 s)"
    )


@pytest.mark.slow
def test_a_study_keeps_its_cases_in_order(tmp_path):
    def case(name):
        (tmp_path / name).touch()
        while name == "a" and not (tmp_path / "c").exists():  # so b ends before a
            time.sleep(0.01)
        return name

    assert each("cases", case, ["a", "b", "c"], 2) == ["a", "b", "c"]
    assert each("cases", case, ["b", "a"], 1) == ["b", "a"]


@contextmanager
def dask_cluster(folder):
    """A scheduler on this machine alone, and a way to start workers for it."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    address, dask = f"tcp://127.0.0.1:{port}", str(Path(sys.executable).with_name("dask"))
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    path = os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")]))
    there = {"PYTHONPATH": path, "DASK_TEMPORARY_DIRECTORY": str(folder)}
    options = {"cwd": folder, "env": os.environ | there}

    def worker(*flags):
        return started(dask, "worker", address, *local, "--nthreads", "2", *flags, **options)

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", int(port))) == 0

    with started(dask, "scheduler", *local, "--port", port, **options) as scheduler:
        wait_for(listening)
        yield SimpleNamespace(address=address, scheduler=scheduler, worker=worker)


@pytest.mark.slow
def test_a_cluster_outlives_crashes_and_ctrl_c_and_its_loss_is_one_line(job, tmp_path):
    with dask_cluster(tmp_path) as dask, dask.worker():
        with on_cluster(job, dask.address) as run:
            [host] = values(run, "os.getppid()")
            crashed, same_host = values(run, "os._exit(0)", "os.getppid()", seed=5)
            assert crashed == "its process ended with status 0"
            assert same_host == host
            with pytest.raises(ChildProcessError, match="while no policy was playing"):
                values(run, "None, os._exit(3)")
        with hanging(dask.address) as script:
            script.send_signal(signal.SIGINT)
            assert re.fullmatch(INTERRUPTED, script.communicate(timeout=60)[1])
        for path in Path().glob("*.pid"):
            path.unlink()
        with hanging(dask.address) as script:
            dask.scheduler.kill()
            assert script.communicate(timeout=60)[1] == (
                f"cluster: the scheduler at {dask.address} was lost; "
                "start it and its workers again\n"
            )


@pytest.mark.slow
def test_the_loss_of_the_last_dask_worker_is_an_error(job, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_NEXT_WORKER_SECONDS", 1)
    with (
        dask_cluster(tmp_path) as dask,
        dask.worker("--no-nanny"),
        on_cluster(job, dask.address) as run,
        pytest.raises(ConnectionError, match="has lost its last worker"),
    ):
        values(run, "os.kill(os.getppid(), signal.SIGKILL), time.sleep(60)")


@pytest.mark.slow
def test_a_cluster_without_the_package_is_refused(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("other")
    (folder / "policies.py").touch()
    with (
        dask_cluster(folder) as dask,
        dask.worker("--no-nanny"),
        on_cluster(job, dask.address) as run,
        pytest.raises(ValueError, match="install the same fluidswitch"),
    ):
        values(run, "1")


@pytest.mark.slow
def test_a_cluster_gets_the_plugin_and_survives_a_killed_worker(
    tmp_path, tmp_path_factory, monkeypatch
):
    def finished():
        journal = Path("out/journal.jsonl")
        return len(journal.read_text().splitlines()) - 1 if journal.exists() else 0

    monkeypatch.chdir(tmp_path)
    gate = gated_plugin()
    run = "benchmark slow.py:Slow cmu --n 2 --episodes 16 --max-episode-steps 9"
    expected = cli(*run.split(), "--jobs", 1, "--json").stdout
    gate.touch()
    with (
        dask_cluster(tmp_path_factory.mktemp("workers")) as dask,
        dask.worker("--no-nanny") as doomed,
        started(COMMAND, *run.split(), "--cluster", dask.address, "--out", "out") as command,
    ):
        wait_for(lambda: finished() > 2)
        doomed.send_signal(signal.SIGSTOP)
        Path("slow.py").unlink(), Path("neighbour.py").unlink()
        with dask.worker("--no-nanny"):
            assert finished() < 16
            doomed.kill()
            gate.unlink()
            assert command.wait(240) == 0
    assert Path("out/report.json").read_text() == expected
