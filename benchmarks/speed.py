"""Speed as ratios within one run: python benchmarks/speed.py (needs the rl extra)."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import gymnasium as gym
import numpy as np
from plain_lp import plain_optimum

import policies
from fluidswitch_env import Branches, FluidSwitchVecEnv, Instance, project
from policies.optimal.bounds import grid_optimum

Task = Callable[[], float]  # does some work and returns how many units that was


def seconds(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def compare(label: str, ours: Task, theirs: Task, rounds: int = 9) -> None:
    """The two take turns, so that a busy moment of the machine hits both."""
    ours(), theirs()
    times = np.array(
        [[np.divide(*seconds(task)) for task in (ours, theirs)] for _ in range(rounds)]
    )
    mine, other = 1e6 * np.median(times, axis=0)
    ratio = np.median(times[:, 1] / times[:, 0])
    print(f"{label}: {mine:,.2f} µs against {other:,.2f} µs, {ratio:,.1f}×", flush=True)


def stepping(env: Any, steps: int) -> Task:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, copies = [env.action_space.sample() for _ in range(steps)], getattr(env, "num_envs", 0)

    def task() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not copies and (terminated or truncated):
                env.reset()
        return steps * (copies or 1)

    return task


def branching(name: str, copies: int = 1024, steps: int = 64) -> None:
    env, envs = gym.make(name), gym.make_vec(name, copies)
    env.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def task() -> float:
        branches = Branches.of(env, copies, seed=0)
        return copies * len([branches.step(action) for action in actions])

    compare(f"branches and native copies of {name}", task, stepping(envs, steps), 17)


def long_run(slots: int = 500_000) -> float:
    arguments = {"n": 16, "traffic": "uniform", "arrivals": "one-per-input", "progress": False}
    policies.steady_state(["islip,iterations=1"], [0.9], slots, **arguments)
    return slots


def over(function: Callable[[Any], Any], cases: list[Any]) -> Task:
    return lambda: len([function(case) for case in cases])


def instances(n: int, count: int) -> list[Instance]:
    env: Any = gym.make("FluidSwitch-v0", n=n).unwrapped
    return [env.instance for seed in range(count) if env.reset(seed=seed)]


def projection(n: int) -> None:
    x, request, limits = cp.Variable((n, n)), cp.Parameter((n, n)), cp.Parameter((n, n))
    constraints = [x >= 0, x <= limits, cp.sum(x, axis=0) <= 1, cp.sum(x, axis=1) <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - request)), constraints)

    def clarabel(case: Any) -> None:
        request.value, limits.value = case
        problem.solve(solver="CLARABEL")

    random = np.random.default_rng(0)
    cases = [(random.uniform(-1, 1, (n, n)), random.random((n, n))) for _ in range(30)]
    compare(
        f"project, n = {n}", over(lambda case: project(*case), cases * 20), over(clarabel, cases)
    )


def optimum() -> None:
    ratios = []
    for instance in instances(8, 5):
        ours, path = seconds(partial(grid_optimum, instance, 10.0))
        # The plain program is given the shortest horizon that holds the optimum.
        theirs, (value, _) = seconds(
            partial(plain_optimum, instance, 10.0, round(path.times[-1] / 10) + 2)
        )
        ratios.append([ours, theirs, theirs / ours, abs(path.cost / value - 1)])
    ours, theirs, ratio, _ = np.median(ratios, axis=0)
    error = max(row[3] for row in ratios)
    print(f"optimum, n = 8: {ours:.2f} s against {theirs:.2f} s, {ratio:.1f}×, within {error:.0e}")
    for n, count in ((2, 20), (3, 40), (4, 10), (6, 5)):
        times, paths = zip(
            *(seconds(partial(policies.solve, "optimal", x)) for x in instances(n, count)),
            strict=True,
        )
        widest = max(1 - path.lower_bound / path.cost for path in paths)
        print(f"certified optimum, n = {n}: median {np.median(times):.2f} s, widest {widest:.1e}")


def ppo_share() -> None:
    from stable_baselines3 import PPO

    env, spent = FluidSwitchVecEnv(128, action_mode="priorities"), []
    step = env.step_wait

    def timed_step() -> Any:
        duration, result = seconds(step)
        spent.append(duration)
        return result

    env.step_wait = timed_step
    for label, options in (
        ("SB3's defaults", {}),
        ("4 epochs of batches of 512", {"batch_size": 512, "n_epochs": 4}),
    ):
        model = PPO("MlpPolicy", env, n_steps=64, seed=0, **options).learn(1)
        spent.clear()
        total, _ = seconds(partial(model.learn, 30_000))
        print(f"the environment's share of PPO, {label}: {sum(spent) / total:.1%}")


if __name__ == "__main__":
    cartpole = stepping(gym.make("CartPole-v1"), 10_000)
    for name in ("FluidSwitch-v0", "PacketSwitch-v0"):
        compare(f"{name} and CartPole-v1", stepping(gym.make(name), 10_000), cartpole, 21)
    for copies, threads in ((1024, None), (1024, 2), (16384, 1), (16384, 2)):
        env = gym.make_vec("FluidSwitch-v0", copies, threads=threads)
        compare(f"{copies} copies, threads={threads}", stepping(env, 2**17 // copies), cartpole, 17)
    shaped = stepping(gym.make_vec("FluidSwitchShaped-v0", 1024, threads=1), 32)
    compare("1024 shaped copies, one thread", shaped, cartpole)
    # 512 slots a round, so that each includes drawing the arrivals.
    packets = stepping(gym.make_vec("PacketSwitch-v0", 1024, threads=1), 512)
    compare("1024 packet copies, one thread", packets, cartpole)
    branching("FluidSwitch-v0")
    branching("PacketSwitch-v0")
    compare("a slot of iSLIP, n = 16", long_run, cartpole, 5)
    projection(3)
    projection(32)
    fast, slow = (partial(policies.solve, name) for name in ("algorithm4-fast", "algorithm4"))
    compare(
        "a path of Algorithm 4", over(fast, instances(3, 5) * 20), over(slow, instances(3, 5)), 5
    )
    optimum()
    ppo_share()
