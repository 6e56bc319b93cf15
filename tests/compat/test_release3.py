"""What release 3 added: its public names and flags with their numbers, and the files that it wrote.

This file and `release3` never change. Later releases may add keys, rows, columns and flags.
Wording, timings and newly computed intervals are not pinned.
"""

import inspect
import json
import pickle
import shutil
from pathlib import Path

import click
import gymnasium as gym
import numpy as np
import pytest
from PIL import Image
from release3_samples import archive, pinned, unpack
from stable_baselines3 import PPO
from test_release1 import as_json, assert_holds, command, steps
from test_release2 import SAMPLES as RELEASE_2
from test_release2 import SLOTS, calls, numbers, printed
from test_release3_pickles import ARRIVALS, CASES, FLUID_ID, PACKET_ID, SHAPED_ID, checksum, draw

import fluidswitch_env as fs
import policies
from policies.cli import main

TRAFFIC = ["random", "uniform", "diagonal", "log-diagonal", "hot-spot", "bottleneck", "sparse"]
FLUID_SUITES = ["paper", "heavy", "large", *TRAFFIC[1:], "bottleneck-large", "dense-32"]
PACKET_SUITES = ["packet-costs", "packet-heavy", "packet-large", "packet-delay"]
SUITES = [f"{name}-v1" for name in [*FLUID_SUITES, "sparse-64", *PACKET_SUITES]]
FILES = {
    "headed.csv": "flow_id,dst,src,bytes\n1,b,a,5\n2,c,b,2\n3,a,c,4\n",
    "unclear.csv": "tx,size,rx,age\na,5,b,1\nb,2,c,7\nc,4,a,3\n",
    "labelled.csv": ",c,a,b\nc,1,2,3\na,4,5,6\nb,7,8,10\n",
    "stacked.txt": "1 2\n3 4\n\n5 6\n7 9\n",
    "wide.txt": "".join(
        f"{' '.join(map(str, row))}\n" for row in np.arange(0.5, 36).reshape(3, 12)
    ),
    "days/1.csv": "src,dst,rate\na,b,1\nb,a,2\n",
    "days/2.csv": "src,dst,rate\na,b,3\nb,a,5\n",
    "mine.py": "import fluidswitch_env as fs\n"
    "def draw(random):\n"
    "    return fs.Instance([[0.1, 0.3], [0.2, 0.4]], [[1, 4], [5, 3]], "
    "9 * random.random((2, 2)))\n",
}
COLUMNS = "--columns source=tx,target=2,amount=size"


def write_inputs():
    """The files that a user would have, in the working directory."""
    for folder in ("days", "cases"):
        Path(folder).mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)
    for k, case in enumerate(CASES):
        case.save(f"cases/{k}.json")
    shutil.copy(RELEASE_2 / "counting.py", ".")


@pytest.fixture(autouse=True)
def in_a_folder_of_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COUNTED_CALLS", "0")
    write_inputs()


# Names, arguments and flags


def public(name):
    package, *path = name.split(".")
    found = {"fluidswitch_env": fs, "policies": policies}[package]
    for part in path:
        found = getattr(found, part)
    return found


def parameters(function, *kinds):
    found = inspect.signature(function).parameters.values()
    return [each.name for each in found if each.kind.name in kinds]


def flags(name):
    """A command's flags and arguments, each with its choices."""
    found = main.get_command(click.Context(main), name).params
    return {
        flag: dict.fromkeys(getattr(each.type, "choices", ()), True)
        for each in found
        for flag in [*each.opts, *each.secondary_opts]
    }


def test_every_function_takes_the_arguments_that_it_took():
    for name, (positional, keywords) in pinned("interface")["arguments"].items():
        function = public(name)
        assert parameters(function, "POSITIONAL_OR_KEYWORD")[: len(positional)] == positional, name
        inspect.signature(function).bind_partial(**dict.fromkeys(positional + keywords))


def test_every_command_takes_the_flags_that_it_took():
    for name, known in pinned("interface")["flags"].items():
        assert_holds(flags(name), known, name)


def test_every_zoo_policy_keeps_its_name():
    for env_id, names in pinned("interface")["zoo"].items():
        assert set(names) <= set(policies.names(env_id))


