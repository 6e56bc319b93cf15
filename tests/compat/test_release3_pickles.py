"""What a user could pickle with release 3 loads, and goes on as the original did.

Each case is a pair of functions. One built the object under release 3. The other uses it: then
the original, and now what was stored. This file and `release3` never change.
"""

import copy
import hashlib
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from release3_samples import pickled, pinned
from stable_baselines3.common.vec_env import VecEnv, VecNormalize
from test_release1 import CASE, FLUID, PACKET, as_json, assert_holds
from test_release2 import NEW_PACKET, numbers

import fluidswitch_env as fs
import policies

ARRIVALS = ["bernoulli", "poisson", "one-per-input", "on-off"]
FLUID_ID, SHAPED_ID, PACKET_ID = "FluidSwitch-v0", "FluidSwitchShaped-v0", "PacketSwitch-v0"
CASES = [CASE, fs.Instance([[0.2, 0.3], [0.1, 0.4]], [[2, 1], [1, 3]], [[9, 4], [0, 7]], 0)]
SERIES = np.arange(20.0).reshape(5, 2, 2)
# Enough to pass the end of an episode, and of the arrivals that were drawn ahead.
FLUID_STEPS, PACKET_STEPS, HORIZON = 12, 1000, 600


def draw(random):
    """A source of instances. The pickles name it."""
    rates = random.uniform(0, 0.45, (2, 2))
    return fs.Instance(rates, [[1, 4], [5, 3]], random.integers(1, 50, size=(2, 2)))


def checksum(counts):
    """Pins many whole numbers exactly."""
    return hashlib.sha256(np.asarray(counts).astype("<i8").tobytes()).hexdigest()[:16]


def packets(arrivals):
    """Pins each step's arrivals, unless the environment reports none."""
    counts = np.concatenate([np.ravel(each) for each in arrivals])
    return {"arrivals": checksum(counts)} if counts.any() else {}


def any_action(space, random):
    if space.dtype.kind == "i":  # a matching
        return random.integers(space.shape[-1] + 1, size=space.shape)
    return random.uniform(-1, 1, space.shape).astype(np.float32)


def step(env, random):
    """A random step of any kind of environment: observation, reward, ends and arrivals."""
    if isinstance(env, VecEnv):
        actions = np.array([any_action(env.action_space, random) for _ in range(env.num_envs)])
        observation, reward, done, infos = env.step(actions)
        lengths = [info.get("episode", {}).get("l", 0) for info in infos]
        return observation, reward, [done, lengths], [info.get("arrivals", 0) for info in infos]
    observation, reward, *ends, info = env.step(any_action(env.action_space, random))
    if isinstance(env, gym.Env) and any(ends):
        observation, _ = env.reset()
    return observation, reward, ends, info.get("arrivals", 0)


def run(env, count):
    random = np.random.default_rng(count)
    observations, rewards, ends, arrivals = zip(
        *(step(env, random) for _ in range(count)), strict=True
    )
    return {
        "last": observations[-1],
        "return": np.sum(rewards, axis=0, dtype=float),
        "ends": checksum(ends),
    } | packets(arrivals)


def reset(env, seed):
    if isinstance(env, VecEnv):
        env.seed(seed)
        return env.reset()
    return env.reset(seed=seed)[0]


def make_env(form, env_id, **options):
    if env_id == PACKET_ID:
        options = {"horizon": HORIZON} | options
    else:
        options = {"max_episode_steps": 9} | options
    if form == "single":
        return gym.make(env_id, **options)
    if form == "vector":
        return gym.make_vec(env_id, 2, **options)
    if env_id == PACKET_ID:
        return fs.PacketSwitchVecEnv(2, **options)
    return fs.FluidSwitchVecEnv(2, shaped=env_id == SHAPED_ID, **options)


def in_mid_episode(form, env_id, **options):
    env = make_env(form, env_id, **options)
    reset(env, 5)
    run(env, 4)
    return env


