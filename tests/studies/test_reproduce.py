import csv
import re

import numpy as np
import pytest
from support import cli, drawn

import policies
from policies.studies import packets, paper


@pytest.mark.slow
def test_reproduce_writes_figures_whose_data_give_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "_SLOTS", 10_000)
    table = cli("reproduce", "--out", tmp_path, "--instances", 30, "--jobs", 1).stdout
    assert len(list(tmp_path.glob("*.png"))) == 4
    rows = list(csv.DictReader((tmp_path / "max_weight_gaps.csv").read_text().splitlines()))
    mean = np.mean([float(row["gap"]) for row in rows if row["load"] == "0.9"])
    assert 0.13 < mean < 0.27 and f"{mean:.1%} (" in table


@pytest.mark.slow
def test_reproduce_packets(tmp_path, monkeypatch):
    monkeypatch.setattr(packets, "_SCALES", (1, 2))
    table = cli("reproduce", "packets", "--out", tmp_path, "--instances", 20, "--jobs", 1).stdout

    def ours(quantity):
        """The numbers in the last column of a row."""
        [line] = [line for line in table.splitlines() if line.startswith(quantity)]
        return [float(x) for x in re.findall(r"-?[\d.]+", re.split(r" {2,}", line)[-1])]

    # Maguluri and Srikant's limit, within three standard errors; ± is 2.093 of them.
    for n, limit in ((2, 3 / 4), (3, 5 / 3)):
        mean, half_width = ours(f"max-weight, n = {n}")
        assert abs(mean - limit) < 3 * half_width / 2.093 < limit / 2

    # One round of random matching would serve 1 − 1/e of a full load, and iSLIP serves it all
    # once its queues have filled.
    assert 90 < ours("islip")[0] <= 100.5

    # Over 2,000 slots, queue (1,1) gets a packet with chance 0.45, and under cμ is served when
    # neither rival gets one. The fluid rule's growth, 0.35, is far outside these errors.
    served = 0.55**2
    error = np.sqrt((0.45 * 0.55 + served * (1 - served)) / 2000)
    assert ours("packet-cmu: growth") == pytest.approx([0.45 - served], abs=3 * error)
    assert ours("packet:algorithm4-fast: growth") == pytest.approx([0], abs=error)

    # The scaled episodes, against the evaluator's own loop and the other form of Algorithm 4.
    rows = list(csv.DictReader((tmp_path / "fluid_limit.csv").read_text().splitlines()))
    assert len(rows) == 4 * 2
    fluid = policies.solve("algorithm4", drawn(0)).cost_until(2000)
    assert [float(row["fluid_cost"]) for row in rows] == pytest.approx([fluid] * 8)
    names = ["packet:algorithm4-fast", "packet-max-weight"]
    for place, scale in enumerate((1, 2)):
        report = policies.evaluate(names, 1, env="PacketSwitch-v0", scale=scale).to_dict()
        cost = {name: report["policies"][name]["costs"][0] / scale**2 for name in names}
        bound = report["optimum"][0] / scale**2
        for name in names:
            above = ours(f"{name}: mean cost above the bound")[place]
            assert above == pytest.approx(100 * (cost[name] / bound - 1), abs=0.051)
        above = ours(f"{names[0]}: mean cost above its fluid path")[place]
        assert above == pytest.approx(100 * (cost[names[0]] / fluid - 1), abs=0.051)

    # Each queue's distance from its fluid path adds up to at least that of their total.
    paths = np.loadtxt(tmp_path / "fluid_limit_paths.csv", delimiter=",", skiprows=1)
    for scale, distance in zip((1, 2), ours("distance"), strict=True):
        _, _, total, fluid_total = paths[paths[:, 0] == scale].T
        assert np.abs(total - fluid_total).mean() <= distance + 0.05 < total.mean()
