import json

import numpy as np
import pytest
from PIL import Image
from support import DATA, EXAMPLES, cli, drawn

from fluidswitch_env import Instance

COUNTEREXAMPLE = EXAMPLES / "counterexample.json"


@pytest.mark.slow
def test_solve_prints_the_hand_calculation(tmp_path):
    data = json.loads(cli("solve", COUNTEREXAMPLE, "--json", "--plot", tmp_path / "a.png").stdout)
    epochs = data["algorithm4"]["epochs"]
    assert [epoch["time"] for epoch in epochs] == pytest.approx([0, 1, 5])
    assert [epoch["threshold"] for epoch in epochs] == pytest.approx([4, 3, 0])
    assert [epoch["empties"] for epoch in epochs] == [[[1, 2]], [[2, 2]], []]
    assert {"share": 0.5, "matching": [[1, 2], [2, 1]]} in epochs[0]["schedule"]
    assert Image.open(tmp_path / "a.png").width > 600
    assert "between 16 and 16" in cli("solve", COUNTEREXAMPLE).stdout
    assert (
        "never drains"
        in cli("solve", EXAMPLES / "paper_3x3.json", "--plot", tmp_path / "b.png").stdout
    )


def test_solve_still_writes_format_1():
    def rounded(text):
        return json.loads(text, parse_float=lambda number: round(float(number), 4))

    sample = (DATA / "format1" / "solve.json").read_text()
    assert rounded(cli("solve", COUNTEREXAMPLE, "--json").stdout) == rounded(sample)


@pytest.mark.slow
def test_solve_brackets_the_optimum_past_twelve_ports(tmp_path):
    drawn(0, n=13, load=0.1, initial_queues=np.eye(13)).save(tmp_path / "big.json")
    assert (
        "optimum      between"
        in cli("solve", tmp_path / "big.json", "--plot", tmp_path / "a.pdf").stdout
    )


@pytest.mark.slow
def test_solve_leaves_out_what_a_large_switch_cannot_show(tmp_path):
    for n in (25, 65):
        Instance(np.zeros((n, n)), np.eye(n), 2 * np.eye(n), 0).save(tmp_path / f"{n}.json")
    result = json.loads(cli("solve", tmp_path / "25.json", "--json", "--no-epochs").stdout)
    # Each queue falls from 2 to 0 at rate 1, at a cost of 2.
    assert result["algorithm4"] == {"cost": 50, "drain_time": 2, "epochs": None}
    assert result["cmu"] is None and 49.99 < result["optimum"]["lower_bound"] <= 50
    assert json.loads(cli("solve", tmp_path / "25.json", "--json").stdout)["algorithm4"]["epochs"]
    assert "cmu          50" in cli("solve", tmp_path / "25.json", "--epochs").stdout
    shown = cli("solve", tmp_path / "65.json", "--plot", tmp_path / "a.png").stdout
    assert "not computed past n = 64" in shown and "and 130" in shown
