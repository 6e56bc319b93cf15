"""What release 1 offers: every public name and flag, with the numbers that it gave.

This file and `release1` never change. Later releases may add keys, and nothing else.
The one exception is `ci95` in a newly computed report: release 1's intervals covered too seldom.
"""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from stable_baselines3 import PPO

import fluidswitch_env as fs
import policies
from policies.cli import main

SAMPLES = Path(__file__).parent / "release1"
RATES, COSTS, QUEUES = [[0, 0], [0.5, 0]], [[1, 4], [5, 3]], [[0, 1], [0, 2]]
CASE = fs.Instance(RATES, COSTS, QUEUES, 0)
FLUID = ["algorithm4", "algorithm4-fast", "cmu", "max-weight", "optimal"]
FLUID += ["equivariant", "ppo", "sac", "random"]
PACKET = ["packet-max-weight", "packet-cmu", "islip", "random"]
PLUGIN = """
import numpy as np
def act(observation): return np.ones(len(observation) // 3)
class Longest:
    action_mode = "priorities"
    def __init__(self, env): self.switch = env.unwrapped
    def __call__(self, observation): return self.switch.queues / (1 + self.switch.queues.max())
"""


def steps(env, count=3):
    observation, _ = env.reset(seed=1)
    env.action_space.seed(2)
    seen = [observation]
    for _ in range(count):
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        seen.append([reward, terminated, truncated, info.get("rates")])
    return [*seen, observation]


def episode(env, policy):
    observation, _ = env.reset(seed=3)
    policy.reset(3)
    cost, count, done = 0.0, 0, False
    while not done:
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        cost, count, done = cost - reward, count + 1, terminated or truncated
    return [cost, count]


def scores(data):
    kept = ("settings", "seeds", "optimum", "algorithm4", "policies", "failures")
    return {key: data[key] for key in kept}