def run_on(env, count):
    """The rest of the episode and the next, and then the start of a seeded one."""
    return [run(env, count), reset(env, 6), run(env, 3)]


def run_afresh(env, count):
    return [reset(env, 6), run(env, count)]


SETTINGS = {
    "fluid": (FLUID_ID, {}),
    "shaped": (SHAPED_ID, {}),
    **{name: (PACKET_ID, {"arrivals": name}) for name in ARRIVALS},
}
OTHER_SETTINGS = {
    "schedules": (FLUID_ID, {"n": 2, "action_mode": "schedules", "discount_in_reward": False}),
    "bottleneck": (FLUID_ID, {"traffic": "bottleneck", "action_mode": "priorities", "dt": 3}),
    "series": (FLUID_ID, {"arrival_rates": SERIES, "load": 0.8, "costs": [[1, 2], [3, 4]]}),
    "instance": (FLUID_ID, {"instance": CASES[1], "action_mode": "matching"}),
    "list": (SHAPED_ID, {"instances": CASES}),
    "function": (FLUID_ID, {"instances": draw}),
    "packet list": (PACKET_ID, {"instances": CASES, "scale": 2, "action_mode": "matching"}),
    "short bursts": (PACKET_ID, {"arrivals": "on-off", "burst": 3, "traffic": "diagonal"}),
}


def length(env_id):
    return PACKET_STEPS if env_id == PACKET_ID else FLUID_STEPS


def environment_cases():
    for name, (env_id, options) in (SETTINGS | OTHER_SETTINGS).items():
        for form in ("single", "vector", "sb3") if name in SETTINGS else ("single", "vector"):
            build = partial(in_mid_episode, form, env_id, **options)
            yield f"{form} {name}", (build, partial(run_on, count=length(env_id)))
            if name in ("fluid", "shaped", "on-off"):
                build = partial(make_env, form, env_id, **options)
                yield f"{form} {name}, never reset", (build, partial(run_afresh, count=FLUID_STEPS))
    briefly = partial(run_on, count=FLUID_STEPS)
    for env_id in (FLUID_ID, SHAPED_ID, PACKET_ID):
        options = {"autoreset_mode": "SameStep", "threads": 2, "max_episode_steps": 7}
        yield f"same step {env_id}", (partial(in_mid_episode, "vector", env_id, **options), briefly)
    yield "single rendered", (rendered, lambda env: [env.render().shape, briefly(env)])
    yield "normalized", (normalized, normalize_again)


def rendered():
    env = in_mid_episode("single", FLUID_ID, n=2, render_mode="rgb_array")
    env.render()
    return env


def normalized():
    env = VecNormalize(make_env("sb3", PACKET_ID))
    run_afresh(env, 20)
    return env


def normalize_again(env):
    env.venv = None  # as it is when pickled
    env.set_venv(make_env("sb3", PACKET_ID))
    return run_afresh(env, 5)


def step_branches(branches, count):
    random, shape = np.random.default_rng(count), branches.state.queues.shape
    results = [branches.step(random.uniform(-1, 1, shape)) for _ in range(count)]
    observations, rewards, terminated, truncated, infos = zip(*results, strict=True)
    return {
        "last": observations[-1],
        "return": np.sum(rewards, axis=0),
        "ends": checksum([terminated, truncated]),
    } | packets([info.get("arrivals", 0) for info in infos])


def branches_of(form, env_id, **options):
    branches = fs.Branches.of(in_mid_episode(form, env_id, **options), count=2, seed=7)
    step_branches(branches, 2)
    return branches[[1, 0, 1]]


def branch_on(branches, count):
    seen = [vars(branches.state), branches.observations, step_branches(branches[[2, 1]], 2)]
    return [*seen, step_branches(branches, count), branches.ended]


