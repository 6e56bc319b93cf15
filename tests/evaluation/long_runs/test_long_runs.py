import json
import os
import shutil
import signal
from pathlib import Path

import pytest
from support import COMMAND, COUNTEREXAMPLE, DATA, cli, gated_plugin, started, wait_for
from test_release1 import assert_holds, without_intervals

import policies
from policies.evaluation.episodes.seeds import SeedRunner
from policies.support.storage import exclusive

RUN = [
    "benchmark",
    "slow.py:Slow",
    "cmu",
    "--n",
    "2",
    "--episodes",
    "24",
    "--max-episode-steps",
    "9",
]


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return gated_plugin()


def journal():
    path = Path("out/journal.jsonl")
    return path.read_text().splitlines() if path.exists() else []


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_result_of_one_job(plugin, how):
    plugin.touch()
    interruptible = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with started(COMMAND, *RUN, "--out", "out", "--jobs", "2", **interruptible) as process:
        wait_for(lambda: len(journal()) > 4)
        os.killpg(process.pid, how)
        assert process.wait(60) != 0
    plugin.unlink()
    kept = journal()
    assert len(kept) < 25
    with Path("out/journal.jsonl").open("a") as file:
        file.write('{"seed": 23, "opt')
    resumed = cli(*RUN, "--out", "out", "--jobs", 2, "--json")
    assert journal()[: len(kept)] == kept and len(journal()) == 25
    assert (
        resumed.stdout
        == cli(*RUN, "--jobs", 1, "--json").stdout
        == Path("out/report.json").read_text()
    )


@pytest.mark.slow
def test_a_folder_serves_one_run_only(plugin):
    short = [*RUN, "--episodes", 1, "--out", "out"]
    assert cli(*short).exit_code == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert "differs in settings (load)" in cli(*short, "--load", 0.5).stderr
    with exclusive(Path("out")):
        assert "another run is using" in cli(*short).stderr
    Path("neighbour.py").write_text("LEVEL = 0.8")
    assert "another policy as slow.py:Slow: its code" in cli(*short).stderr
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}
    Path("out/journal.jsonl").unlink()
    assert "would overwrite" in cli(*short).stderr


@pytest.mark.slow
def test_journal_format_1_resumes(tmp_path, monkeypatch):
    sample = DATA / "format1" / "report"
    shutil.copy(sample / "journal.jsonl", tmp_path)
    expected = json.loads((sample / "report.json").read_text())
    del expected["versions"]  # a new report has today's
    monkeypatch.setattr(SeedRunner, "run", None)
    report = policies.evaluate(["algorithm4-fast"], 2, instance=COUNTEREXAMPLE, out=tmp_path)
    assert_holds(report.to_dict(), without_intervals(expected), "report")
