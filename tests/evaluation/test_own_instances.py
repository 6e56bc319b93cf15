import hashlib
import itertools
import json
import shutil
import struct
import threading
from functools import partial

import numpy as np
import pytest
from support import ROOT, cli

import policies
from fluidswitch_env import Instance

evaluate = partial(policies.evaluate, progress=False)
SOURCE = """
from fluidswitch_env import Instance
from own_sizes import LONGEST

def draw(random):
    print("drawing")
    return Instance([[0.2, 0.1], [0.3, 0.4]], [[1, 4], [5, 3]], random.integers(9, LONGEST, (2, 2)))

CASES = [Instance([[0.5]], [[1]], [[queue]]) for queue in (10, 20)]
"""


def draw(random):
    rates, costs = random.uniform(0, 0.4, (2, 2)), random.uniform(1, 9, (2, 2))
    return Instance(rates, costs, random.integers(5, 30, (2, 2)))


def single(queue):
    return Instance([[0.5]], [[2]], [[queue]], 0)


CASES = [draw(np.random.default_rng(seed)) for seed in range(3)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def source(tmp_path):
    (tmp_path / "own_sizes.py").write_text("LONGEST = 30")
    (tmp_path / "cases.py").write_text(SOURCE)
    return tmp_path / "cases.py"


def test_each_is_played_once_and_the_report_says_which():
    report = evaluate(["max-weight"], instances=[single(10), single(20)], dt=1)
    data = report.to_dict()
    # A queue of q drains at 0.5, so it costs 2·q·(2q)/2.
    assert data["policies"]["max-weight"]["costs"] == pytest.approx([200, 800])
    assert data["optimum"] == pytest.approx([200, 800])
    checksum = hashlib.sha256(struct.pack("<8d", 0.5, 2, 10, 0, 0.5, 2, 20, 0)).hexdigest()
    assert data["settings"]["instances"] == {"count": 2, "sha256": checksum}
    assert not data["settings"].keys() & {"load", "traffic"}
    assert f"2 given instances ({checksum[:8]})" in " ".join(str(report).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"dt": 3},
        {"env": "FluidSwitchShaped-v0", "dt": 3},
        {"env": "PacketSwitch-v0", "horizon": 40, "scale": 2},
        {"env": "PacketSwitch-v0", "horizon": 40, "bound": "hindsight"},
    ],
)
def test_the_zoo_plays_each_as_it_would_alone(arguments):
    together = evaluate(instances=CASES, **arguments).to_dict()
    alone = evaluate(episodes=1, seed=2, instance=CASES[2], **arguments).to_dict()
    assert len(alone["policies"]) > 6 and not together["failures"]
    assert together["optimum"][2:] == alone["optimum"]
    for name, entry in alone["policies"].items():
        assert together["policies"][name]["costs"][2:] == entry["costs"], name


def test_a_function_scores_as_the_list_of_its_draws():
    drawn = evaluate(["max-weight"], 3, instances=draw, dt=3).to_dict()
    listed = evaluate(["max-weight"], instances=CASES, dt=3).to_dict()
    assert drawn["policies"] == listed["policies"]
    checksum = listed["settings"]["instances"]["sha256"]
    assert drawn["settings"]["instances"] == {"function": "draw", "sha256": checksum}


@pytest.mark.slow
def test_results_do_not_depend_on_jobs(source, recwarn):
    kinds = {"list": CASES, "lambda": lambda random: draw(random), "file": f"{source}:draw"}
    common = {"episodes": 6, "env": "PacketSwitch-v0", "horizon": 30}
    settings = {label: common | {"instances": given} for label, given in kinds.items()}
    reports = policies.sweep(["lpf"], settings, jobs=2).reports  # which starts its workers once
    for label, setting in settings.items():
        assert reports[label] == evaluate(["lpf"], **setting, jobs=1)
    assert not [warning for warning in recwarn if "cannot be sent" in str(warning.message)]


def test_a_function_that_cannot_be_sent_runs_here():
    lock = threading.Lock()

    def locked(random):
        with lock:
            return draw(random)

    with pytest.warns(UserWarning, match="instances: the function cannot be sent"):
        report = evaluate(["max-weight"], 2, instances=locked, jobs=2)
    assert report == evaluate(["max-weight"], 2, instances=locked)


def test_a_function_with_a_state_of_its_own_is_stopped():
    calls = itertools.count()

    def drifts(random):
        return single(10 + (next(calls) >= 4))  # after two calls for seed 0, and one for each seed

    with pytest.raises(ValueError, match="drifts gave two different instances for seed 0"):
        evaluate(["max-weight"], 2, instances=drifts, dt=1)


