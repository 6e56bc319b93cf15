"""Folders, ports lined up by name, and the commands' account of what was read."""

import json

import numpy as np
import pytest
from support import cli

from fluidswitch_env import read_matrix, read_traffic
from policies.cli.options import environment_arguments

pytestmark = pytest.mark.filterwarnings("error")

FLOWS = "src,dst,size / a,b,50 / b,c,20"
COSTS = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
SHUFFLED = ",c,a,b / c,9,7,8 / a,3,1,2 / b,6,4,5"


@pytest.mark.parametrize(
    ("flows", "costs"),
    [
        (FLOWS, SHUFFLED),
        (FLOWS, "c,a,b / 9,7,8 / 3,1,2 / 6,4,5"),
        (FLOWS, "c,9,7,8 / a,3,1,2 / b,6,4,5"),
        (FLOWS, ",to c,to a,to b / from c,9,7,8 / from a,3,1,2 / from b,6,4,5"),
        (FLOWS, "1,2,3 / 4,5,6 / 7,8,9"),
        (FLOWS, ",0,1,2 / 0,1,2,3 / 1,4,5,6 / 2,7,8,9"),
        (FLOWS, "V1,V2,V3 / 1,2,3 / 4,5,6 / 7,8,9"),
        ("src,dst,size / 1,2,50 / 2,3,20", ",3,1,2 / 3,9,7,8 / 1,3,1,2 / 2,6,4,5"),
        ("src,dst,size / 0,1,50 / 1,2,20", ",3,1,2 / 3,9,7,8 / 1,3,1,2 / 2,6,4,5"),
        ("time,a->b,b->c / 1,50,20", SHUFFLED),
    ],
)
def test_costs_line_up_with_the_flows(write, flows, costs):
    flows, costs = write(flows, "flows"), write(costs, "costs")
    assert read_matrix(costs, ports=flows).tolist() == COSTS
    given = environment_arguments({"arrival_rates": flows, "costs": costs, "initial_queues": costs})
    assert given["costs"].tolist() == given["initial_queues"].tolist() == COSTS
    assert given["arrival_rates"].tolist() == [[0, 50, 0], [0, 0, 20], [0, 0, 0]]


def test_backlogs_line_up_with_named_costs_where_the_rates_have_no_names(write):
    files = {
        "arrival_rates": write("5,6,7 / 8,9,9 / 0.5,1,1", "rates"),
        "costs": write(",a,b,c / a,1,2,3 / b,4,5,6 / c,7,8,9", "costs"),
        "initial_queues": write(SHUFFLED, "queues"),
    }
    assert environment_arguments(files)["initial_queues"].tolist() == COSTS


def test_a_list_of_ports_orders_any_file_and_adds_idle_ports_to_flows(write):
    assert read_matrix(write(SHUFFLED)).tolist() == [[9, 7, 8], [3, 1, 2], [6, 4, 5]]
    assert read_matrix(write(SHUFFLED), ports=["a", "b", "c"]).tolist() == COSTS
    rates = read_traffic(write("src,dst,size / a,b,50"), ports=["b", "z", "a"])
    assert rates.tolist() == [[[0, 0, 0], [0, 0, 0], [50, 0, 0]]]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (SHUFFLED.replace("c", "d"), "has d not among the 3 ports a, b, c"),
        (SHUFFLED.replace("c", "a"), "'a' is named twice"),
        (",a,b / a,1,2 / b,3,4", "2 ports in place of the 3"),
        ("1,2 / 3,4", "has 2 ports where 3 are expected"),
    ],
)
def test_other_ports_are_refused(write, costs, message):
    flows, costs = write(FLOWS, "flows"), write(costs, "costs")
    with pytest.raises(ValueError, match=f"costs: .*{message}"):
        read_matrix(costs, ports=flows)
    result = cli("benchmark", "--arrival-rates", flows, "--costs", costs)
    assert result.exit_code == 1 and message in result.stderr


def test_a_folder_is_a_series_in_the_order_of_its_names(write):
    network = "NODES ( / {} / {} / ) / DEMANDS ( / {})"
    last = write(network.format("b", "a", "D ( a b ) 1 10 UNLIMITED\n"), "day/t10")
    first = write(network.format("a", "b", ""), "day/t1")
    write(network.format("a", "b", "D ( b a ) 1 2 UNLIMITED\n"), "day/t2")
    write(b"\0", "day/.DS_Store")
    empty, second, tenth = [[0, 0], [0, 0]], [[0, 0], [2, 0]], [[0, 10], [0, 0]]
    told = []
    series = read_traffic(first.parent, progress=lambda *counts: told.append(counts))
    assert series.tolist() == [empty, second, tenth] and told == [(1, 3), (2, 3), (3, 3)]
    assert read_traffic([first, last]).tolist() == [empty, tenth]
    with pytest.raises(ValueError, match="lists no flows"):
        read_traffic(first)
    with pytest.raises(ValueError, match="a folder is a series"):
        read_matrix(first.parent)


