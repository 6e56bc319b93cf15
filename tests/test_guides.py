"""Follows each guide of the manual in an empty folder, with its sizes made small."""

import re
import shlex
from pathlib import Path

import pytest
from support import ROOT, cli, costs, promised

import policies
from policies.evaluation.suites import SUITES

GUIDES = ROOT / "docs" / "guides"
BLOCK = re.compile(r"(?:Save this as `([^`]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.M)
SUITE_EPISODES = 3
# By guide: the sizes to replace, and the files that its prose says it writes.
FOLLOWED = {
    "diagnose": ({}, "diagnosis.png diagnosis/steps.csv"),
    "large-evaluations": (
        {"episodes 50": "episodes 1", "episodes 100": "episodes 2", "100, jobs=2": "2, jobs=1"},
        "results/journal.jsonl",
    ),
    "learning-curves": (
        {"episodes=30": "episodes=1", "(128,": "(16,", "122_880": "1", "range(3)": "range(2)"},
        "curve.png",
    ),
    "look-ahead": ({}, ""),
    "own-traffic": (
        {"episodes=100": "episodes=2", "episodes=30": "episodes=2", "episodes 30": "episodes 2"},
        "cases/002.json paths.png traffic.png",
    ),
    "packet-scheduler": (
        {"[0.7, 0.9], slots=100_000": "[0.5, 0.6], slots=5000", "100_000": "10", "100000": "10"},
        "delays/delay.png delays/delay_tails.png delays/delay_queues.png",
    ),
    "scoring": (
        {"episodes=100": "episodes=2", "--frames 30": "--frames 2"},
        "results/table.md results/table.tex results/episodes.csv mine/gaps.png replay.gif",
    ),
    "sweeps": (
        {'"episodes": 30': '"episodes": 2', "episodes 30": "episodes 1", "0.8,0.95": "0.8"},
        "paper/sweep.tex paper/sweep.md paper/sweep.csv paper/profile.pdf sizes/gap-by-n.pdf",
    ),
    "traces": (
        {"20_000": "400", "20000": "400", "=1000": "=100", " 1000": " 100", "10_000": "1"},
        "load.png",
    ),
    "training": ({"(128,": "(16,", "400_000": "1", "2048": "1"}, "mine.zip results/report.json"),
}
# These have tests of their own, in tests/clients and tests/envs/differentiable.
ELSEWHERE = {"other-libraries", "gradients"}


def type_in(line):
    program, command, *arguments = shlex.split(line)
    one_job = ["--jobs", 1] if command in ("benchmark", "delay", "diagnose", "sweep") else []
    result = cli(command, *arguments, *one_job)
    assert program == "fluidswitch" and result.exit_code == 0 and result.stdout, result.output


def follow(guide, capsys):
    """Take the guide's steps in order, and return the names that its Python defines."""
    page, (sizes, files) = (GUIDES / f"{guide}.md").read_text(), FOLLOWED[guide]
    for large, small in sizes.items():
        assert large in page, large
        page = page.replace(large, small)
    names = {"__name__": "__main__"}
    for file, language, text in BLOCK.findall(page):
        if file:
            Path(file).write_text(text)
        elif language == "python":
            exec(text, names)
            printed = iter(capsys.readouterr().out.splitlines())
            assert all(line in printed for line in promised(text)), text
        elif language == "sh":
            for line in text.splitlines():
                type_in(line)
    assert [file for file in files.split() if not Path(file).is_file()] == []
    return names


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(too few|carr(y|ies))")  # as a sample this small should warn
@pytest.mark.filterwarnings("error:.* failed")
@pytest.mark.parametrize("guide", FOLLOWED)
def test_a_guide_prints_and_writes_what_it_says(guide, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, fixed in SUITES.items():
        monkeypatch.setitem(SUITES, name, fixed | {"episodes": SUITE_EPISODES})
    names = follow(guide, capsys)
    if guide == "training":  # a pretrained model starts as the shipped agent, at another n too
        report = policies.evaluate([names["model"], "equivariant"], 1, n=2)
        tuned, shipped = costs(report)
        assert tuned == pytest.approx(shipped, rel=1e-3)


def test_every_guide_is_followed_and_opens_with_a_question():
    assert {page.stem for page in GUIDES.glob("*.md")} == {*FOLLOWED, *ELSEWHERE}
    for page in GUIDES.glob("*.md"):
        assert "?" in page.read_text().split("\n\n")[1], page
