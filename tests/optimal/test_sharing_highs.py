"""Our solves and a user's own, with any number of threads, in one process."""

from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import highspy
import pytest
from scipy.optimize import linprog
from support import COUNTEREXAMPLE

import policies


def with_highspy(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.maximize(highs.addVariable(ub=2))
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def with_cvxpy(threads):
    x = cp.Variable()
    return cp.Problem(cp.Maximize(x), [x <= 2]).solve(solver="HIGHS", threads=threads)


def with_scipy(threads):
    return -linprog([-1], [[1]], [2], options={"threads": threads}).fun


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Unrecognized options")
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("theirs", [with_highspy, with_cvxpy, with_scipy])
@pytest.mark.parametrize(("name", "cost"), [("optimal", 16), ("algorithm4", 20)])
def test_solves_take_turns(name, cost, theirs, threads):
    def take_turns():
        for _ in range(2):
            assert policies.solve(name, COUNTEREXAMPLE).cost == pytest.approx(cost)
            assert theirs(threads) == pytest.approx(2)

    # A new thread has no scheduler yet, and leaves none behind for other tests.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(take_turns).result()