@pytest.mark.parametrize("names", ["abc", "012", "123"])
def test_flows_of_a_folder_share_all_their_ports(write, names):
    a, b, c = names
    for k, flows in enumerate([f" / {b},{c},5", "", f" / {a},{b},7"]):
        path = write("src,dst,size" + flows, f"day/{k}.csv")
    expected = np.zeros((3, 3, 3))
    expected[0, 1, 2], expected[2, 0, 1] = 5, 7
    assert np.array_equal(read_traffic(path.parent), expected)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [("Oslo,Rome", "Rome,oslo", "letter case"), ("1,2", "2,4", "port 3 has no flow")],
)
def test_a_folder_warns_of_odd_ports_as_one_file_does(write, first, second, message):
    write(f"src,dst,size / {first},5", "day/1")
    with pytest.warns(UserWarning, match=f"day: .*{message}"):
        read_traffic(write(f"src,dst,size / {second},5", "day/2").parent)


def test_a_folder_names_the_file_at_fault_and_warns_once(write):
    for k in range(3):
        folder = write("a,b,1 / a,b,2 / b,a,1", f"day/{k}").parent
    with pytest.warns(UserWarning, match="0 and 2 more: 1 flows repeat") as caught:
        read_traffic(folder)
    assert len(caught) == 1
    write("5,6,7 / 8,9,9 / 0.5,1,1", "day/odd")
    with pytest.raises(ValueError, match="day: odd has 3 ports where 2"):
        read_traffic(folder)
    write("Measured in March", "day/README")
    with pytest.raises(ValueError, match="README: "):
        read_traffic(folder)


def test_a_folders_limits_are_checked_first(write, monkeypatch):
    write("1,2 / 3,4", "day/0")
    for k in range(1, 5):
        path = write("unreadable", f"day/{k}")
    for name, limit, message in [
        ("context.MAX_NUMBERS", 19, "4 snapshots of 2 ports"),
        ("context.MAX_TRAFFIC_BYTES", 40, "larger than the limit"),
        ("files.folders.MAX_FILES", 4, "limit of 4 files"),
    ]:
        monkeypatch.setattr(f"fluidswitch_env.traffic.{name}", limit)
        with pytest.raises(ValueError, match=f"day: .*{message}"):
            read_traffic(path.parent)


def test_the_command_shows_what_was_read(write):
    path = write("t,x,y,bytes / 1,a,b,50 / 2,b,c,20 / 2,a,b,30")
    shown = cli("traffic", path, "--columns", "source=x,target=2").stdout
    assert [" ".join(line.split()) for line in shown.splitlines()[1:]] == [
        "form flows",
        "columns source = 'x', target = 'y', amount = 'bytes', time = 't'",
        "ports 3: a, b, c",
        "snapshots 2",
        "total 100, of which 0 from a port to itself",
        "largest 80 from a to b",
        "",
        "busiest ports sends share receives share",
        "a 80 80.0% 0 0.0%",
        "b 20 20.0% 80 80.0%",
        "c 0 0.0% 20 20.0%",
    ]
    assert "0 to 6 in steps of 2" in cli("traffic", write("1 2 " * 4), "--columns", "::2").stdout
    assert "expected a slice" in cli("traffic", path, "--columns", "x,y").stderr


@pytest.mark.slow
def test_the_command_draws_any_names(write, tmp_path):
    path = write("t,src,dst,bytes / 1,$\\a$,b,50 / 2,b,c,20")
    assert cli("traffic", path, "--plot", tmp_path / "t.png").exit_code == 0
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["benchmark cmu --episodes 1 --load 0.5", "delay lpf --slots 200 --snapshot 1"]
)
def test_runs_say_what_was_read_in_one_line_beside_clean_json(write, command):
    files = ["--arrival-rates", write(FLOWS, "1.csv"), "--arrival-rates", write(FLOWS, "2.csv")]
    result = cli(*command.split(), *files, "--costs", write(SHUFFLED), "--jobs", 1, "--json")
    [line] = [line for line in result.stderr.splitlines() if not line.startswith("Warning")]
    assert "amount = 'size'): 2 snapshots of 3 ports (a, b, c), 140 in all" in line
    assert line.endswith("matched by name.")
    assert json.loads(result.stdout)["settings"]["costs"] == COSTS
