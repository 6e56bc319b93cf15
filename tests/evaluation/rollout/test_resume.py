import errno
import importlib
import json
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import COMPAT, by_cost, cli, costs, python

import policies
from policies.evaluation.episodes.seeds import SeedRunner
from policies.problems import PROBLEMS
from policies.support import storage

SHORT = {"n": 2, "max_episode_steps": 20}
AGENT = """
import numpy as np
SIGN = 1
def act(observation): return SIGN * observation[8:12]
def other(observation): return observation[4:8]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("agent.py").write_text(AGENT)
    yield
    sys.modules.pop("agent", None)


def run(policy, **others):
    return policies.evaluate({"mine": policy}, out="out", **{"episodes": 3} | SHORT | others)


def files():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def edit_journal(line, change):
    path = Path("out/journal.jsonl")
    lines = [json.loads(text) for text in path.read_text().splitlines()]
    change(lines[line - 1])
    path.write_text("".join(json.dumps(fields) + "\n" for fields in lines))


@pytest.mark.slow
@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("cmu", "max-weight"),
        ("max-weight", "max-weight,weighted=False"),
        ("agent.py:act,action_mode=priorities", "agent.py:other,action_mode=priorities"),
        ("agent.py:act", "agent.py:act,action_mode=priorities"),
    ],
)
def test_another_policy_under_the_same_name_is_refused(first, second, early):
    report = run(first)
    if early:
        edit_journal(1, lambda header: header.pop("variants"))
    before = files()
    with pytest.raises(ValueError, match="choose another folder"):
        run(second)
    assert files() == before and run(first) == report


@pytest.mark.slow
def test_an_edited_constant_is_refused():
    agent = importlib.import_module("agent")
    run(agent.act)
    agent.SIGN = -1
    with pytest.raises(ValueError, match="holds another policy as mine: seed 0 cost"):
        run(agent.act)


@pytest.mark.slow
def test_a_script_with_its_own_class_resumes():
    Path("script.py").write_text("""
import os, policies
class Mine:
    def __init__(self): self.made_by = os.getpid()
    def __call__(self, observation): return observation[8:12]
