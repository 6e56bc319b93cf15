import pytest
from support import by_cost, cli

import policies
from policies.evaluation.episodes import scoring
from policies.evaluation.episodes.seeds import References
from policies.evaluation.suites import SUITES, stored_optima
from policies.optimal.bounds import grid_tolerance
from policies.problems import fluid
from policies.studies.optima import solve_seed

FLUID = [suite for suite, fixed in SUITES.items() if "bound" not in fixed]


@pytest.mark.slow
@pytest.mark.parametrize("suite", sorted(SUITES.keys() - FLUID))
def test_a_recomputed_bound_is_the_shipped_one(suite):
    assert solve_seed(suite, 7) == pytest.approx(stored_optima(suite)[7], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("suite", FLUID)
def test_a_recomputed_bracket_meets_the_shipped_one(suite):
    stored, tolerance = stored_optima(suite), grid_tolerance(SUITES[suite]["n"])
    assert list(stored) == list(range(SUITES[suite]["episodes"]))
    for one in stored.values():
        assert (1 - 1.001 * tolerance) * one.optimum <= one.lower_bound <= one.optimum
        assert one.optimum <= one.algorithm4 * (1 + 1e-12)
    old, new = stored[7], solve_seed(suite, 7)
    assert new.algorithm4 == pytest.approx(old.algorithm4, rel=1e-9)
    assert max(old.lower_bound, new.lower_bound) <= min(old.optimum, new.optimum) * (1 + 1e-12)


def test_scoring_on_a_suite_solves_nothing(monkeypatch):
    monkeypatch.setitem(SUITES["sparse-64-v1"], "episodes", 1)
    monkeypatch.setattr(fluid, "grid_optimum", None)
    report = policies.evaluate(by_cost, suite="sparse-64-v1")
    assert report.to_dict()["optimum"] == [stored_optima("sparse-64-v1")[0].optimum]


def test_an_instance_other_than_the_recorded_one_is_refused(monkeypatch):
    monkeypatch.setattr(scoring, "stored_optima", lambda _: {0: References(1, 1, 1)})
    with pytest.raises(ValueError, match="seed 0 gives another instance"):
        policies.evaluate(by_cost, suite="paper-v1")


def test_the_command_recomputes_a_suite(monkeypatch, tmp_path):
    monkeypatch.setitem(SUITES["paper-v1"], "episodes", 3)
    result = cli("reproduce", "suites", "--suite", "paper-v1", "--out", tmp_path, "--jobs", 1)
    assert result.stdout.split()[-4::3] == ["paper-v1", "0"]
    assert (tmp_path / "paper-v1.json").exists()
