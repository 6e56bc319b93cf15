"""The manual's page of results, and the command that writes it."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, cli

import policies
from policies import problems
from policies.evaluation.suites import SUITES
from policies.studies import results


def cells(page):
    """The cells of the tables of gaps, by policy and suite."""
    found = {}
    for line in re.findall(r"^\| (.*) \|$", page, re.MULTILINE):
        name, *row = (cell.strip("`") for cell in line.split(" | "))
        if name in ("policy", "fluid switch", "packet switch"):
            suites = row if name == "policy" else None
        elif name != ":--" and suites:
            found |= {(name, suite): cell for suite, cell in zip(suites, row, strict=True)}
    return found


PAGE = (ROOT / "docs/reference/results.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "suite"),
    [
        ("algorithm4-fast", "large-v1"),
        ("ppo-equivariant", "sparse-v1"),
        ("ppo-equivariant", "bottleneck-v1"),
        ("packet-learned", "packet-large-v1"),
    ],
)
def test_a_cell_is_what_evaluation_gives(name, suite):
    report = policies.evaluate([name], suite=suite).to_dict()
    entry = report["policies"][name]
    gap = np.mean(np.divide(entry["costs"], report["optimum"]) - 1)
    low, high = 100 * np.array(entry["gap_to_optimum"]["ci95"])
    assert cells(PAGE)[name, suite] == f"{gap:.2%} ({low:.2f} to {high:.2f})"


@pytest.mark.parametrize("suite", ["bottleneck-v1", "packet-costs-v1"])
def test_the_readmes_tables_are_from_the_page(suite):
    readme = (ROOT / "README.md").read_text()
    table = readme.split(f"| Gap on `{suite}` |")[1].split("\n\n")[0].splitlines()[2:]
    shown = dict(re.fullmatch(r"\| `(.*?)` \| (.*?) \| .*", row).groups() for row in table)
    assert len(shown) >= 4 and shown == {name: cells(PAGE)[name, suite] for name in shown}


@pytest.mark.slow
def test_the_command_writes_the_pages_column(tmp_path, monkeypatch):
    names = ["ppo", "algorithm4-fast", "equivariant"]
    monkeypatch.setattr(problems.named("FluidSwitch-v0"), "default_policies", lambda: names)
    cli("reproduce", "results", "--suite", "bottleneck-v1", "--out", tmp_path, "--jobs", 1)
    written = (tmp_path / "results.md").read_text()
    assert list(cells(written)) == [(name, "bottleneck-v1") for name in names[:0:-1]]
    assert cells(written).items() <= cells(PAGE).items()
    assert PAGE.startswith(written[: written.index("\n## ")])
    report = policies.Report.load(tmp_path / "bottleneck-v1").to_dict()
    score = np.mean(np.divide(report["optimum"], report["policies"]["equivariant"]["costs"]))
    assert written.index(f"| `equivariant` | {score:.3f} (") < written.index("| policy")


@pytest.mark.parametrize(
    ("drained", "gap", "cell"),
    [
        ([False, False], 3e6, "never empties"),
        ([True, False], 8e4, "empties only 50%"),
        ([True, False], 0.04, "4.00% (empties 50%)"),
        ([True, True], 20.0, "2,000%"),
    ],
)
def test_a_gap_that_the_step_limit_decides_is_put_in_words(drained, gap, cell):
    gaps = SimpleNamespace(mean=gap, ci95=(gap, gap))
    entry = SimpleNamespace(drained=drained, runs=None, gap_to_optimum=gaps)
    assert results._cell(entry, drains=True) == cell


def test_an_unknown_suite_is_refused_before_any_work(tmp_path):
    with pytest.raises(ValueError, match="unknown name 'typo'"):
        results.run(tmp_path, ["paper-v1", "typo"], 1)
    assert not list(tmp_path.iterdir())


def test_the_page_has_every_policy_on_every_suite():
    for suite, fixed in SUITES.items():
        for name in set(policies.names(fixed["env"])) - {"packet-optimal"}:
            plays = fixed["n"] == 3 or name not in ("ppo", "sac")
            assert (cells(PAGE).get((name, suite), "–") != "–") == plays, (name, suite)
