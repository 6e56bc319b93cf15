"""Recomputing the optima that are shipped with the suites."""

from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from ..evaluation.episodes.seeds import References, SeedRunner
from ..evaluation.setting import Setting
from ..evaluation.suites import FORMAT, OPTIMA, SUITES, Optima, stored_optima, with_suite
from ..reports.files import as_json
from ..reports.tables import aligned
from ..support.storage import versions, write_atomically
from .common import each


def solve_seed(suite: str, seed: int) -> References:
    arguments = with_suite(suite, {})
    del arguments["episodes"], arguments["seed"]
    return SeedRunner(Setting.of(**arguments), []).references(seed)


def run(out: Path, suites: list[str], jobs: int | None) -> str:
    """Write each suite's optima, and return a table that compares their bounds with the shipped."""
    for suite in suites:
        with_suite(suite, {})  # refuses an unknown name before any work
    table = [["suite", "episodes", "widest bounds", "bounds that miss the shipped ones"]]
    for suite in suites or SUITES:
        seeds = [SUITES[suite]["seed"] + k for k in range(SUITES[suite]["episodes"])]
        results = each(suite, partial(solve_seed, suite), [(seed,) for seed in seeds], jobs)
        upper, lower, algorithm4 = np.array(results).T
        missed = "none shipped"
        if (OPTIMA / f"{suite}.json").exists():
            old = stored_optima(suite)
            # A packet suite ships only its bounds, which are that close to their programs' values.
            room = (1e-6 if "bound" in SUITES[suite] else 1e-12) * upper
            apart = [
                max(lower[k], old[seed].lower_bound) > min(upper[k], old[seed].optimum) + room[k]
                for k, seed in enumerate(seeds)
            ]
            missed = str(sum(apart))
        optima = Optima(
            FORMAT, suite, versions(), seeds, upper.tolist(), lower.tolist(), algorithm4.tolist()
        )
        write_atomically(out / f"{suite}.json", as_json(msgspec.to_builtins(optima)))
        widest = "bounds only" if "bound" in SUITES[suite] else f"{np.max(1 - lower / upper):.1e}"
        table.append([suite, str(len(seeds)), widest, missed])
    return aligned(table)
