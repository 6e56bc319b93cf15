import cvxpy as cp
import numpy as np
import pytest
from projection_support import some_limits, some_requests
from support import assert_admissible

from fluidswitch_env import basic_schedules, best_rates, project
from fluidswitch_env.model.solvers.schedule_projection import project_schedule

TIGHT = {"solver": "OSQP", "eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 400_000}


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3, 5, 9, 16])
@pytest.mark.parametrize("weighted", [False, True])
def test_projection_agrees_with_cvxpy(n, weighted):
    random = np.random.default_rng(n)
    for request in [*some_requests(random, n), *some_requests(random, n)]:
        limits, weights = some_limits(random, n), random.uniform(0.05, 1, (n, n))
        x = cp.Variable((n, n))
        distance = cp.sum(cp.multiply(weights if weighted else 1, cp.square(x - request)))
        ports = [cp.sum(x, axis=0) <= 1, cp.sum(x, axis=1) <= 1]
        problem = cp.Problem(cp.Minimize(distance), [x >= 0, x <= limits, *ports])
        problem.solve(**TIGHT)
        assert problem.status == "optimal"
        assert project(request, limits, weights if weighted else None) == pytest.approx(
            x.value, abs=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize(("n", "repeats"), [(2, 200), (3, 200), (8, 30), (40, 2), (256, 1)])
def test_projection_is_admissible_optimal_and_idempotent(n, repeats):
    random = np.random.default_rng(n)
    for _ in range(repeats):
        for request in some_requests(random, n):
            limits = some_limits(random, n)
            rates = project(request, limits)
            assert_admissible(rates, limits)
            assert (project(rates, limits) == rates).all()
            # No admissible point lies further along the way to the request.
            pull = request - rates
            furthest = best_rates(np.maximum(pull, 0), limits) * (pull > 0)
            assert np.vdot(pull, furthest - rates) <= 1e-8 * n * max(request.max(), 1)


@pytest.mark.slow
def test_projection_converges_with_zero_weights_and_requests_of_any_size():
    random = np.random.default_rng(0)
    for k in range(20_000):
        request = (
            random.integers(0, 3, (3, 3)) / 2 * 10.0 ** (k % 2 * random.integers(-3, 40, (3, 3)))
        )
        limits = some_limits(random, 3)
        weights = random.random((3, 3)) ** 3 * (random.random((3, 3)) < 0.7)
        assert_admissible(project(request, limits, weights), limits)


@pytest.mark.parametrize("size", [1e3, 1e30, 1.7e308])
def test_a_huge_request_does_not_disturb_a_small_one(size):
    request = [[size, size, -size], [size, size, 0], [0, -size, 0.3]]
    expected = np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 0.3]])
    assert project(request, np.full((3, 3), np.inf)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_schedule_projection_agrees_with_cvxpy(n):
    random = np.random.default_rng(n)
    incidence = basic_schedules(n).reshape(-1, n * n)
    for scale in (0.01, 1, 1, 20):
        request, limits = scale * random.uniform(-1, 1, len(incidence)), some_limits(random, n)
        mu = cp.Variable(len(incidence), nonneg=True)
        constraints = [cp.sum(mu) == 1, incidence.T @ mu <= limits.ravel()]
        cp.Problem(cp.Minimize(cp.sum_squares(mu - request)), constraints).solve(**TIGHT)
        assert project_schedule(request, limits) == pytest.approx(mu.value, abs=1e-6)
