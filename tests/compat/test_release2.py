"""What release 2 added: every public name and flag with its numbers, and what it stored.

This file and `release2` never change. Later releases may add keys, and nothing else.
Wording, timings and newly computed intervals are not pinned.
"""

import json
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import click
import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from stable_baselines3 import PPO
from test_release1 import CASE, FLUID, PACKET, as_json, assert_holds, command, episode, steps

import fluidswitch_env as fs
import policies
from policies.cli import main

SAMPLES = Path(__file__).parent / "release2"
NEW_PACKET = ["lpf", "pim", "qps", "serena", "packet-optimal"]
SUITES = ["bottleneck-v1", "bottleneck-large-v1", "sparse-v1", "dense-32-v1", "sparse-64-v1"]
FLOWS = "time;src;dst;rate\n1;a;b;1,5\n1;b;c;2\n2;c;a;4\n2;a;b;0,5\n"
FILE_FLAGS = "--arrival-rates flows.csv --form flows --pairs both-ways --decimal ,"
SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  b ( 0 0 )
  a ( 1 1 )
)
DEMANDS (
  d1 ( b a ) 1 3.0 UNLIMITED
  d2 ( a b ) 1 5.0 UNLIMITED
)
"""
PLUGIN = """
import gymnasium as gym
def act(observation): return observation[:4] / (1 + observation[:4].max())
def wrap(env): return gym.wrappers.TransformObservation(env, lambda x: x**2, env.observation_space)
"""
# What made the sample folders, each with its `episodes`.
EVALUATIONS = {
    "fluid": {"policies": ["cmu", "counting.py:act"], "n": 2, "load": 0.5, "seed": 3},
    "packet": {
        "policies": ["lpf", "packet:cmu", "counting.py:act"],
        "env": "PacketSwitch-v0",
        "n": 2,
        "horizon": 40,
    },
}
STORED_EPISODES = 12
SLOTS = 20_000
DELAY = f"delay lpf pim counting.py:act --n 2 --traffic uniform --loads 0.3,0.5 --slots {SLOTS}"


def numbers(data):
    """A report without its wording, versions and intervals."""
    if isinstance(data, list):
        return [numbers(each) for each in data]
    if not isinstance(data, dict):
        return data
    left_out = ("ci95", "notes", "versions", "format")
    return {key: numbers(value) for key, value in data.items() if not key.endswith(left_out)}


def printed(line):
    return numbers(json.loads(command(f"{line} --jobs 1 --json")))


def files():
    Path("flows.csv").write_text(FLOWS)
    Path("net.txt").write_text(SNDLIB)
    Path("comma.tsv").write_text("1,200\t2\n3\t4\n")
    np.savetxt("square.txt", np.arange(81).reshape(9, 9) % 7 + 0.5)
    np.save("series.npy", np.arange(8.0).reshape(2, 2, 2))
    return {
        "flows": fs.read_traffic(path="flows.csv"),
        "both ways": fs.read_traffic("flows.csv", form="flows", pairs="both-ways", decimal=","),
        "one way": fs.read_traffic("flows.csv", pairs="one-way"),
        "forms": [fs.read_traffic("square.txt", form=form) for form in ("matrix", "series")],
        "others": [fs.read_traffic(name) for name in ("net.txt", "series.npy")],
        "decimal": [fs.read_matrix("comma.tsv", decimal=mark) for mark in ",."],
    }


def environments():
    seen = {}
    for traffic in ("bottleneck", "sparse"):
        seen[traffic] = steps(gym.make("FluidSwitch-v0", traffic=traffic), 1)
    env = gym.make("FluidSwitch-v0", arrival_rates=np.arange(20).reshape(5, 2, 2), load=0.8)
    seen["series"] = [env.reset(seed=seed) for seed in range(4)]
    env = gym.make("FluidSwitchShaped-v0", n=2)
    seen["shaped"] = steps(env)
    seen["unshaped"] = vars(fs.State.from_shaped(observation=env.reset(seed=0)[0], dt=10))
    seen["shaped vector"] = steps(gym.make_vec("FluidSwitchShaped-v0", 2, n=2))
    seen["one each"] = steps(gym.make("PacketSwitch-v0", n=2, arrivals="one-per-input"), 8)
    seen["bursts"] = steps(gym.make("PacketSwitch-v0", n=2, arrivals="on-off", burst=3), 8)
    seen["long bursts"] = steps(gym.make("PacketSwitch-v0", n=2, arrivals="on-off"), 8)
    seen["packet info"] = gym.make("PacketSwitch-v0", n=2).reset(seed=0)[1]
    options = {"autoreset_mode": "SameStep", "threads": 1, "max_episode_steps": 2}
    seen["packet vector"] = steps(gym.make_vec("PacketSwitch-v0", 2, n=2, **options))
    env = fs.FluidSwitchVectorEnv(2, n=2, render_mode="ansi")
    env.reset(seed=5)
    seen["copies"] = [env.get_attr(name="queues"), env.call("dt"), len(env.call(name="render"))]
    seen["generators"] = [env.np_random_seed, [each.random() for each in env.np_random]]
    for name, env in {
        "shaped sb3": fs.FluidSwitchVecEnv(2, seed=4, n=2, shaped=True),
        "packet sb3": fs.PacketSwitchVecEnv(num_envs=2, seed=4, n=2, scale=2, horizon=5),
    }.items():
        seen[name] = [env.reset(), env.step(np.array([[1, 0, 0.5, -1]] * 2))[:3]]
        seen[name] += [env.has_attr(attr_name="queues"), env.env_method("n", indices=[1])]
    return seen


def switch(kind):
    if kind == "fluid":
        return gym.make("FluidSwitch-v0", max_episode_steps=30)
    small = {"n": 2, "load": 0.5} if kind == "small" else {}
    return gym.make("PacketSwitch-v0", action_mode="matching", horizon=200, **small)


def zoo():
    assert set(NEW_PACKET) <= set(policies.names("PacketSwitch-v0"))
    assert "ppo-equivariant" in policies.names("FluidSwitchShaped-v0")
    seen = {}
    for kind, name, options in [
        ("fluid", "ppo-equivariant", {}),
        ("small", "packet-optimal", {}),
        *(("packet", name, {}) for name in ("lpf", "pim", "qps", "serena")),
        *(("packet", name, {"iterations": 1, "seed": 2}) for name in ("pim", "qps")),
    ]:
        env = switch(kind)
        seen[f"{name} {options}"] = episode(env, policies.make(name, env, **options))
    env = gym.make("FluidSwitchShaped-v0", n=2)
    for pretrained in ("equivariant", "ppo-equivariant"):
        model = PPO(policies.EquivariantPolicy, env, policy_kwargs={"pretrained": pretrained})
        seen[f"from {pretrained}"] = model.predict(env.reset(seed=0)[0], deterministic=True)[0]
    return seen


def evaluation():
    Path("mine.py").write_text(PLUGIN)
    Path("flows.csv").write_text(FLOWS)
    named = {"runs": ["cmu", "max-weight"], "one": "algorithm4-fast"}
    report = policies.evaluate(named, 3, n=2, traffic="bottleneck")
    assert isinstance(report.plot(), Figure) and "runs" in report._repr_html_()
    assert isinstance(policies.solve("cmu", CASE).plot(), Figure)
    with pytest.warns(UserWarning):  # of so few runs and episodes
        difference = report.compare(a="runs", b="one")
    assert len(difference["ci95"]) == 2
    plugin = "mine.py:act,action_mode=priorities"
    lines = [
        f"a={plugin} a={plugin},wrap=mine.py:wrap b={plugin},shaped=True --n 2",
        "mine.py:act cmu --env FluidSwitchShaped-v0 --n 2 --traffic sparse",
        f"cmu {FILE_FLAGS} --load 0.6",
        "serena qps,iterations=2 --env PacketSwitch-v0 --horizon 50 --arrivals on-off --burst 4",
    ]
    return {
        "runs": [numbers(report.to_dict()), difference["mean"], report.to_frame().to_dict("list")],
        "commands": [printed(f"benchmark {line} --episodes 2") for line in lines],
    }


def suites():
    """Their settings and references. A policy that fails at once spares playing them."""
    seen = {}
    for suite in SUITES:
        with pytest.warns(UserWarning):
            data = policies.evaluate({"none": lambda _: None}, suite=suite).to_dict()
        seen[suite] = {key: data[key] for key in ("settings", "seeds", "optimum", "algorithm4")}
    data = policies.evaluate(["algorithm4-fast"], suite="bottleneck-v1").to_dict()
    return seen | {"played": numbers(data["policies"]["algorithm4-fast"]["gap_to_optimum"])}


def delay():
    Path("flows.csv").write_text("src;dst;rate\na;b;1,5\nb;c;2\nc;a;4\n")
    Path("costs.txt").write_text("1 2 3\n4 5 6\n7 8 10\n")
    CASE.save("case.json")
    report = policies.steady_state(
        policies={"mine": "islip,iterations=1", "best": "packet-optimal"},
        loads=[0.5],
        slots=SLOTS,
        seed=1,
        jobs=1,
        cluster=None,
        out=None,
        progress=False,
        n=2,
        traffic="diagonal",
        costs=[[1, 2], [3, 1]],
        arrivals="bernoulli",
    )
    report.save(folder="saved")
    assert json.loads(Path("saved/delay.json").read_text()) == report.to_dict()
    assert isinstance(report.plot(), Figure) and not report.failures and "mine" in str(report)
    assert type(report).load(path="saved") == report
    others = [
        {"arrival_rates": [[1, 2], [2, 0]], "arrivals": "on-off", "burst": 2},
        {"instance": CASE, "arrivals": "poisson", "action_mode": "matching"},
    ]
    reports = [report, *(policies.steady_state(["lpf"], [0.5], SLOTS, **each) for each in others)]
    lines = [
        f"packet-cmu {FILE_FLAGS} --costs costs.txt --load 0.3 --load 0.4 --seed 2",
        "lpf --instance case.json --loads 0.5 --arrivals on-off --burst 2 --action-mode matching",
        "serena qps --n 4 --traffic uniform --loads 0.5 --arrivals one-per-input",
    ]
    seen = [numbers(each.to_dict()) for each in reports]
    return seen + [printed(f"delay {line} --slots {SLOTS}") for line in lines]


def other_commands():
    Path("flows.csv").write_text(FLOWS)
    CASE.save("case.json")
    solve = "solve case.json --tolerance 1e-6 --json"
    solved = [json.loads(command(f"{solve} {flag}")) for flag in ("--epochs", "--no-epochs")]
    packets = "--env PacketSwitch-v0 --horizon 9 --arrivals on-off --burst 2"
    command(f"replay lpf {packets} {FILE_FLAGS} --load 0.5 --frames 2 --out film.gif")
    with Image.open("film.gif") as film:
        frames = film.n_frames
    return [numbers(solved), frames]


def stored_model():
    # Older versions of Stable-Baselines3 lack the classes of the zip's two schedules.
    schedules = {"lr_schedule": lambda _: 0.0, "clip_range": lambda _: 0.2}
    model = PPO.load(SAMPLES / "shaped.zip", custom_objects=schedules)
    observation, _ = gym.make("FluidSwitchShaped-v0", n=2).reset(seed=0)
    report = policies.evaluate({"zip": SAMPLES / "shaped.zip"}, 2, n=2)
    return [model.predict(observation, deterministic=True)[0], numbers(report.to_dict())]


PROGRAMS = [files, environments, zoo, evaluation, suites, delay, other_commands, stored_model]


def pinned(name):
    return json.loads((SAMPLES / f"{name}.json").read_text())


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COUNTED_CALLS", "0")


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_program_written_for_release_2_gives_its_numbers(program):
    assert_holds(as_json(program()), pinned(program.__name__), program.__name__)


@pytest.mark.parametrize(
    "line",
    [
        "reproduce delay --out delay --instances 1 --jobs 1",
        "reproduce suites --suite bottleneck-v1 --suite sparse-v1",
        "train ppo-equivariant --out agent --steps 1",
        "delay lpf --cluster ADDRESS",
    ],
)
def test_a_command_too_long_to_run_here_is_still_understood(line):
    name, *arguments = line.split()
    # Parsing raises on an unknown flag or choice.
    assert main.get_command(click.Context(main), name).make_context(name, arguments).args == []


def test_a_report_with_several_runs_in_a_row_opens_whole():
    report = policies.Report.load(SAMPLES / "several_runs")
    stored = pinned("several_runs/report")
    del stored["format"]
    assert len(stored["policies"]["mine"]["runs"]) == 3
    assert_holds(report.to_dict(), stored, "report")
    assert report.timing == pinned("several_runs/timing")["seconds"]
    assert len(report.to_frame()) == 4 * len(stored["seeds"]) and "mine" in str(report)
    report.save("copy")
    assert policies.Report.load("copy") == report


def copy_folder(name):
    shutil.copy(SAMPLES / "counting.py", ".")
    shutil.copytree(SAMPLES / name, name)


def calls():
    """The plug-in's, since this was last asked."""
    count, os.environ["COUNTED_CALLS"] = int(os.environ["COUNTED_CALLS"]), "0"
    return count


