"""A plug-in runs under a name of ours, which Numba, pickles and process pools all look up."""

import hashlib
import sys
from pathlib import Path

import pytest
from support import costs, python

import policies
from policies.loading.plugins import python_files

SHORT = {"episodes": 1, "n": 2, "max_episode_steps": 3}
CACHED = """
import numba
@numba.njit(cache=True)
def level(): return {}
def act(_): return [level()] * 4
def hits(): return sum(level.stats.cache_hits.values())
"""
# What an evaluation does with the file, without the seconds that it takes to start one.
AS_PLUGIN = """
from pathlib import Path
from policies.loading.plugins import Namespace, bundle_source, import_source
bundle = bundle_source(Path("a/mine.py"))
with Namespace(bundle):
    mine = import_source(bundle)
    print(mine.act(0)[0], mine.hits())
"""
POOLED = """
import multiprocessing
from pathlib import Path
from helpers import FACTOR
print("loading")
def level(): return FACTOR * float(Path(__file__).with_name("level").read_text())
def wrap(env): return env
class Pooled:
    def reset(self):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            self.level = pool.apply_async(level).get(60)
    def __call__(self, _): return [self.level] * 4
def other(_): return [0.1] * 4
"""


@pytest.fixture(autouse=True)
def two_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    Path("a").mkdir()
    Path("b").mkdir()


def constant(*levels):
    return costs(policies.evaluate([lambda _, x=x: [x] * 4 for x in levels], **SHORT))


@pytest.mark.slow
def test_numbas_cache_serves_the_users_import_and_ours_in_either_order():
    Path("a/mine.py").write_text(CACHED.format(0.3))
    Path("b/mine.py").write_text(CACHED.format(0.1))
    report = "; print(mine.act(0)[0], mine.hits())"
    assert python("-c", "from a import mine" + report) == "0.3 0\n"
    assert costs(policies.evaluate(["a/mine.py:act", "b/mine.py:act"], **SHORT)) == constant(
        0.3, 0.1
    )
    assert python("-c", "import mine" + report, cwd="b") == "0.1 0\n"
    assert python("-c", AS_PLUGIN) == "0.3 1\n"  # and ours is a cache too
    assert python_files(Path("a")) == [Path("a/mine.py")]


@pytest.mark.slow
def test_a_spawned_pool_imports_its_own_plugin(capfd, recwarn):
    """Each policy plays here and in a worker, and would warn if the two differed."""
    for folder, level in (("a", 0.25), ("b", 0.125)):
        Path(folder, "mine.py").write_text(POOLED)
        Path(folder, "helpers.py").write_text("FACTOR = 2")
        Path(folder, "level").write_text(str(level))
    named = ["a/mine.py:Pooled,wrap=a/mine.py:wrap", "b/mine.py:Pooled", "a/mine.py:other"]
    path = list(sys.path)
    assert costs(policies.evaluate(named, jobs=2, **SHORT)) == constant(0.5, 0.25, 0.1)
    assert sys.path == path and not capfd.readouterr().out and not recwarn.list


def test_a_pickle_that_names_the_plugin_as_earlier_releases_did_loads():
    source = b"""
import pathlib, pickle
class Table: level = 0.3
table = pickle.loads(pathlib.Path(__file__).with_name("table.pkl").read_bytes())
def act(_): return [table.level * isinstance(table, Table)] * 4
"""
    checksum = hashlib.sha256(hashlib.sha256(source).digest()).hexdigest()
    for folder in "ab":
        Path(folder, "mine.py").write_bytes(source)
        Path(folder, "table.pkl").write_bytes(
            f"cfluidswitch_plugin_{checksum[:16]}\nTable\n)R.".encode()
        )
    found = costs(policies.evaluate(["a/mine.py:act", "b/mine.py:act"], **SHORT))
    assert found == constant(0.3, 0.3)