policies.evaluate([Mine()], 2, n=2, max_episode_steps=9, out="out")
""")
    python("script.py")
    before = files()
    python("script.py")
    assert files()["journal.jsonl"] == before["journal.jsonl"]


@pytest.mark.slow
def test_a_policy_that_does_not_repeat_is_played_again():
    Path("noisy.py").write_text(
        "import numpy as np\nrandom = np.random.default_rng(0)\nact = lambda _: random.random(4)"
    )
    first = run("noisy.py:act", episodes=6)
    with pytest.warns(match="does not repeat from a seed"):
        assert run("noisy.py:act", episodes=6) == first


@pytest.mark.slow
def test_an_early_journals_cut_off_episodes_are_played_again():
    report = run(by_cost)

    def early(line):
        del line["lower_bound"], line["policies"]["mine"]["charged"]
        line["policies"]["mine"] |= {"cost": 1.0, "drained": False}

    edit_journal(3, early)
    assert costs(run(by_cost)) == costs(report)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda line: line.update(optimum=None),
        lambda line: line.update(seed=99),
        lambda line: line.update(seed="1"),
        lambda line: line.update(algorithm4=10**400),
        lambda line: line.update(algorithm4=np.nan),
        lambda line: line.update(policies={"unknown": line["policies"]["mine"]}),
        lambda line: line["policies"]["mine"].update(cost=-1),
        lambda line: line["policies"]["mine"].update(steps=10**400),
        lambda line: line["policies"]["mine"].pop("drained"),
    ],
)
def test_a_damaged_line_is_named(change):
    run("cmu")
    edit_journal(3, change)
    with pytest.raises(ValueError, match=r"journal\.jsonl: line 3 is damaged"):
        run("cmu")


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.update(seeds=[]),
        lambda data: data.update(optimum=[10**400] * 3),
        lambda data: data["policies"]["mine"]["costs"].pop(),
        lambda data: data.update(notes=7),
        lambda data: data["settings"].clear(),
    ],
)
def test_a_damaged_report_is_named(change):
    data = run("cmu").to_dict()
    change(data)
    Path("out/report.json").write_text(json.dumps(data))
    with pytest.raises(ValueError, match=r"report\.json: the report is damaged"):
        policies.Report.load("out")


@pytest.mark.slow
def test_a_full_disk_names_the_file_and_still_shows_the_table(monkeypatch):
    command = ["benchmark", "cmu", "--n", 2, "--episodes", 2, "--jobs", 1, "--out", "out"]
    syncs = []

    def fills_up(descriptor):
        if syncs:
            raise OSError(errno.ENOSPC, "No space left on device")
        syncs.append(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(storage.os, "fsync", fills_up)
        result = cli(*command)
    assert result.exit_code == 1 and "gap to optimum" in result.stdout
    assert "report.json: No space left" in result.stderr and set(files()) == {"journal.jsonl"}
    assert cli(*command).exit_code == 0


@pytest.fixture
def plays(monkeypatch):
    """The names that have been played for a task, and not as a check."""
    played, run_task = [], SeedRunner.run
    monkeypatch.setattr(
        SeedRunner,
        "run",
        lambda self, key, names: played.extend(names) or run_task(self, key, names),
    )
    return played


@pytest.mark.slow
def test_a_policy_registered_anew_is_not_taken_for_the_old_one():
    policies.register("mine", partial(policies.make, "cmu"))
    run("mine")
    PROBLEMS["FluidSwitch-v0"].policies["mine"] = partial(policies.make, "max-weight")
    with pytest.raises(ValueError, match="holds another policy as mine: seed 0 cost"):
        run("mine")


@pytest.mark.slow
@pytest.mark.parametrize("calls_before_failing", [0, 30])
def test_a_plugin_that_failed_runs_again_once_mended(calls_before_failing):
    broken = f"left = [0] * {calls_before_failing}\nact = lambda o: left.pop() + 0 * o[8:12]"
    Path("agent.py").write_text(broken)
    with pytest.warns(match="IndexError"):
        run("agent.py:act")
    Path("agent.py").write_text(AGENT)
    fresh = policies.evaluate({"mine": "agent.py:act"}, 3, **SHORT)
    assert run("agent.py:act") == fresh
    before = files()["journal.jsonl"]
    assert run("agent.py:act") == fresh and files()["journal.jsonl"] == before
    Path("agent.py").write_text(AGENT + "# edited")
    with pytest.raises(ValueError, match="its code or its files differ"):
        run("agent.py:act")


@pytest.mark.slow
@pytest.mark.parametrize(
    "runs",
    [
        ["cmu", "max-weight", "algorithm4-fast"],
        [lambda _, level=level: np.full(4, level) for level in (0.2, 0.3, 0.4)],  # one checksum
    ],
)
def test_a_run_can_join_a_row_anywhere(runs, plays):
    a, b, c = runs
    fresh = policies.evaluate({"mine": runs}, 3, **SHORT)
    run([a, c])
    with pytest.raises(ValueError, match="holds another policy as mine"):
        run([a, b])
    plays.clear()
    assert run([a, b, c]) == fresh and plays == ["mine (2)"] * 3
    assert run([a, b, c]) == fresh and costs(run(c))[0] == costs(run([c]))[0] and len(plays) == 3


@pytest.mark.slow
def test_other_seeds_do_not_hide_an_edit():
    agent = importlib.import_module("agent")
    run(agent.act)
    agent.SIGN = -1
    with pytest.raises(ValueError, match="holds another policy"):
        run(agent.act, seed=10)


@pytest.mark.slow
def test_a_folder_of_other_versions_resumes_only_if_its_replays_agree(plays):
    first = run("cmu")
    edit_journal(1, lambda header: header["versions"].update(fluidswitch="0.0.1", numpy="1.0"))
    plays.clear()
    assert run("cmu") == first and not plays
    edit_journal(2, lambda line: line["policies"]["mine"].update(cost=1e9))
    with pytest.raises(ValueError, match=r"seed 0 cost 1e\+09"):
        run("cmu")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fluid", "packet", "large"])
def test_a_folder_of_release_1_resumes_and_grows(name, plays):
    """Each was written by that release, for these arguments and two episodes."""
    named = {"function": lambda observation: np.ones(len(observation) // 3), "file": "ones.py:act"}
    arguments = {
        "fluid": {"n": 2, "load": 0.3, "traffic": "uniform"},
        "packet": {"env": "PacketSwitch-v0", "n": 2, "horizon": 20},
        "large": {"n": 13, "load": 0.1, "traffic": "uniform", "initial_queues": np.eye(13)},
    }[name]
    Path("ones.py").write_text("act = lambda observation: [1] * (len(observation) // 3)\n")
    Path("out").mkdir()
    shutil.copy(COMPAT / "release1" / f"journal_{name}.jsonl", "out/journal.jsonl")
    grown = policies.evaluate(named, 3, out="out", **arguments)
    assert plays == ["function", "file"]
    lines = (COMPAT / "release1" / f"journal_{name}.jsonl").read_text().splitlines()[1:]
    fresh = costs(policies.evaluate(named, 3, **arguments))
    for row, found, again in zip(named, costs(grown), fresh, strict=True):
        stored = [json.loads(line)["policies"][row]["cost"] for line in lines]
        assert found == [*stored, again[2]]
        # They were stored on another CPU, and the last bit of NumPy's exp depends on AVX-512.
        assert stored == pytest.approx(again[:2], rel=1e-13)
