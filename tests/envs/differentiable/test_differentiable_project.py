import numpy as np
import pytest
import torch
from scipy.optimize import root

from fluidswitch_env import differentiable_project, project


def leaves(*arrays, dtype=torch.float64):
    return [torch.tensor(array, dtype=dtype, requires_grad=True) for array in arrays]


def gradients(requested, limits, weights, smoothing=0, dtype=torch.float64):
    inputs = leaves(requested, limits, dtype=dtype)
    rates = differentiable_project(*inputs, smoothing)
    found = torch.autograd.grad(rates, inputs, torch.tensor(weights, dtype=dtype))
    return np.array([gradient.numpy() for gradient in found])


def draw(n, scale=1.0, batch=()):
    random, shape = np.random.default_rng(n), (*batch, n, n)
    return (
        scale * random.normal(0.3, 1, shape),
        random.random(shape) * 1.3,
        random.normal(size=shape),
    )


@pytest.mark.parametrize("smoothing", [0, 0.3])
def test_rates_are_those_of_project_with_any_leading_dimensions(smoothing):
    requested, limits, _ = draw(4, batch=(2, 3))
    rates = differentiable_project(*leaves(requested, limits[0]), smoothing)
    for a, b in np.ndindex(2, 3):
        assert rates[a, b].tolist() == project(requested[a, b], limits[0, b]).tolist()
    assert differentiable_project(torch.ones(0, 2, 2), torch.ones(2, 2)).shape == (0, 2, 2)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("scale", [0.2, 1, 10])
def test_gradcheck_with_shared_limits(n, scale):
    requested, limits, _ = draw(n, scale, (2,))
    assert torch.autograd.gradcheck(differentiable_project, leaves(requested, limits[0]))


@pytest.mark.parametrize("n", [4, 9, 16, 40])
@pytest.mark.parametrize("scale", [0.1, 1, 10])
def test_gradients_agree_with_differences_of_project(n, scale):
    moves = np.random.default_rng(0).normal(size=(2, n, n)) * 1e-7
    for requested, limits, weights in zip(*draw(n, scale, (8,)), strict=True):
        ahead, behind = (project(*([requested, limits] + sign * moves)) for sign in (1, -1))
        expected = (weights * (ahead - behind)).sum() / 2
        found = (gradients(requested, limits, weights) * moves).sum()
        assert found == pytest.approx(expected, abs=1e-10)


def test_float32_has_the_gradients_of_float64():
    point = [array.astype(np.float32) for array in draw(6, batch=(20,))]
    single = gradients(*point, dtype=torch.float32)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, gradients(*point), atol=1e-6)
    assert differentiable_project(torch.ones(2, 2), torch.ones(2, 2)).dtype == torch.float32


def test_with_all_ports_full_only_the_cycle_moves():
    found = gradients(np.ones((2, 2)), np.full((2, 2), np.inf), [[1, 0], [0, 0]])
    np.testing.assert_allclose(found, [[[0.25, -0.25], [-0.25, 0.25]], np.zeros((2, 2))])


@pytest.mark.parametrize(("wanted", "expected"), [(3.0, 4 - 1), (0.5, 0), (-1.0, 0)])
def test_a_limit_of_zero_has_the_gradient_of_raising_it(wanted, expected):
    found = gradients([[2, wanted], [-1, -1]], [[5, 0], [1, 1]], [[1, 4], [0, 0]])
    assert found[1, 0, 1] == pytest.approx(expected)


def test_requests_of_zero_can_learn():
    assert gradients(np.zeros((2, 2)), np.ones((2, 2)), np.ones((2, 2)))[0].tolist() == [[1, 1]] * 2


@pytest.mark.parametrize("smoothing", [0, 1e-12, 1e-3, 0.3, 1e3])
@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_ties_empty_queues_and_extremes_have_bounded_gradients(n, smoothing):
    random, shape = np.random.default_rng(n), (60, n, n)
    scales = random.choice([0, 1e-20, 1 / n, 0.5, 1, 100, 1e9, 1e300], (60, 1, 1))
    requested = random.integers(-1, 3, shape) * scales
    limits = random.choice([0, 1 / n, 0.5, 1, np.inf], shape)
    weights = random.uniform(-1, 1, shape)
    found = gradients(requested, limits, weights, smoothing)
    assert np.isfinite(found).all()
    lengths = np.linalg.norm([found[0], weights], axis=(2, 3))
    assert (lengths[0] <= lengths[1] + 1e-9).all()  # a projection never stretches


