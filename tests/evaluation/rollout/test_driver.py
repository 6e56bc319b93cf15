"""Several settings in one call to the driver."""

import pytest

import policies
from policies.evaluation.episodes.scoring import EpisodeExperiment
from policies.evaluation.rollout.driver import run_experiments
from policies.running import worker

SETTINGS = [{"n": n, "episodes": 4, "max_episode_steps": 5} for n in (2, 3)]


@pytest.mark.slow
def test_settings_share_their_workers_and_give_the_reports_of_separate_calls(monkeypatch):
    started, start = [], worker._start
    monkeypatch.setattr(worker, "_start", lambda: started.append(1) or start())
    experiments = [EpisodeExperiment(["cmu"], None, setting, None) for setting in SETTINGS]
    together = run_experiments(experiments, 2, None, False)
    assert together == [policies.evaluate(["cmu"], **setting) for setting in SETTINGS]
    assert len(started) == 2