def episode_lines(folder):
    return (folder / "journal.jsonl").read_text().splitlines()[1:]


@pytest.mark.parametrize("name", EVALUATIONS)
def test_an_evaluation_folder_resumes_and_grows(name):
    copy_folder(name)
    stored = pinned(f"{name}/report")
    del stored["format"]
    assert_holds(policies.Report.load(name).to_dict(), stored, "loaded")
    all_steps = sum(stored["policies"]["counting.py:act"]["steps"])

    resumed = policies.evaluate(episodes=STORED_EPISODES, out=name, **EVALUATIONS[name])
    assert_holds(resumed.to_dict(), numbers(stored), "resumed")
    assert calls() < all_steps  # a few episodes are replayed as a check
    assert episode_lines(Path(name)) == episode_lines(SAMPLES / name)

    grown = policies.evaluate(episodes=STORED_EPISODES + 2, out=name, **EVALUATIONS[name])
    assert_holds(grown.to_dict(), pinned(f"{name}_grown"), "grown")
    assert 0 < calls() < all_steps
    assert policies.Report.load(name) == grown


@pytest.mark.parametrize(("name", "loads_left"), [("delay_finished", 0), ("delay_cut", 1)])
def test_a_delay_folder_resumes_to_the_same_result(name, loads_left):
    copy_folder(name)
    expected = numbers(pinned("delay_finished/delay"))
    assert_holds(printed(f"{DELAY} --out {name}"), expected, "printed")
    assert_holds(json.loads(Path(name, "delay.json").read_text()), expected, "written")
    assert calls() // SLOTS == loads_left  # the remainder is a brief check


