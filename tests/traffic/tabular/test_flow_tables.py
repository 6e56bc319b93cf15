"""Which columns hold the flows, and tables that could be taken for another form."""

import numpy as np
import pytest
from rich.cells import cell_len

from fluidswitch_env import read_matrix, read_traffic
from fluidswitch_env.traffic.context import ReadContext
from fluidswitch_env.traffic.files.readers import load_traffic
from policies.reports.traffic.series import text

pytestmark = pytest.mark.filterwarnings("error")

TWO = [[[0, 50], [20, 0]]]
CELLS = {"s": "ab", "d": "ba", "x": ("50", "20"), "t": "11", "-": "78", "w": ("TCP", "UDP")}
UNHEADED = "3 7 1500 100 / 5 2 64000 250 / 7 3 900 420 / 1 5 3000 610 / 2 1 1500 800 / 6 4 700 950"
COUNTED = " / 0 1 3 100 500 2.1 / 1 2 3 100 700 2.2 / 2 0 3 100 900 2.3"


def table(header, roles):
    return " / ".join([header, *(",".join(CELLS[role][k] for role in roles) for k in (0, 1))])


@pytest.mark.parametrize(
    ("header", "roles"),
    [
        ("flow_src,flow_dst,flow_size", "sdx"),
        ("demand_src,demand_dst,demand_value", "sdx"),
        ("src_ip,dst_ip,bytes,time_to_live", "sdx-"),
        ("src_node,dst_node,bytes,send_time", "sdx-"),
        ("in_port,out_port,bytes,rx_drops", "sdx-"),
        ("o,d,flow,origin_zone", "sdx-"),
        ("time,src_ip,dst_ip,src_mac,dst_mac,bytes", "tsd--x"),
        ("row,src_node,dst_node,bytes", "-sdx"),
        ("src,dst,packet_number", "sdx"),
        ("src,dst,Mbps (class A)", "sdx"),
        ("tm_id,a_node,z_node,mbps", "tsdx"),
        ("source_id,target_id,weight,source_label,target_label", "sdxww"),
        ("No.,Time,Source,Destination,Protocol,Length,Info", "-tsdwxw"),
        ("NO.,Source,Source Port,Destination,Protocol,Length", "-s-dwx"),
        ("s,t,bytes,time_to_live", "sdx-"),
        ("t,u,v,bytes", "tsdx"),
        ("date,o,d,Mbps (class A),origin_zone", "tsdx-"),
        ("out_port,in_port,tx", "dsx"),
        ("window,src_node,dst_node,tx", "tsdx"),
        ("in,dst,src,bytes", "-dsx"),
        ("send_time,dst_rank,src_rank,bytes", "-dsx"),
    ],
)
def test_the_matching_pair_and_the_only_possible_amount_are_taken(write, header, roles):
    assert read_traffic(write(table(header, roles))).tolist() == TWO


@pytest.mark.parametrize(
    ("header", "roles", "message"),
    [
        ("src_host,src_port,dst_host,dst_port,bytes", "s-d-x", "not 'src_port' and 'dst_port'"),
        ("src_port,dst_port,src_ip,dst_ip,bytes", "--sdx", "not 'src_port' and 'dst_port'"),
        ("src_mac,dst_mac,src_ip,dst_ip,bytes", "--sdx", "not 'src_mac' and 'dst_mac'"),
        ("src_node,dst_rank,src_port,dst_port,bytes", "--sdx", "not 'src_node' and 'dst_rank'"),
        ("src,dst,label", "sdx", "'label' was taken for the amount"),
        ("run_id,p,z,mbps", "tsdx", "'run_id' was taken for the time"),
    ],
)
def test_a_choice_among_columns_is_told(write, header, roles, message):
    with pytest.warns(UserWarning, match=f"{message}.*columns="):
        assert read_traffic(write(table(header, roles))).tolist() == TWO


def test_reversed_headings_are_not_read_by_position(write):
    with pytest.raises(ValueError, match="'flow_src' does not fit"):
        read_traffic(write(table("flow_dst,flow_src,flow_size", "dsx")))


