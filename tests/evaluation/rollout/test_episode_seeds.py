"""Before version 0.3.0, a policy's `reset` got the episode's seed. Its folders go on with that."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import DATA, costs

import policies

SEEDED, LEGACY = "seeded.py:Seeded", "seeded.py:Legacy"
SHORT = {"n": 2, "max_episode_steps": 10}
LONG = {"slots": 300, "n": 2, "traffic": "uniform"}


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    shutil.copytree(DATA / "episode_seeds", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


class FromEpisode:
    """Draws as `Seeded` did in those versions, in the way that the upgrade notes give."""

    action_mode = "priorities"

    def __init__(self, env):
        self.switch = env.unwrapped

    def reset(self):
        self.random = np.random.default_rng(self.switch.np_random_seed)

    def __call__(self, observation):
        return self.random.random(4)


class LegacyFromEpisode(FromEpisode):
    def reset(self):
        self.random = np.random.RandomState(1000 * self.switch.np_random_seed + 1)


def lines(folder):
    return Path(folder, "journal.jsonl").read_text().splitlines()[1:]


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "jobs"), [("benchmark1", 1), ("benchmark2", 2)])
def test_an_old_folder_goes_on_with_the_episodes_seeds(folder, jobs, recwarn):
    """Version 0.2.0 wrote benchmark2 from a checkout that was installed as 0.3.0, and says that."""
    truth = costs(policies.evaluate([FromEpisode, LegacyFromEpisode], 6, **SHORT))
    before = lines(folder)
    assert [json.loads(line)["policies"][SEEDED]["cost"] for line in before] == pytest.approx(
        truth[0][:2]
    )
    for named, episodes, workers in [([SEEDED], 3, 1), ([SEEDED, LEGACY], 6, jobs)]:
        report = policies.evaluate(named, episodes, out=folder, jobs=workers, **SHORT)
        assert costs(report) == [pytest.approx(row[:episodes]) for row in truth[: len(named)]]
        assert f"{SEEDED} gets the episode's seed" in " ".join(report.to_dict()["notes"])
    assert lines(folder)[:2] == before and not recwarn.list


@pytest.mark.slow
def test_an_old_folder_of_long_runs_goes_on_with_the_runs_seed():
    def journal(folder):
        rows = map(json.loads, lines(folder))
        return [
            one["cost"]
            for row in rows
            if row.get("load") == 0.5
            for one in row["policies"].values()
        ]

    policies.steady_state([FromEpisode, LegacyFromEpisode], [0.5], out="truth", **LONG)
    before = lines("delay2")
    policies.steady_state([SEEDED, LEGACY], [0.3], out="delay2", **LONG)
    assert lines("delay2") == before
    policies.steady_state([SEEDED, LEGACY], [0.3, 0.5], out="delay2", **LONG)
    assert journal("delay2") == journal("truth") and len(journal("truth")) == 2


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["benchmark2", "benchmark23"])
def test_a_policy_that_joined_an_old_folder_later_keeps_seeds_of_its_own(folder):
    """Version 0.3.0 added `Seeded` to benchmark23, which version 0.2.0 had begun."""
    named = f"new={SEEDED}" if folder == "benchmark2" else SEEDED
    truth = costs(policies.evaluate(SEEDED, 4, **SHORT))[0]
    assert truth != costs(policies.evaluate(FromEpisode, 4, **SHORT))[0]
    for episodes in (3, 4):
        report = policies.evaluate(named, episodes, out=folder, **SHORT)
        assert costs(report) == [pytest.approx(truth[:episodes])]
        assert "episode's seed" not in str(report)


def test_an_old_folder_still_refuses_a_policy_that_plays_otherwise(monkeypatch):
    make = np.random.RandomState
    monkeypatch.setattr(np.random, "RandomState", lambda seed: make(seed % 7))
    with pytest.raises(ValueError, match="holds another policy"):
        policies.evaluate(LEGACY, 2, out="benchmark2", **SHORT)


class Late(FromEpisode):
    def reset(self, seed):
        self.seed = seed

    def __call__(self, observation):
        return np.random.RandomState(1000 * self.seed + 1).random(4)


class Indexing(FromEpisode):
    def reset(self, seed):
        self.random = np.random.default_rng([5, 6][seed])


class Broken(FromEpisode):
    def reset(self, seed):
        raise ValueError("no seed will do")


@pytest.mark.parametrize("policy", [LEGACY, Late, Indexing, Broken])
def test_a_policy_that_needs_a_small_seed_is_told_the_way_out(policy):
    with pytest.warns(UserWarning):
        (failure,) = policies.evaluate(policy, 1, **SHORT).to_dict()["failures"].values()
    for part in ("modulo 2**32", "env.unwrapped.np_random_seed"):
        assert (part in failure["error"]) == (policy is not Broken)
    assert ".py, line " in failure["error"]