def command(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def functions():
    Path("m.csv").write_text("a,b\n1,2\n3,4.5\n")
    CASE.save(path="case.json")
    request, limits = [[0.9, 0.8], [0.7, -0.1]], [[1, 0.1], [1, 1]]
    return {
        "project": fs.project(requested=request, limits=limits, weights=COSTS),
        "unweighted": fs.project(request, limits),
        "best_rates": fs.best_rates(weights=COSTS, limits=limits),
        "break_ties": 1e10 * fs.break_ties(weights=np.zeros((2, 2))),
        "decompose": fs.decompose(rates=[[0.5, 0.2], [0.1, 0.5]]),
        "basic_schedules": fs.basic_schedules(n=2),
        "port_loads": fs.port_loads(rates=np.array(COSTS)),
        "cost_weights": fs.cost_weights(discount_rate=0.1, lengths=[1, 2]),
        "read_matrix": fs.read_matrix(path="m.csv"),
        "instance": [fs.Instance.load(path="case.json").to_dict(), CASE.n],
        "state": vars(fs.State.from_observation(observation=np.arange(13))),
    }


def environments():
    seen = {}
    for mode in ("rates", "priorities", "schedules", "matching"):
        seen[mode] = steps(gym.make("FluidSwitch-v0", n=2, action_mode=mode))
    for traffic in ("random", "uniform", "diagonal", "log-diagonal", "hot-spot"):
        seen[traffic] = steps(gym.make("FluidSwitch-v0", traffic=traffic, load=0.5), 1)
    env = fs.FluidSwitchEnv(
        arrival_rates=RATES,
        costs=COSTS,
        initial_queues=QUEUES,
        discount_rate=0.1,
        dt=0.5,
        discount_in_reward=False,
        render_mode="ansi",
    )
    seen["fixed"] = [steps(env), env.queues, env.time, env.gamma, env.discount_rate, env.render()]
    seen["option"] = [env.reset(options={"instance": CASE})[0], env.instance == CASE, env.n, env.dt]
    unset = dict.fromkeys(["n", "load", "traffic", "costs", "discount_rate", "dt"])
    seen["unset"] = steps(fs.FluidSwitchEnv(instance=CASE, **unset), 1)
    for arrivals in ("bernoulli", "poisson"):
        env = gym.make("PacketSwitch-v0", n=2, arrivals=arrivals, scale=2, horizon=5)
        seen[arrivals] = steps(env, 5)
    seen["packet"] = steps(fs.PacketSwitchEnv(n=2, dt=1, action_mode="matching"))
    seen["vector"] = steps(gym.make_vec("FluidSwitch-v0", 2, n=2))
    env = fs.FluidSwitchVectorEnv(
        num_envs=2, n=1, autoreset_mode="SameStep", threads=2, max_episode_steps=2
    )
    seen["same step"] = steps(env)
    env = fs.FluidSwitchVecEnv(num_envs=2, seed=4, n=2, action_mode="priorities")
    seen["sb3"] = [env.reset(), env.step(np.ones((2, 4)))[:3], env.get_attr("gamma")]
    return seen


def paths():
    seen = {}
    for name in ("algorithm4", "algorithm4-fast", "cmu"):
        path = policies.solve(name=name, instance=CASE)
        assert isinstance(path, fs.Trajectory) and path.instance == CASE
        seen[name] = [path.times, path.queues, path.rates, path.cost, path.drained]
        seen[name] += [path.queues_at(times=0.5), path.cost_until(times=[0.5, 2])]
    path = policies.solve("optimal", CASE, tolerance=1e-6)
    seen["optimal"] = [path.cost, path.lower_bound, path.converged]
    found = policies.critical_threshold(instance=CASE)
    return seen | {"threshold": [found.threshold, found.rates, found.schedule, found.found_by]}


def zoo():
    assert set(FLUID) <= set(policies.names())
    assert set(PACKET) <= set(policies.names(env="PacketSwitch-v0"))
    env = gym.make("FluidSwitch-v0", max_episode_steps=30)
    seen = {name: episode(env, policies.make(name=name, env=env)) for name in FLUID}
    seen["unweighted"] = episode(env, policies.make("max-weight", env, weighted=False))
    seen["predict"] = policies.make("random", env, seed=1).predict(env.reset(seed=0)[0])[0]
    env = gym.make("PacketSwitch-v0", action_mode="matching", horizon=200)
    seen |= {f"slots, {name}": episode(env, policies.make(name, env)) for name in PACKET}
    seen["one round"] = episode(env, policies.make("islip", env, iterations=1))
    seen["tracked"] = episode(env, policies.make("packet:cmu", env, review=5))
    return seen


def evaluation():
    policies.register(name="release-1", factory=lambda env, level=1: lambda _: [level] * 4)
    named = {"a": "release-1,level=0.6", "b": "cmu", "c": lambda _: np.ones(4)}
    report = policies.evaluate(
        policies=named, episodes=2, seed=7, jobs=1, cluster=None, out="run", progress=False, n=2
    )
    report.save(folder="copy")
    assert policies.Report.load(path="copy") == report == policies.Report.load("run")
    assert set(report.timing) == set(named) and not report.failures and "gap" in str(report)
    suite = policies.evaluate(["cmu"], suite="uniform-v1", jobs=None).to_dict()
    return [scores(report.to_dict()), suite["settings"], suite["policies"]["cmu"]["gap_to_optimum"]]


def benchmarks():
    Path("mine.py").write_text(PLUGIN)
    CASE.save("case.json")
    for name, matrix in (("rates", RATES), ("costs", COSTS), ("queues", QUEUES)):
        np.savetxt(f"{name}.txt", matrix)
    lines = [
        "mine.py:act mine.py:Longest max-weight,weighted=False --seed 2 --n 2 --load 0.8 --out a",
        "mine.py:act --traffic diagonal --discount-rate 0.01 --dt 5 --action-mode priorities",
        "cmu --instance case.json --max-episode-steps 3",
        "cmu --arrival-rates rates.txt --costs costs.txt --initial-queues queues.txt",
        "islip packet:cmu --env PacketSwitch-v0 --scale 2 --horizon 50 --arrivals poisson",
    ]
    outputs = (command(f"benchmark {line} --episodes 2 --jobs 1 --json") for line in lines)
    assert "--cluster" in command("benchmark --help") and "--suite" in command("benchmark -h")
    return [scores(json.loads(output)) for output in outputs]


def other_commands():
    CASE.save("case.json")
    solved = json.loads(command("solve case.json --tolerance 1e-6 --json --plot paths.png"))
    command("replay cmu optimal --seed 1 --instance case.json --frames 3 --out film.gif")
    command("reproduce paper --out paper --instances 2 --jobs 1")
    train = "train ppo --out agent --seed 1 --steps 64 --validation-episodes 1"
    command(train), command(f"{train} --resume"), command("benchmark agent --episodes 1")
    assert Path("paths.png").exists() and "version" in command("--version")
    with Image.open("film.gif") as film:
        frames = film.n_frames
    return [solved, frames, np.loadtxt("paper/max_weight_gaps.csv", delimiter=",", skiprows=1)]


def stored():
    assert pickle.loads((SAMPLES / "instance.pkl").read_bytes()) == CASE
    # Older versions of Stable-Baselines3 lack the classes of the zip's two schedules.
    schedules = {"lr_schedule": lambda _: 0.0, "clip_range": lambda _: 0.2}
    model = PPO.load(SAMPLES / "equivariant.zip", custom_objects=schedules)
    assert isinstance(model.policy, policies.EquivariantPolicy)
    observation, _ = gym.make("FluidSwitch-v0").reset(seed=0)
    report = policies.evaluate({"zip": SAMPLES / "equivariant.zip"}, 2)
    return [model.predict(observation, deterministic=True)[0], scores(report.to_dict())]


PROGRAMS = [functions, environments, paths, zoo, evaluation, benchmarks, other_commands, stored]


def as_json(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def without_intervals(pinned):
    """What a newly computed report must still match. A loaded one matches whole."""
    if isinstance(pinned, dict):
        return {key: without_intervals(value) for key, value in pinned.items() if key != "ci95"}
    return [*map(without_intervals, pinned)] if isinstance(pinned, list) else pinned


def assert_holds(found, pinned, place):
    if isinstance(pinned, dict):
        for key, value in pinned.items():
            assert_holds(found[key], value, f"{place}.{key}")
    elif isinstance(pinned, list):
        for k, pair in enumerate(zip(found, pinned, strict=True)):
            assert_holds(*pair, f"{place}[{k}]")
    elif isinstance(pinned, float):
        assert found == pytest.approx(pinned, rel=1e-5, abs=1e-6), place
    else:
        assert found == pinned, place


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_program_written_for_release_1_gives_its_numbers(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pinned = json.loads((SAMPLES / f"{program.__name__}.json").read_text())
    if program is environments:
        # A corrected fault: the rates were missing from a step that ended every episode. They are
        # those of the reset, as in Gymnasium's own vector environments.
        assert pinned["same step"][2][3] is None
        pinned["same step"][2][3] = [[[0.0]], [[0.0]]]
    assert_holds(as_json(program()), without_intervals(pinned), program.__name__)