def test_a_pickle_that_names_a_public_function_or_class_finds_it():
    for name, content in archive("names").items():
        assert pickle.loads(content) is public(name), name


# Programs


def files():
    columns = {"source": "tx", "target": 2, "amount": "size"}
    seen = {
        "headed": fs.read_traffic("headed.csv", progress=lambda done, total: None),
        "columns": fs.read_traffic("unclear.csv", columns=columns),
        "slice": fs.read_traffic("wide.txt", columns=slice(0, None, 3)),
        "stacked": fs.read_traffic("stacked.txt", form="stacked"),
        "folder": fs.read_traffic("days"),
        "list": fs.read_traffic(["days/2.csv", "days/1.csv"]),
        "ports": fs.read_traffic("headed.csv", ports=["c", "a", "b"]),
        "ports of a file": fs.read_matrix("labelled.csv", ports="headed.csv"),
    }
    command(f"traffic unclear.csv {COLUMNS} --form flows --pairs one-way --decimal . --plot a.png")
    with Image.open("a.png") as picture:
        return seen | {"picture": picture.format}


def draws():
    """What a seed draws: the instance, and then the packets."""
    seen = {}
    for traffic in TRAFFIC:
        env = gym.make(FLUID_ID, n=4, traffic=traffic)
        seen[traffic] = [env.reset(seed=11)[0], env.reset()[0]]
        for arrivals in ARRIVALS:
            env = gym.make(PACKET_ID, n=4, traffic=traffic, arrivals=arrivals)
            start, _ = env.reset(seed=11)
            packets = [env.step(np.zeros(16))[4]["arrivals"] for _ in range(100)]
            seen[f"{traffic} {arrivals}"] = [start, checksum(packets)]
    for env_id in (FLUID_ID, SHAPED_ID, PACKET_ID):
        for name, source in {"list": CASES, "folder": "cases", "function": draw}.items():
            seen[f"{env_id} {name}"] = steps(gym.make(env_id, instances=source))
            seen[f"{env_id} {name} vector"] = steps(gym.make_vec(env_id, 3, instances=source))
    return seen


def branches():
    env = gym.make(FLUID_ID, n=2)
    env.reset(seed=2)
    found = fs.Branches.of(env=env, count=3, seed=1)
    actions = np.linspace(0, 1, 12).reshape(3, 4)
    return [
        found.step(actions=actions)[:4],
        found.step(actions, mask=np.array([True, False, True]))[:4],
        found.step(actions, dt=25.0)[:4],
        [len(found[1:]), found[1:].observations, found.ended, vars(found.state)],
    ]


def suites():
    """Their settings, and the new ones' references. A policy that fails at once is not played."""
    seen = {suite: policies.suite_arguments(name=suite) for suite in SUITES}
    for suite in SUITES[-len(PACKET_SUITES) :]:
        with pytest.warns(UserWarning):
            data = policies.evaluate({"none": lambda _: None}, suite=suite).to_dict()
        kept = ("settings", "seeds", "optimum", "algorithm4")
        seen[f"{suite} references"] = {key: data[key] for key in kept}
    return seen


def evaluation():
    packets = f"--env {PACKET_ID} --horizon 40"
    lines = [
        "cmu --instances cases",
        "algorithm4-fast --instances mine.py:draw --episodes 3",
        f"cmu --arrival-rates unclear.csv {COLUMNS} --costs labelled.csv --load 0.6 --episodes 2",
        "cmu --arrival-rates days/1.csv --arrival-rates days/2.csv --load 0.6 --episodes 2",
        f"packet-learned lpf,weighted=True {packets} --bound hindsight --episodes 2",
        f"islip {packets} --instances cases --episodes 3",
    ]
    report = policies.evaluate(["lpf"], 2, env=PACKET_ID, horizon=40, bound="hindsight")
    table = report.to_frame().set_index(["policy", "seed"])
    return {
        "commands": [printed(f"benchmark {line}") for line in lines],
        "list": numbers(policies.evaluate(["cmu"], instances=CASES).to_dict()),
        "table": table.loc["lpf"].to_dict("list"),
    }


