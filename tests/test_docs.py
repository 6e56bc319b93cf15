import json
import re
import tomllib

import pytest
from support import EXAMPLES, ROOT, promised

import fluidswitch_env
import policies
from policies.evaluation.suites import SUITES


def python_in(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def shrunk(code, sizes):
    for large, small in sizes.items():
        assert code.count(large) == 1, large
        code = code.replace(large, small)
    return code


@pytest.mark.parametrize(
    "page", ["README.md", "docs/background/model.md", "docs/reference/policies.md"]
)
def test_a_pages_example_prints_what_its_comment_says(page, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    (code,) = python_in(page)
    exec(code, {})
    assert promised(code) and capsys.readouterr().out.splitlines() == promised(code)


def test_the_manual_describes_every_zoo_policy_and_suite():
    for page, names in [
        ("policies", [*policies.names(), *policies.names("PacketSwitch-v0")]),
        ("suites", SUITES),
    ]:
        text = (ROOT / "docs" / "reference" / f"{page}.md").read_text()
        listed = re.findall(r"`(.*?)`", " ".join(re.findall(r"^\| (.*?) \|", text, re.MULTILINE)))
        assert {name for name in names if ":" not in name} <= set(listed)


def test_every_place_gives_the_same_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert fluidswitch_env.__version__ == policies.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"version {version}," in (ROOT / "README.md").read_text()


def tutorial():
    """Its code, its prose and the text of its stored outputs."""
    cells = json.loads((EXAMPLES / "tutorial.ipynb").read_text())["cells"]
    code, prose = (
        "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == kind)
        for kind in ("code", "markdown")
    )
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    texts = (output.get("text") or output["data"]["text/plain"] for output in outputs)
    return code, prose, "\n".join("".join(text) for text in texts)


def test_the_tutorials_prose_quotes_the_gaps_of_its_stored_tables():
    _, prose, shown = tutorial()
    gaps = dict(re.findall(r"^(\S.*?)  +[\d,.]+ +([\d.]+)% ", shown, re.MULTILINE))
    assert len(gaps) == 7
    for name, gap in gaps.items():
        assert re.search(rf"\b{float(gap):.0f}%", prose), name


@pytest.mark.slow
def test_the_tutorial_ends_with_a_table_and_a_figure(tmp_path, monkeypatch):
    code, prose, shown = tutorial()
    packets = 'env="PacketSwitch-v0", episodes=2, horizon=20, bound="hindsight"'
    small = {
        "400_000": "4096",
        "STEPS // 5": "STEPS",
        '{"suite": "bottleneck-v1"}': '{"episodes": 3} | policies.suite_arguments("bottleneck-v1")',
        "seed=3, **TEST": "seed=3, **SWITCH",
        'suite="packet-costs-v1"': packets,
    }
    monkeypatch.chdir(tmp_path)
    names = {}
    with pytest.warns(UserWarning, match="too few"):
        exec(shrunk(code, small), names)

    assert repr(names["instance"]) in shown, "run make tutorial"
    assert set(names["curve"].to_frame()["run"]) == {0, 1, 2}
    assert names["diagnosis"].cost > names["diagnosis"].optimum > 0
    assert len(names["packets"].to_dict()["policies"]) == 3
    for path in (names["greedy"], names["best"]):
        assert f"{path.cost:,.0f}" in prose and f"time {path.times[-1]:.0f}" in prose
    folder = tmp_path / "runs" / "tutorial"
    assert policies.Report.load(folder) == names["report"]
    table = (folder / "table.tex").read_text()
    assert all(row in table for row in ("PPO", "patient", "Algorithm 4"))
    assert (folder / "gaps.pdf").read_bytes().startswith(b"%PDF")


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", EXAMPLES / "tutorial.ipynb", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((docs/.*?)\)", (ROOT / "README.md").read_text(), re.M)
    assert {ROOT / page for page in listed} == set((ROOT / "docs").rglob("*.md"))


def test_the_scripts_that_the_manual_names_exist():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for script in re.findall(r"\b(?:benchmarks|examples|tests)/[\w/]+\.py", page.read_text()):
            assert (ROOT / script).exists(), (page, script)
