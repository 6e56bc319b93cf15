"""What a run shares with other processes: its folder's lock, its pickles and its terminal."""

import os
import pickle
import pickletools
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA, ROOT, started

import policies
from policies.evaluation.rollout import dispatch
from policies.learned.agents import SHIPPED
from policies.running.cores import on_cores
from policies.running.tasks import Job, Task
from policies.support import progress
from policies.support.portable import pickle_portably
from policies.support.storage import exclusive

forks = pytest.mark.skipif(os.name != "posix", reason="needs fork and flock")
SHORT = {"n": 2, "max_episode_steps": 3}


@forks
@pytest.mark.slow
def test_a_forked_pool_that_outlives_the_run_does_not_keep_its_folder(tmp_path):
    import multiprocessing

    pools = []

    def act(_):
        if not pools:
            pools.append(multiprocessing.get_context("fork").Pool(1))
        assert pools[0].apply(abs, (-1,)) == 1
        with pytest.raises(ValueError, match="another run"), exclusive(tmp_path):
            pass  # the fork has not unlocked it either
        return [0.3] * 4

    try:
        for episodes in (1, 2):
            assert not policies.evaluate(act, episodes, out=tmp_path, **SHORT).to_dict()["failures"]
    finally:
        pools[0].terminate()


@forks
@pytest.mark.slow
def test_a_fork_that_outlives_a_killed_run_does_not_keep_its_folder(tmp_path):
    script = f"""
import os, pathlib, runpy, time
with runpy.run_path({str(ROOT / "policies/support/storage.py")!r})["exclusive"](pathlib.Path()):
    if not os.fork():
        print(flush=True)
    time.sleep(60)
"""
    with started(sys.executable, "-c", script, cwd=tmp_path, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline() == "\n"
        run.kill()
        assert run.wait() == -signal.SIGKILL
        with exclusive(tmp_path):
            os.killpg(run.pid, 0)  # the fork is still there


def test_a_path_is_rebuilt_as_the_readers_kind():
    path = Path("runs", "first").resolve()
    assert pickle.loads(pickle_portably([path])) == [path]
    words = [word for _, word, _ in pickletools.genops(pickle_portably(path))]
    assert "Path" in words and type(path).__name__ not in words
    shipped = pickle_portably(SHIPPED / "ppo")
    assert pickle.loads(shipped) == SHIPPED / "ppo" and bytes(ROOT) not in shipped


@pytest.mark.slow
@pytest.mark.parametrize("env", ["FluidSwitch-v0", "PacketSwitch-v0"])
def test_nothing_sent_to_workers_has_a_path_of_this_system(env, tmp_path, monkeypatch):
    class Sent(Exception):
        pass

    def intercept(job, address):
        raise Sent(job.payload)

    monkeypatch.setattr(dispatch, "on_cluster", intercept)
    file = tmp_path / "mine.py"
    file.write_text(
        "from fluidswitch_env import Instance\n"
        "def act(_): return [0.3] * 4\n"
        "def wrap(env): return env\n"
        "def draw(random): return Instance([[0.2] * 2] * 2, [[1] * 2] * 2, [[1] * 2] * 2)\n"
    )
    named = [f"{file}:act,wrap={file}:wrap", lambda _, path=file: [0.3] * 4]
    if env == "FluidSwitch-v0":
        named += [f"{DATA / 'episode_seeds/seeded.py'}:Seeded", "equivariant"]
    else:
        named += [
            "packet-learned",
            "packet:cmu",
            SHIPPED / "packet-learned",
        ]
    with pytest.raises(Sent) as sent:
        policies.evaluate(named, 1, env=env, instances=f"{file}:draw", cluster="intercepted")
    (payload,) = sent.value.args
    assert b"mine.py" in payload and b"PosixPath" not in payload and b"WindowsPath" not in payload


@pytest.mark.slow
def test_workers_leave_the_progress_bar_to_their_parent(monkeypatch, capfd):
    class Slow:
        def run(self, key, names, announce):
            from policies.support import progress

            progress._SHOW_AFTER = 0
            with progress.slow_progress("optimum") as show:
                show(0.5)
            with progress.progress_bar("nested", 2) as update:
                update(1)

    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress_bar("playing", 2), on_cores(Job.of(Slow), 2) as run:
        assert len(list(run(iter([Task(0, []), Task(1, [])])))) == 2
    drawn = capfd.readouterr().err
    assert "playing" in drawn and "optimum" not in drawn and "nested" not in drawn