def delay():
    runs = {"runs": ["lpf", "islip"], "one": "packet-learned"}
    report = policies.steady_state(runs, [0.4], SLOTS, n=3, traffic="uniform")
    line = f"delay lpf --arrival-rates days --snapshot 1 --loads 0.5 --slots {SLOTS}"
    seen = [numbers(report.to_dict()), printed(line)]
    for data in seen:
        for row in data["policies"].values():
            for run in [row, *(row.get("runs") or [])]:
                del run["slots_needed"]  # an estimate, like the intervals
    return seen


def stored_models():
    """An agent from `train`, and Stable-Baselines3 zips from both of our `VecEnv`s."""
    unpack("stored", "models")
    # Older versions of Stable-Baselines3 lack the classes of a zip's two schedules.
    schedules = {"lr_schedule": lambda _: 0.0, "clip_range": lambda _: 0.2}
    seen = {}
    for name, env_id in {"equivariant": SHAPED_ID, "packet": PACKET_ID}.items():
        model = PPO.load(f"models/{name}.zip", custom_objects=schedules)
        observation, _ = gym.make(env_id, n=2).reset(seed=0)
        seen[name] = model.predict(observation, deterministic=True)[0]
    packets = f"--env {PACKET_ID} --horizon 40"
    for line in [
        "models/equivariant.zip",
        f"models/packet.zip:models/statistics.pkl {packets}",
        f"models/agent {packets}",
    ]:
        seen[line] = printed(f"benchmark mine={line} --n 2 --episodes 2")
    return seen


PROGRAMS = [files, draws, branches, suites, evaluation, delay, stored_models]


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_program_written_for_release_3_gives_its_numbers(program):
    name = program.__name__
    assert_holds(as_json(program()), pinned("programs")[name], name)


# Folders

# What made each folder. One whose name ends in `-cut` has only the first part of the journal.
EPISODES = 16
EVALUATIONS = {
    "function": "benchmark cmu counting.py:act --instances mine.py:draw",
    "hindsight": f"benchmark runs=lpf runs=pim counting.py:act --env {PACKET_ID} --horizon 30 "
    "--instances cases --bound hindsight",
}
DELAY = f"delay lpf counting.py:act --n 2 --traffic uniform --loads 0.3,0.5 --slots {SLOTS}"


def stored(path):
    data = json.loads(archive("stored")[path])
    del data["format"]
    return data


@pytest.mark.parametrize("name", EVALUATIONS)
def test_a_report_opens_whole(name):
    unpack("stored", name)
    report = policies.Report.load(name)
    assert_holds(report.to_dict(), stored(f"{name}/report.json"), name)
    assert_holds(report.timing, stored(f"{name}/timing.json")["seconds"], "timing")
    assert "counting.py:act" in str(report)
    report.save("copy")
    assert policies.Report.load("copy") == report


@pytest.mark.parametrize("ending", ["", "-cut"])
@pytest.mark.parametrize("name", EVALUATIONS)
def test_an_evaluation_folder_resumes_and_grows(name, ending):
    unpack("stored", name + ending)
    line = f"{EVALUATIONS[name]} --out {name}{ending} --episodes"
    expected = numbers(stored(f"{name}/report.json"))
    assert_holds(printed(f"{line} {EPISODES}"), expected, "resumed")
    assert calls() < sum(expected["policies"]["counting.py:act"]["steps"])  # not all anew
    assert_holds(printed(f"{line} {EPISODES + 2}"), pinned("grown")[name], "grown")
    assert_holds(policies.Report.load(name + ending).to_dict(), pinned("grown")[name], "written")


def test_a_delay_report_opens_whole():
    unpack("stored", "delay")
    kind = type(policies.steady_state(["lpf"], [0.5], 1000, n=1))
    assert_holds(kind.load("delay").to_dict(), stored("delay/delay.json"), "delay")


@pytest.mark.parametrize(("name", "loads_left"), [("delay", 0), ("delay-cut", 1)])
def test_a_delay_folder_resumes_to_the_same_result(name, loads_left):
    unpack("stored", name)
    expected = numbers(stored("delay/delay.json"))
    assert_holds(printed(f"{DELAY} --out {name}"), expected, "printed")
    assert_holds(json.loads(Path(name, "delay.json").read_text()), expected, "written")
    assert calls() // SLOTS == loads_left  # the remainder is a brief check
