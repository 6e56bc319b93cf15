import csv
import json
import warnings

import numpy as np
import pytest
from support import DATA, costs

import policies


@pytest.mark.slow
def test_saved_files_agree_and_keep_names_as_text(tmp_path):
    name = "=A1 [red]$x_1$ & <b>|%\x1b[2J"
    report = policies.evaluate({name: "cmu", "plain": "max-weight,weighted=False"}, 3, out=tmp_path)
    loaded = policies.Report.load(tmp_path)
    assert loaded == report and str(loaded) == str(report)
    assert "=A1 [red]$x_1$ & <b>|%\\x1b[2J" in str(report)
    rows = list(csv.DictReader((tmp_path / "episodes.csv").read_text().splitlines()))
    assert [float(row["cost"]) for row in rows] == np.ravel(costs(report)).tolist()
    assert rows[0]["policy"].startswith("'=A1")
    assert (
        r"\$x\_1\$ \& \textless{}b\textgreater{}\textbar{}\%"
        in (tmp_path / "table.tex").read_text()
    )
    assert r"\[red\]\$x\_1\$ \& \<b\>\|" in (tmp_path / "table.md").read_text()
    assert (tmp_path / "gaps.png").read_bytes().startswith(b"\x89PNG")


def test_report_format_1_opens_whole(tmp_path):
    sample = DATA / "format1" / "report"
    report = policies.Report.load(sample)
    assert report.to_dict() == json.loads((sample / "report.json").read_text())
    assert list(report.timing) == ["algorithm4-fast"] and "25.00%" in str(report)
    for text, message in (
        ('{"format": 4}', "upgrade"),
        ("{", "damaged"),
        ('{"format": 1}', "settings"),
    ):
        (tmp_path / "report.json").write_text(text)
        with pytest.raises(ValueError, match=message):
            policies.Report.load(tmp_path)


@pytest.mark.slow
def test_a_loaded_report_shows_the_interval_that_it_was_saved_with(tmp_path):
    data = json.loads((DATA / "format1" / "report" / "report.json").read_text())
    data["policies"]["algorithm4-fast"]["gap_to_optimum"]["ci95"] = [0.1234, 0.5678]
    (tmp_path / "report.json").write_text(json.dumps(data))
    policies.Report.load(tmp_path).save(tmp_path / "copy")
    assert policies.Report.load(tmp_path / "copy").to_dict() == data
    assert "12.34% to 56.78%" in (tmp_path / "copy" / "table.md").read_text()


@pytest.mark.slow
def test_the_table_and_compare_say_when_a_few_episodes_carry_the_mean():
    data = policies.evaluate(dict.fromkeys("abc", "algorithm4-fast"), 40, n=1).to_dict()
    even = np.linspace(1.1, 1.2, 40)
    for name, ratios in {"a": even, "b": even + 0.1, "c": even + 9 * np.eye(40)[3]}.items():
        data["policies"][name]["costs"] = (ratios * data["optimum"]).tolist()
    report = policies.Report(data)
    assert "carry over half of the mean for c (1 of 40)." in str(report)
    with pytest.warns(match=r"for a less c \(1 of 40\)"):
        report.compare("a", "c")
    with warnings.catch_warnings(action="error"):
        assert report.compare("a", "b")["ci95"] == pytest.approx([-0.1, -0.1])