def smoothed(requested, limits, smoothing):
    """The smoothed projection of the manual, from a general root finder."""
    n = len(requested)

    def ramp(z):
        return (z + np.sqrt(z**2 + 4 * smoothing**2)) / 2

    def rates(logs):
        z = requested - np.exp(logs[:n, None]) - np.exp(logs[n:])
        return ramp(z) - ramp(z - limits)

    def residual(logs):
        x = rates(logs)
        return 1 - np.append(x.sum(1), x.sum(0)) - smoothing**2 / np.exp(logs)

    logs = root(residual, np.zeros(2 * n), method="lm", tol=1e-14).x
    assert abs(residual(logs)).max() < 1e-12
    return rates(logs)


@pytest.mark.parametrize("smoothing", [0.05, 0.3, 2])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_smoothed_gradients_are_those_of_the_smoothed_projection(n, smoothing):
    requested, limits, weights = draw(n)
    for moves in np.random.default_rng(0).normal(size=(3, 2, n, n)):
        points = ([requested, limits] + step * moves for step in (1e-5, -1e-5))
        ahead, behind = (smoothed(*point, smoothing) for point in points)
        found = (gradients(requested, limits, weights, smoothing) * moves).sum()
        assert found == pytest.approx((weights * (ahead - behind)).sum() / 2e-5, abs=1e-5)


def test_gradients_approach_the_exact_ones_as_the_square_of_the_smoothing():
    point = draw(5, batch=(10,))
    wide, narrow = (
        abs(gradients(*point, smoothing) - gradients(*point)).max(axis=(0, 2, 3))
        for smoothing in (6e-4, 3e-4)
    )
    np.testing.assert_allclose(wide / narrow, 4, rtol=0.1)


def test_at_a_vertex_only_smoothing_points_to_the_better_matching():
    point = (3 * np.eye(2) - 1, np.full((2, 2), 5.0), 1 - np.eye(2))
    assert not gradients(*point).any()
    assert np.sign(gradients(*point, 0.3)[0]).tolist() == [[-1, 1], [1, -1]]


def test_changing_the_tensors_afterwards_leaves_the_gradients():
    requested, limits, weights = draw(3)
    inputs = leaves(requested, limits)
    copy = inputs[0].clone()
    rates = differentiable_project(copy, inputs[1])
    copy.zero_()
    rates.mul_(torch.tensor(weights)).sum().backward()
    assert inputs[0].grad.tolist() == gradients(requested, limits, weights)[0].tolist()


ONES = torch.ones(3, 2, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ONES.to("meta"), ONES), r"requested: is on the device meta.*\.cpu\(\)"),
        ((ONES, ONES.to("meta")), "limits: is on the device meta"),
        ((ONES * torch.nan, ONES), r"requested: entry \[0, 0, 0\] is nan"),
        ((ONES * torch.inf, ONES), "requested: .* must be finite"),
        ((ONES, ONES * torch.nan), r"limits: entry \[0, 0, 0\] is nan"),
        ((ONES, -ONES), "limits: .* at least 0"),
        ((torch.ones(3, 4), ONES), r"requested: expected shape \(..., n, n\).*\(3, 4\)"),
        ((ONES, torch.ones(2, 2, 2)), r"limits: expected shape \(3, 2, 2\)"),
        ((ONES, torch.ones(2)), r"limits: expected shape \(3, 2, 2\)"),
        ((ONES.numpy(), ONES), "requested: expected a torch tensor"),
        ((ONES.half(), ONES), "requested: expected float32 or float64"),
        ((ONES.to_sparse(), ONES), "requested: expected a dense tensor"),
        ((ONES, ONES, -1), "smoothing: expected a number from 0"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        differentiable_project(*arguments)
