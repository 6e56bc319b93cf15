"""The `>>>` examples in the docstrings of both packages run, and print what they show."""

import doctest
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT

import policies

PACKAGES = ("fluidswitch_env", "policies")
# An example may use these, and the names of its own module, without importing them.
USUAL_IMPORTS = {"gym": gym, "np": np, "policies": policies}
PROMPTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): count
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if (count := path.read_text(encoding="utf-8").count(">>> "))
}


@pytest.mark.parametrize("package", PACKAGES)
def test_each_package_has_examples(package):
    assert any(module.partition(".")[0] == package for module in PROMPTS)


@pytest.mark.slow
@pytest.mark.parametrize("module", PROMPTS)
def test_examples_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(
        import_module(module),
        extraglobs=USUAL_IMPORTS,
        optionflags=doctest.ELLIPSIS,
        verbose=False,
    )
    assert not failed
    assert attempted == PROMPTS[module], "doctest did not find every example in the file"
