import json
import re
import tomllib

import pytest
from support import EXAMPLES, ROOT, python

import fluidswitch_env
import policies


def python_in(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def shrunk(code, sizes):
    for large, small in sizes.items():
        assert code.count(large) == 1, large
        code = code.replace(large, small)
    return code


@pytest.mark.slow
def test_the_manuals_fine_tuning_starts_from_the_shipped_agent():
    table = python("-c", "\n".join(python_in("docs/guides/training.md")))
    costs = re.findall(r"^(?:PPO|equivariant) +([\d,.]+)", table, re.MULTILINE)
    first, second = (float(cost.replace(",", "")) for cost in costs)
    assert first == pytest.approx(second, rel=1e-3)


def test_the_readmes_first_example_prints_what_its_comment_says(capsys):
    code = python_in("README.md")[0]
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    exec(code, {})
    assert promised and capsys.readouterr().out.splitlines() == promised


@pytest.mark.slow
def test_the_readmes_training_gives_a_model_that_is_scored(capsys):
    code = python_in("README.md")[1]
    exec(shrunk(code, {"400_000": "1", 'suite="bottleneck-v1"': "episodes=2, **switch"}), {})
    assert re.search(r"^mine\b.*%", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(("column", "suite"), [(0, None), (1, "bottleneck-v1")])
def test_the_readmes_table_is_what_the_benchmark_gives(column, suite):
    text = (ROOT / "README.md").read_text()
    rows = re.findall(r"^\| `([\w-]+)` \| .* \| (.*) \| (.*) \|$", text, re.MULTILINE)
    cells = {name: gaps[column] for name, *gaps in rows}
    assert set(cells) == set(policies.names())
    assert cells["algorithm4"] == cells["algorithm4-fast"]
    # These are slow, and other tests tie them to algorithm4-fast, the optimum and the seed.
    slow = ("algorithm4", "optimal", "random")
    shown = {name: cell for name, cell in cells.items() if cell[0].isdigit() and name not in slow}
    measured = {}
    for name, entry in policies.evaluate(list(shown), suite=suite).to_dict()["policies"].items():
        gap = entry["gap_to_optimum"]
        low, high = gap["ci95"]
        measured[name] = f"{gap['mean']:.2%} ({100 * low:.2f} to {100 * high:.2f})"
    assert len(shown) >= 4 and measured == shown


@pytest.mark.slow
def test_the_manuals_trace_is_scored_whole_and_then_on_its_last_part(tmp_path, monkeypatch, capsys):
    flows = (f"{k % 4},{k // 4 % 4},{100 + k % 7},{k}" for k in range(800))
    (tmp_path / "flows.csv").write_text("\n".join(["src,dst,bytes,start", *flows]))
    monkeypatch.chdir(tmp_path)
    code = "\n".join(python_in("docs/guides/traces.md")).replace("horizon=1000", "horizon=10")
    exec(shrunk(code, {"20_000": "80", "50_000": "1"}), {})
    whole, last = capsys.readouterr().out.split("\nislip")
    assert re.search(r"^packet-cmu .*%", whole, re.MULTILINE)
    assert re.search(r"^mine .*%", last, re.MULTILINE)
    assert "8 episodes" in whole and "4 episodes" in last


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
