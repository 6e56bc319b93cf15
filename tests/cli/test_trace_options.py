import json
from pathlib import Path

import numpy as np
import pytest
from support import cli

import policies
from fluidswitch_env import read_trace
from policies.reports.traffic.trace_figure import load_over_time

FLOWS = "src,dst,bytes,start\na,c,150,10\nb,d,70,12\na,d,80,15.9\nc,c,100,16\nd,a,299,20\n"
QUICK = ["--horizon", 10, "--jobs", 1, "--json"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("flows.csv").write_text(FLOWS)
    np.save("trace.npy", read_trace("flows.csv", ports=2, slots=20, load=0.8))
    np.save("halves.npy", np.full((20, 2, 2), 0.5))


def scored(ports, load, **arguments):
    trace = read_trace("flows.csv", ports=ports, slots=20, load=load)
    report = policies.evaluate(["lpf"], trace=trace, horizon=10, **arguments).to_dict()
    return report["settings"], report["policies"]["lpf"]["costs"]


@pytest.mark.parametrize("file", [["--trace", "flows.csv"], ["flows.csv"]])
def test_traffic_says_how_the_flows_were_scaled(file):
    assert cli("traffic", *file, "--n", 2, "--slots", 5, "--load", 0.8).stdout.splitlines() == [
        "file       flows.csv",
        "form       flows",
        "columns    source = 'src', target = 'dst', amount = 'bytes', time = 'start'",
        "flows      5 flows among 4 hosts, with 14% of the amount from a host to itself",
        "time       10 in the file's unit from first to last, so a slot is 2",
        "amount     699 in all, so a packet is 100; rounding down leaves out 14.16%",
        "trace      6 packets in 5 slots on 2 ports, at load 0.8",
        "diagonal   16.7% of the packets go from a port to itself",
        "arrivals   in 5 of the slots (100.0%)",
        "largest    2 packets at once, from port 2 to port 1 in slot 4",
        "",
        "port  input load  output load       hosts",
        "1          0.600        0.400  a to b (2)",
        "2          0.600        0.800  c to d (2)",
    ]


def test_the_load_over_time_counts_each_slot_once():
    packets = np.zeros((5, 2, 2), np.uint8)
    packets[:2, 0, 1], packets[4, :, 0] = 200, 3
    edges, mean, busiest = load_over_time(packets, periods=2)
    assert (edges.tolist(), mean.tolist(), busiest.tolist()) == ([0, 2, 5], [100, 1], [200, 2])


@pytest.mark.slow
def test_traffic_draws_a_trace_and_replay_plays_it():
    assert "taken as it is" in cli("traffic", "--trace", "trace.npy", "--plot", "load.png").stdout
    assert Path("load.png").read_bytes().startswith(b"\x89PNG")
    cli("replay", "lpf", "--trace", "flows.csv", "--slots", 20, "--horizon", 10, "--frames", 2)
    assert Path("replay.gif").read_bytes().startswith(b"GIF")


@pytest.mark.slow
@pytest.mark.parametrize(
    "given", [["flows.csv", "--n", 2, "--slots", 20, "--load", 0.8], ["trace.npy", "--n", 2]]
)
def test_benchmark_scores_what_read_trace_gives(given):
    result = cli("benchmark", "lpf", "--trace", *given, *QUICK)
    report = json.loads(result.stdout)
    assert (report["settings"], report["policies"]["lpf"]["costs"]) == scored(2, 0.8)
    assert "packets in 20 slots on 2 ports, at load 0.8" in result.stderr


@pytest.mark.slow
def test_costs_follow_the_hosts_names_where_each_port_is_one_host():
    costs = np.arange(1, 17).reshape(4, 4)
    rows = [f"{'abcd'[k]},{','.join(map(str, costs[k, ::-1]))}" for k in (3, 2, 1, 0)]
    Path("costs.csv").write_text("\n".join([",d,c,b,a", *rows]))
    size = ["--n", 4, "--slots", 20]
    result = cli("benchmark", "lpf", "--trace", "flows.csv", *size, "--costs", "costs.csv", *QUICK)
    assert json.loads(result.stdout)["settings"] == scored(4, 0.9, costs=costs)[0]


@pytest.mark.slow
def test_a_sweep_scales_the_flows_to_each_setting_and_refuses_another_trace():
    command = ["sweep", "lpf", "--trace", "flows.csv", "--n", 2, "--load", "0.5,0.8", *QUICK]
    assert cli(*command, "--slots", 20, "--out", "out").exit_code == 0
    for load in (0.5, 0.8):
        report = policies.Report.load(f"out/n=2 load={load}").to_dict()
        assert (report["settings"], report["policies"]["lpf"]["costs"]) == scored(2, load)
    assert "differs in settings (trace)" in cli(*command, "--slots", 21, "--out", "out").stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("benchmark --slots 20", "--slots is the length of --trace"),
        ("benchmark --trace flows.csv --arrival-rates flows.csv", "each give the arrivals"),
        ("benchmark --trace flows.csv --pairs both-ways", "--pairs describes the file of"),
        ("benchmark --trace flows.csv --n 5", "flows.csv: has 4 hosts, fewer than the 5 ports"),
        ("benchmark --trace trace.npy --load 0.8", "taken as it is; drop --load"),
        ("benchmark --trace trace.npy --columns time=0", "no columns to choose"),
        ("sweep --trace trace.npy --n 2,3", "taken as it is; drop --n"),
        ("traffic --trace halves.npy", "no count may be fractional"),
        ("traffic flows.csv --trace trace.npy", "one file, and 2 were given"),
        ("traffic", "Missing argument"),
        ("delay --trace flows.csv --n 2", "`fluidswitch benchmark --trace FILE`"),
    ],
)
def test_mistakes_name_the_way_out(command, message):
    result = cli(*command.split())
    assert result.exit_code and message in result.stderr
