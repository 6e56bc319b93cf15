import numpy as np
import pytest

from fluidswitch_env import Instance, Trajectory

ONE = Instance([[0.5]], [[1]], [[10]], discount_rate=0)
DRAINING = np.array([0.0, 20.0]), np.array([[[10.0]], [[0.0]]]), np.ones((1, 1, 1))


def test_an_instance_prints_its_load_and_matrices():
    instance = Instance([[0.1, 0.2], [0, 0.7]], [[1, 2], [3, 40]], np.eye(2))
    lines = repr(instance).splitlines()
    assert lines[0] == "Instance: n = 2, load 0.9 at output 2, discount rate 0.001"
    assert lines[4:7] == ["costs:", "   1  2", "   3 40"]
    large = Instance(np.eye(64) / 2, np.ones((64, 64)), np.eye(64) * 64)
    assert repr(large).splitlines()[5:] == ["initial_queues:", "  from 0 to 64, mean 1"]


def test_a_trajectory_prints_its_cost_end_and_bound():
    text = "Trajectory: n = 1, 1 piece, cost 100, empty at time 20"
    assert repr(Trajectory(ONE, *DRAINING)) == text
    assert "less than 99, a wider bracket" in repr(Trajectory(ONE, *DRAINING, 99, False))
    stuck = Trajectory(ONE, DRAINING[0], np.full((2, 1, 1), 10.0), np.full((1, 1, 1), 0.5))
    assert repr(stuck).endswith("cost inf, never drains")


@pytest.mark.slow
def test_a_trajectory_plots_its_queues_and_cost():
    figure = Trajectory(ONE, *DRAINING).plot()
    (times, queue), (_, cost) = (panel.lines[0].get_data() for panel in figure.axes)
    assert queue == pytest.approx(np.maximum(10 - times / 2, 0))
    assert cost == pytest.approx(100 - queue**2)
    assert figure._repr_png_().startswith(b"\x89PNG") and figure.canvas.manager is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [2, 5])
def test_an_empty_switch_plots(n):
    empty = np.zeros((1, n, n))
    path = Trajectory(Instance(empty[0], np.ones((n, n)), empty[0]), np.zeros(1), empty, empty[:0])
    assert not path.plot().axes[1].lines[0].get_ydata().any()