def branch_cases():
    for name, (env_id, options) in SETTINGS.items():
        for form in ("single", "vector"):
            build = partial(branches_of, form, env_id, **options)
            use = partial(branch_on, count=HORIZON if env_id == PACKET_ID else 4)
            yield f"branches of {form} {name}", (build, use)
        build = partial(in_mid_episode, "single", env_id, **options)
        yield f"{name}, to branch", (build, lambda env: branch_on(fs.Branches.of(env, 3, 7), 4))


def spec_of(form, env_id, options, as_text):
    spec = make_env(form, env_id, **options).spec
    return spec.to_json() if as_text else spec


def make_from(spec, form):
    spec = EnvSpec.from_json(spec) if isinstance(spec, str) else spec
    return run_afresh(gym.make(spec) if form == "single" else gym.make_vec(spec), FLUID_STEPS)


def spec_cases():
    for name, (env_id, options) in (SETTINGS | OTHER_SETTINGS).items():
        for form in ("single", "vector"):
            build, use = partial(spec_of, form, env_id, options), partial(make_from, form=form)
            yield f"spec of {form} {name}", (partial(build, as_text=False), use)
            if name in SETTINGS or (form == "single" and name != "function"):
                yield f"JSON spec of {form} {name}", (partial(build, as_text=True), use)


SWITCHES = {
    "fluid": partial(gym.make, FLUID_ID, max_episode_steps=8),
    "shaped": partial(gym.make, SHAPED_ID, max_episode_steps=8),
    "schedules": partial(gym.make, FLUID_ID, n=2, action_mode="schedules", max_episode_steps=8),
    "packet": partial(gym.make, PACKET_ID, action_mode="matching", horizon=60),
    "priorities": partial(gym.make, PACKET_ID, horizon=60),
    "small": partial(gym.make, PACKET_ID, n=2, load=0.3, horizon=60),
}
ZOO = [
    *(("fluid", name, {}) for name in [*FLUID, "ppo-equivariant"]),
    ("fluid", "max-weight", {"weighted": False}),
    ("schedules", "algorithm4", {}),
    *(("shaped", name, {}) for name in ("ppo-equivariant", "random")),
    *(("packet", name, {}) for name in [*PACKET, *NEW_PACKET] if name != "packet-optimal"),
    ("small", "packet-optimal", {}),
    *((kind, "packet-learned", {}) for kind in ("packet", "priorities")),
    ("priorities", "lpf", {"weighted": True}),
    ("priorities", "packet-max-weight", {"weighted": False}),
    ("packet", "islip", {"iterations": 1}),
    *(("packet", f"packet:{name}", {}) for name in ("cmu", "algorithm4-fast", "equivariant")),
    ("priorities", "packet:optimal", {"review": 25}),
]


def roll_out(env, policy, observation):
    total, count, done = 0.0, 0, False
    while not done:
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        total, count, done = total + reward, count + 1, terminated or truncated
    return [total, count]


def policy_after(count, kind, name, options):
    """A policy, and the actions that it has taken in seed 3's episode."""
    env, taken = SWITCHES[kind](), []
    policy = policies.make(name, env, **options)
    observation, _ = env.reset(seed=3)
    for _ in range(count):
        taken.append(policy(observation))
        observation = env.step(taken[-1])[0]
    return policy, taken


def act_on(stored, kind):
    """The rest of the policy's episode, and then another."""
    (policy, taken), env = stored, SWITCHES[kind]()
    observation, _ = env.reset(seed=3)
    for action in taken:
        observation = env.step(action)[0]
    rest = roll_out(env, policy, observation)
    policy.reset(4)
    return [rest, roll_out(env, policy, env.reset(seed=4)[0])]


def policy_cases():
    for kind, name, options in ZOO:
        for count in (0, 3 if kind in ("fluid", "shaped", "schedules") else 13):
            build = partial(policy_after, count, kind, name, options)
            label = "".join(f",{key}={value}" for key, value in options.items())
            yield f"{name}{label} on {kind} after {count}", (build, partial(act_on, kind=kind))