@pytest.mark.parametrize(
    ("front", "back", "source"), [("", "", 0), ("{} ", "", 1), ("", " 6 0 0 1 9", 0)]
)
def test_flows_without_a_header_are_not_silently_a_series(write, front, back, source):
    path = write(
        " / ".join(front.format(k) + x + back for k, x in enumerate(UNHEADED.split(" / ")))
    )
    with pytest.warns(UserWarning, match=f"looks like a list of flows.*source={source},"):
        series = read_traffic(path)
    assert np.array_equal(read_traffic(path, form="series"), series)
    columns = {"source": source, "target": source + 1, "amount": source + 2}
    assert read_traffic(path, columns=columns)[0, 4, 1] == 64000


def test_a_count_in_front_of_flows_is_checked(write):
    columns = {"source": 0, "target": 1, "amount": 4}
    expected = [[[0, 500, 0], [0, 0, 700], [900, 0, 0]]]
    assert read_traffic(write("3" + COUNTED), columns=columns).tolist() == expected
    assert read_traffic(write("2 / " + table("src,dst,x", "sdx")), form="flows").tolist() == TWO
    with pytest.raises(ValueError, match="counts 4 flows, but 3 follow"):
        read_traffic(write("4" + COUNTED), columns=columns)
    with pytest.raises(ValueError, match=r"line 1.*counts the flows.*columns="):
        read_traffic(write("3" + COUNTED))


@pytest.mark.parametrize("pattern", ["h{}", "10.0.0.{}", "192.168.100.10{}"])
@pytest.mark.parametrize("n", [2, 3, 4])
def test_addresses_label_one_edge_of_a_matrix(write, pattern, n):
    matrix = np.arange(3, 3 + n * n).reshape(n, n)
    names, rows = [pattern.format(k) for k in range(n)], [",".join(map(str, r)) for r in matrix]
    for lines in ([",".join(names), *rows], map(",".join, zip(names, rows, strict=True))):
        path = write(" / ".join(lines))
        assert np.array_equal(read_traffic(path), [matrix])
        assert np.array_equal(read_matrix(path, ports=names[::-1]), matrix[::-1, ::-1])


def test_thousands_and_flows_are_not_a_matrix_with_addresses(write):
    assert read_matrix(write("1.200.100.000;1 / 2.100.100.000;3"))[1, 0] == 2_100_100_000
    a, b = "192.168.100.101", "192.168.100.102"
    assert read_traffic(write(f"{a},{b},50 / {b},{a},20")).tolist() == TWO


@pytest.mark.parametrize("reader", [read_matrix, read_traffic])
@pytest.mark.parametrize("bad", ["x", "-4", ""])
@pytest.mark.parametrize(("header", "labels"), [(",a,b,c", "abc"), (",1,2,3", "123"), ("#", "abc")])
def test_a_bad_cell_in_a_labelled_matrix_is_named(write, reader, bad, header, labels):
    a, b, c = labels
    with pytest.raises(ValueError, match="traffic: line 3, column 3: ") as error:
        reader(write(f"{header} / {a},0,1,2 / {b},3,{bad},4 / {c},5,6,0"))
    assert "flows" not in str(error.value).partition("column 3")[2]


def test_ports_match_in_any_case_unless_case_tells_two_apart(write):
    flows = write("src,dst,x / paris,rome,5 / rome,paris,2", "flows")
    costs = write(",Rome,Paris / Rome,1,2 / Paris,3,4")
    assert read_matrix(costs, ports=flows).tolist() == [[4, 3], [2, 1]]
    assert read_traffic(flows, ports=costs).tolist() == [[[0, 2], [5, 0]]]
    with pytest.raises(ValueError, match="not among"):
        read_traffic(flows, ports=["Paris", "PARIS", "Rome"])


def test_wide_names_of_ports_line_up(write):
    traffic = load_traffic(write("src,dst,x / 東京,rome,5 / rome,東京,2"), ReadContext())
    assert len(set(map(cell_len, text("flows", traffic).splitlines()[-3:]))) == 1
