import importlib
import os
import sys
import warnings

import numba
import pytest
from numba.core import caching, cpu, dispatcher, options
from support import python

from fluidswitch_env.model import compiled
from fluidswitch_env.model.compiled import kernel

WITHOUT_ROOM = """
import resource, numpy as np
from fluidswitch_env.model.ports import highest_load
resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
print(highest_load(2, np.array([1.0, 2.0, 3.0, 4.0])))
"""


def fresh_kernel():
    """As a new process would find it: nothing compiled, and the same cache files."""

    def double(x):
        return 2 * x

    return kernel(double)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_cut_cache_file_is_compiled_and_cached_again(tmp_path, monkeypatch, suffix, share):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert fresh_kernel()(2) == 4
    [path] = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, int(share * path.stat().st_size))
    for hits in (0, 1):
        double = fresh_kernel()
        assert double(3) == 6
        assert double.stats.cache_hits.total() == hits


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 3000], ids=["for nothing", "for the index only"])
def test_a_kernel_runs_without_room_for_its_cache(tmp_path, room):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python("-c", WITHOUT_ROOM.format(room), env=variables) == "7.0\n"
    assert not list(tmp_path.rglob("*.nb*"))


def times(factor, monkeypatch):
    """A kernel after an upgrade that changed only a constant, which Numba does not notice."""
    monkeypatch.setitem(globals(), "FACTOR", factor)

    def multiply(x):
        return FACTOR * x  # noqa: F821

    return kernel(multiply)


def rename(monkeypatch, owner, name):
    """Make Numba keep an attribute of its objects under another name, as its next version may."""

    def get(self):
        if sys._getframe(1).f_globals["__name__"].startswith("numba."):
            return self.renamed
        raise AttributeError(name)

    renamed = property(get, lambda self, value: setattr(self, "renamed", value))
    monkeypatch.setattr(owner, name, renamed, raising=False)


def drop_option(monkeypatch, name):
    for owner in cpu.CPUTargetOptions.__mro__:
        if name in vars(owner):
            monkeypatch.delattr(owner, name)
    monkeypatch.delattr(options.DefaultOptions, name)


CHANGES = {
    "the cache is elsewhere": lambda patch: rename(patch, dispatcher.Dispatcher, "_cache"),
    "its parts are elsewhere": lambda patch: rename(patch, caching.Cache, "_impl"),
    "it loads otherwise": lambda patch: patch.setattr(
        caching.Cache, "load_overload", property(lambda self: self.missing)
    ),
    "its files have other names": lambda patch: patch.setattr(
        caching.CacheImpl, "filename_base", "multiply"
    ),
    "no _nrt": lambda patch: drop_option(patch, "_nrt"),
    "no no_cfunc_wrapper": lambda patch: drop_option(patch, "no_cfunc_wrapper"),
    "the options are elsewhere": lambda patch: patch.delattr(cpu, "CPUTargetOptions"),
}


@pytest.fixture
def upgraded(tmp_path, monkeypatch):
    """Runs a kernel before and after an upgrade, and returns the results and the warnings."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run():
        compiled._warn.cache_clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = [times(factor, monkeypatch)(10) for factor in (2, 3)]
        return results, [str(warning.message) for warning in caught]

    return run


def test_the_installed_numba_has_every_part_and_no_kernel_is_stale(upgraded, tmp_path):
    assert upgraded() == ([20, 30], [])
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_kernels_are_right_and_warn_once_when_numba_changes(upgraded, monkeypatch, change):
    CHANGES[change](monkeypatch)
    results, [warning] = upgraded()
    assert results == [20, 30]
    assert f"Numba {numba.__version__} has changed" in warning and "older Numba" in warning


def test_with_numba_switched_off_a_kernel_is_its_function(upgraded, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert upgraded() == ([20, 30], [])


CHAIN = {
    "settings": "FACTOR = 2\ndef helper(): return 1\n",
    "inner": "from settings import FACTOR\n@kernel\ndef inner(x): return FACTOR * x\n",
    "middle": "from inner import inner\n@kernel\ndef middle(x): return inner(x)\n",
    "outer": "from middle import middle\n@kernel\ndef outer(x): return middle(x) + 1\n",
}


@pytest.mark.slow
def test_only_an_edit_that_a_kernel_depends_on_compiles_it_again(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sources = dict(CHAIN)

    def result_and_cache_hits(module, old, new):
        sources[module] = sources[module].replace(old, new)
        for name, source in sources.items():
            header = "from fluidswitch_env.model.compiled import kernel\n"
            (tmp_path / f"{name}.py").write_text(header + source)
        importlib.invalidate_caches()
        outer = importlib.import_module("outer").outer
        result = outer(10)
        for name in sources:
            del sys.modules[name]
        return result, outer.stats.cache_hits.total()

    assert result_and_cache_hits("settings", "", "") == (21, 0)
    assert result_and_cache_hits("settings", "return 1", "return 5") == (21, 1)
    assert result_and_cache_hits("settings", "FACTOR = 2", "FACTOR = 3") == (31, 0)
    assert result_and_cache_hits("inner", "* x", "* x * x") == (301, 0)