def kept_by_a_plugin(what):
    """The seed or a copy of the environment, which `evaluate` hands to a user's policy."""
    kept = {}

    class Keeper:
        def __init__(self, env):
            self.env = env

        def reset(self, seed):
            kept["seed"] = seed

        def __call__(self, observation):
            kept["env"] = copy.deepcopy(self.env)
            return np.zeros(4)

    policies.evaluate(Keeper, 1, env=PACKET_ID, n=2, horizon=5, action_mode="priorities")
    return kept[what]


def seed_a_zoo_policy(seed):
    env = SWITCHES["packet"]()
    policy = policies.make("pim", env)
    policy.reset(seed)
    return [int(seed), roll_out(env, policy, env.reset(seed=0)[0])]


def shown(report):
    """Printing a report leaves more in it to pickle."""
    str(report)
    return report


def read_report(report):
    frame = report.to_frame()
    assert "lpf" in str(report) and "lpf" in report._repr_html_()
    data = {key: value for key, value in report.to_dict().items() if key != "format"}
    return [data, numbers(report.compare("lpf", "islip")), frame.count().to_dict()]


def read_path(path):
    fields = ("times", "queues", "rates", "cost", "lower_bound", "converged", "drained")
    seen = {name: getattr(path, name) for name in fields}
    return [seen, path.instance.to_dict(), path.queues_at(1.5), path.cost_until(1.5)]


def result_cases():
    yield "instance", (lambda: CASES[1], lambda case: [case.to_dict(), case.n])
    yield "state", (lambda: fs.State.from_observation(np.arange(13.0)), vars)
    for name in ("algorithm4", "cmu", "optimal"):
        yield f"trajectory of {name}", (partial(policies.solve, name, CASES[1]), read_path)
    fields = ("threshold", "rates", "schedule", "found_by")
    build = partial(policies.critical_threshold, CASE)
    yield "threshold", (build, lambda found: [getattr(found, name) for name in fields])
    names = ["lpf", "islip"]
    setting = {"env": PACKET_ID, "n": 2, "horizon": 30}
    for name, build in {
        "report": partial(policies.evaluate, names, 30, **setting),
        "hindsight report": partial(policies.evaluate, names, 30, bound="hindsight", **setting),
        "delay report": partial(policies.steady_state, names, [0.5], 20_000, n=3),
    }.items():
        yield name, (build, read_report)
        yield f"{name}, printed", (lambda build=build: shown(build()), read_report)
    yield "a plug-in's seed", (partial(kept_by_a_plugin, "seed"), seed_a_zoo_policy)
    yield "a plug-in's environment", (partial(kept_by_a_plugin, "env"), partial(run, count=1))


KINDS = (environment_cases, branch_cases, spec_cases, policy_cases, result_cases)
OBJECTS = {name: case for kind in KINDS for name, case in kind()}


def test_every_stored_pickle_is_tried():
    assert list(OBJECTS) == list(pinned("pickles"))


@pytest.mark.parametrize("name", OBJECTS)
def test_a_pickle_goes_on_as_its_original_did(name):
    _, use = OBJECTS[name]
    content, pin = pickled(name), pinned("pickles")[name]
    assert hashlib.sha256(content).hexdigest() == pin["sha256"]
    loaded = pickle.loads(content)
    assert_holds(as_json(use(loaded)), pin["gave"], name)
    pickle.loads(pickle.dumps(loaded))  # it can be stored again


# A new report has new intervals and versions. The programs of `test_release3` pin its numbers.
# These policies were made with no seed, so each draws its own. Earlier releases pin them with one.
UNSEEDED = ("random ", "pim ", "qps ", "serena ")
REPEATABLE = [name for name in OBJECTS if "report" not in name and not name.startswith(UNSEEDED)]


@pytest.mark.parametrize("name", REPEATABLE)
def test_the_same_object_built_today_does_the_same(name):
    build, use = OBJECTS[name]
    assert_holds(as_json(use(build())), pinned("pickles")[name]["gave"], name)
