"""A step's CPU time ÷ another checkout's: python benchmarks/against/steps.py FOLDER [WORD ...]

Each checkout runs in a process of its own, and the two take turns. A ratio is the median over the
turns. With words, only the rows whose name contains one are timed.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import gymnasium as gym
import numpy as np

TURNS = 15
SECONDS_A_TURN = 0.03
Work = Callable[[], object]


def single(name: str, **arguments: object) -> Work:
    env = gym.make(f"fluidswitch_env:{name}-v0", **arguments)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(20)]

    def episode() -> None:
        env.reset(seed=0)
        for action in actions:
            env.step(action)

    return episode


def vector(name: str) -> Work:
    envs = gym.make_vec(f"fluidswitch_env:{name}-v0", 256)
    envs.action_space.seed(0)
    actions = envs.action_space.sample()
    envs.reset(seed=0)
    return partial(envs.step, actions)


def branches(name: str) -> Work:
    from fluidswitch_env import Branches

    env = gym.make(f"fluidswitch_env:{name}-v0")
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = np.array([env.action_space.sample() for _ in range(256)])

    def look_ahead() -> None:
        futures = Branches.of(env, 256)
        for _ in range(20):
            futures.step(actions)

    return look_ahead


def scheduler(name: str) -> Work:
    import policies

    env = gym.make("fluidswitch_env:PacketSwitch-v0", n=8, traffic="uniform")
    env.reset(seed=0)
    policy, costs = policies.make(name, env), env.unwrapped.instance.costs.flatten()
    arrivals = np.random.default_rng(0).binomial(1, 0.9 / 8, (2000, 64)).astype(float)
    return lambda: policy.run(np.zeros(64), costs, arrivals)


ROWS: dict[str, Callable[[], Work]] = {
    "fluid": partial(single, "FluidSwitch"),
    "fluid, n = 16": partial(single, "FluidSwitch", n=16),
    "fluid, priorities, n = 16": partial(single, "FluidSwitch", n=16, action_mode="priorities"),
    "shaped": partial(single, "FluidSwitchShaped"),
    "packet": partial(single, "PacketSwitch"),
    "fluid vector": partial(vector, "FluidSwitch"),
    "shaped vector": partial(vector, "FluidSwitchShaped"),
    "packet vector": partial(vector, "PacketSwitch"),
    "fluid branches": partial(branches, "FluidSwitch"),
    "packet branches": partial(branches, "PacketSwitch"),
    **{
        f"slots of {name}": partial(scheduler, name)
        for name in ("islip", "lpf", "packet-max-weight", "packet-learned")
    },
}


def serve() -> None:
    """For each row named on standard input, print the CPU seconds that its work takes."""

    @cache
    def prepared(row: str) -> Work:
        work = ROWS[row]()
        work()
        return work

    for line in sys.stdin:
        work = prepared(line.strip())
        started, calls = time.process_time(), 0
        while (spent := time.process_time() - started) < SECONDS_A_TURN:
            work()
            calls += 1
        print(spent / calls, flush=True)


def start(checkout: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds(side: subprocess.Popen[str], row: str) -> float:
    print(row, file=side.stdin, flush=True)
    return float(side.stdout.readline())


def main() -> None:
    if len(sys.argv) < 2 or not Path(sys.argv[1], "policies").is_dir():
        sys.exit(__doc__)
    words = sys.argv[2:] or [""]
    print("| what | time ÷ the other's | quartiles |\n|---|--:|--:|")
    with start(Path(__file__).parents[2]) as ours, start(Path(sys.argv[1])) as theirs:
        for row in ROWS:
            if any(word in row for word in words):
                ratios = [seconds(ours, row) / seconds(theirs, row) for _ in range(TURNS)]
                low, middle, high = np.percentile(ratios, [25, 50, 75])
                print(f"| {row} | {middle:.2f} | {low:.2f} to {high:.2f} |", flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
