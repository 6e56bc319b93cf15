import os
import sys
from pathlib import Path

import pytest

# Tests run side by side, and their arrays are too small to gain from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

# Other tests borrow the comparisons of the pins.
sys.path.append(str(Path(__file__).parent / "compat"))

# These need other libraries, and run only when named, as `make test-clients` does.
collect_ignore = ["clients"]


@pytest.fixture(autouse=True)
def registered_policies_last_one_test():
    from policies.problems import PROBLEMS

    before = {problem: dict(problem.policies) for problem in PROBLEMS.values()}
    yield
    for problem, table in before.items():
        problem.policies = table


def pytest_collection_modifyitems(items):
    for item in items:  # the pins are slow, and their files are not edited
        if item.path.parent.name == "compat" and item.path.name != "test_release1_plugins.py":
            item.add_marker(pytest.mark.slow)