def test_a_delay_report_opens_whole():
    kind = type(policies.steady_state(["lpf"], [0.5], 1000, n=1))
    stored = pinned("delay_finished/delay")
    del stored["format"]
    assert_holds(kind.load(SAMPLES / "delay_finished").to_dict(), stored, "delay")


PICKLED = [("fluid", name) for name in [*FLUID, "ppo-equivariant"]]
PICKLED += [
    ("small" if name == "packet-optimal" else "packet", name)
    for name in [*PACKET, *NEW_PACKET, "packet:cmu", "packet:algorithm4-fast"]
]


def play_on(env, policy, taken):
    """The cost and length of the episode's rest, after the actions already taken."""
    observation, _ = env.reset(seed=3)
    for action in taken:
        observation = env.step(action)[0]
    cost, count, done = 0.0, 0, False
    while not done:
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        cost, count, done = cost - reward, count + 1, terminated or truncated
    return [cost, count]


@pytest.mark.parametrize(("kind", "name"), PICKLED)
def test_a_pickled_policy_acts_as_it_did(kind, name):
    """Each was pickled when fresh, and again in mid-episode with the actions that it had taken."""
    for age, (taken, *expected) in pinned("pickled")[f"{kind} {name}"].items():
        with zipfile.ZipFile(SAMPLES / "pickled.zip") as archive:
            policy = pickle.loads(archive.read(f"{kind}/{name.replace(':', '_')}.{age}.pkl"))
        found = [play_on(switch(kind), policy, taken), episode(switch(kind), policy)]
        assert_holds(as_json(found), expected, f"{name}, {age}")
