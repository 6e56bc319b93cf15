import time

import numba
import numpy as np
import pytest
from numba.core import event

import policies


@pytest.mark.slow
def test_the_time_per_decision_leaves_out_compiling(monkeypatch):
    """On a clock of the test's own, a decision takes a second and compiling takes an hour."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    class SlowCompiler(event.Listener):
        def on_start(self, _):
            now[0] += 3600

        def on_end(self, _):
            pass

    kernel = numba.njit(lambda: 0.5)

    def act(observation):
        now[0] += 1
        return np.full(4, kernel())

    with event.install_listener("numba:compile", SlowCompiler()):
        report = policies.evaluate({"mine": act}, 1, n=2)
    assert now[0] > 3600 and report.timing["mine"] == pytest.approx(1)