def test_a_fault_at_a_late_seed_shows_before_anything_is_written(tmp_path):
    def fails(random):
        return {} if random.random() == np.random.default_rng(40).random() else single(10)

    with pytest.raises(ValueError, match="fails at seed 40 returned"):
        evaluate(["max-weight"], instances=fails, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_repeats_are_refused_or_noted():
    with pytest.raises(ValueError, match="episodes: found 4, but instances has 3"):
        evaluate(["max-weight"], 4, instances=CASES)
    same = evaluate(["max-weight"], 2, instances=lambda random: single(10))
    assert "only 1 distinct instance," in same.to_dict()["notes"][0]
    packets = evaluate(["lpf"], 2, env="PacketSwitch-v0", horizon=40, instances=CASES[:1]).to_dict()
    assert len(set(packets["policies"]["lpf"]["costs"])) == 2
    assert "only 1 distinct instance," in packets["notes"][0]


def test_an_instance_that_is_small_beside_dt_is_noted():
    report = evaluate(["max-weight"], instances=[single(100), single(2)], dt=10)
    assert "In 1 of the episodes, first at seed 1," in report.to_dict()["notes"][0]


@pytest.mark.slow
def test_a_folder_refuses_other_files_and_is_left_alone(tmp_path):
    cases, out = tmp_path / "cases", tmp_path / "out"
    cases.mkdir()
    for name, case in zip("abc", CASES, strict=True):
        case.save(cases / f"{name}.json")
    evaluate(["max-weight"], 2, instances=cases, dt=3, out=out)
    report = evaluate(["max-weight"], instances=cases, dt=3, out=out)
    assert report == policies.Report.load(out) == evaluate(["max-weight"], instances=cases, dt=3)
    assert report.to_dict()["settings"]["instances"]["files"] == ["a.json", "b.json", "c.json"]
    before = contents(out)
    draw(np.random.default_rng(9)).save(cases / "c.json")
    for other in (cases, CASES[::-1], CASES[:2], draw, None):
        with pytest.raises(ValueError, match=r"differs in settings \(.*instances"):
            evaluate(["max-weight"], 2, instances=other, dt=3, out=out)
    assert contents(out) == before


@pytest.mark.slow
def test_a_folder_refuses_an_edited_function_and_is_left_alone(source, tmp_path):
    run = partial(evaluate, ["max-weight"], instances=f"{source}:draw", dt=3)
    out = tmp_path / "out"
    run(2, out=out)
    assert run(3, out=out) == run(3)
    before = contents(out)
    (tmp_path / "own_sizes.py").write_text("LONGEST = 90")
    for seed in (0, 50):
        with pytest.raises(ValueError, match=r"holds other instances.*seeds 0 to 1"):
            run(2, seed, out=out)
    assert contents(out) == before


@pytest.mark.slow
def test_a_run_without_them_stores_no_trace_of_them(tmp_path):
    evaluate(["max-weight"], 1, n=1, out=tmp_path)
    header = json.loads((tmp_path / "journal.jsonl").read_text().splitlines()[0])
    assert list(header) == ["format", "settings", "versions", "policies", "variants"]
    assert "instances" not in (tmp_path / "report.json").read_text()


def test_the_command_takes_a_function_or_a_list(source):
    for name, options in (("draw", ["--episodes", "2"]), ("CASES", [])):
        given = ["--instances", f"{source}:{name}", "--jobs", "1", "--json", *options]
        assert json.loads(cli("benchmark", "max-weight", *given).stdout)["seeds"] == [0, 1]


def test_a_name_that_leads_nowhere_is_refused(source):
    for name, message in [
        (source, "say which function or list"),
        (f"{source}:drew", "defines no 'drew'; it has .*draw"),
        (f"{source}:LONGEST", "expected a list"),
        (source.with_name("none.py:draw"), "no such file"),
        (source.with_name("none"), "no folder"),
    ]:
        with pytest.raises(ValueError, match=f"^instances: .*{message}"):
            evaluate(["max-weight"], instances=name)


def test_suites_and_long_runs_refuse_them():
    with pytest.raises(ValueError, match="instances: the suite paper-v1 fixes every setting"):
        evaluate(["max-weight"], suite="paper-v1", instances=CASES)
    with pytest.raises(ValueError, match="instances: a long run has one matrix"):
        policies.steady_state(["lpf"], instances=CASES)


def backlog(random):
    return single(10 + int(10 * random.random()))


@pytest.mark.slow
def test_a_stored_folder_opens_and_resumes(tmp_path):
    shutil.copytree(ROOT / "tests/data/own_instances", tmp_path, dirs_exist_ok=True)
    stored, journal = policies.Report.load(tmp_path), (tmp_path / "journal.jsonl").read_bytes()
    assert "instances from backlog" in " ".join(str(stored).split())
    resumed = evaluate(["max-weight"], 2, instances=backlog, dt=1, out=tmp_path)
    assert resumed.to_dict()["settings"] == stored.to_dict()["settings"]
    assert (tmp_path / "journal.jsonl").read_bytes() == journal
