"""The forms of file that `read_trace` reads, and those that it refuses."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest

from fluidswitch_env import read_trace, read_traffic
from fluidswitch_env.traffic import traces

SIZE = {"ports": 2, "slots": 10, "load": 0.6}
USUAL = {"source": 0, "target": 1, "amount": 2, "time": 3}
# Slot, input, output and packets of the three flows that every file below holds in its own way.
EXPECTED = [[0, 0, 1, 4], [2, 1, 0, 1], [9, 0, 1, 2]]


@pytest.fixture
def read(tmp_path):
    def read(text, **arguments):
        (tmp_path / "flows").write_text(text, encoding="utf-8")
        return arrivals(read_trace(tmp_path / "flows", **SIZE | arguments))

    return read


def arrivals(trace):
    return [[*place, trace[*place]] for place in np.argwhere(trace).tolist()]


@pytest.mark.parametrize(
    "text",
    [
        "src,dst,bytes,time\na,b,40,0\nb,a,10,2\na,b,20,10",
        "src,dst,bytes,time\na,b,20,10\na,b,40,0\nb,a,10,2\n",
        "flow_id,start_time,end_time,dst,src,size\n7,0,3,b,a,40\n8,2,9,a,b,10\n9,10,11,b,a,20",
        "# src dst bytes time_ns\n1 2 40 0\n2 01 10 2\n1.0 2 20 10",
        "3\ns t size start\n1 2 40 0\n2 1 10 2\n1 2 20 10",
        "src;dst;MB;Start (s)\na;b;0,4;0,1\nb;a;0,1;0,3\na;b;0,2;1,1",
        'src,dst,bytes,time\na,b,"4,000.0",0\nb,a,1e3,"200,000"\na,b,2000,"1,000,000"',
        "src,dst,bytes,time\na,b,4,2024-01-31T23:59Z\nb,a,1,2024-02-01T01:01+01:00\n"
        "a,b,2,2024-02-01T00:09Z",
        "date,time,src,dst,bytes\n2024-01-31,23:59,a,b,4\n2024-02-01,00:01,b,a,1\n"
        "2024-02-01,00:09,a,b,2",
        "2 3\n1 0 1 0 1 1:4.0\n2 200 1 1 1 0:1.0\n3 1000 1 0 1 1:2.0\n",
    ],
)
def test_files_that_name_their_columns(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1 2 40 0\n2 1 10 2\n1 2 20 10", (0, 1, 2, 3)),
        ("0,1,2,40,0,,\n1,2,1,10,2,,\n2,1,2,20,10,,", (1, 2, 3, 4)),
        ("3 \n1 2 3 100 40 2.1\n2 1 3 100 10 2.3\n1 2 3 100 20 3.1", (0, 1, 4, -1)),
        ("p,q,r,x\n1,2,40,0\n2,1,10,2\n1,2,20,10", "pqrx"),
    ],
)
def test_other_files_need_columns(read, text, columns):
    assert read(text, columns=dict(zip(USUAL, columns, strict=True))) == EXPECTED
    with pytest.raises(ValueError, match="--columns source=0,target=1,amount=2"):
        read(text)


@pytest.mark.parametrize(
    "times", [(0.1, 0.3, 1.1), [datetime(2024, 1, 1, hour) for hour in (0, 2, 10)]]
)
def test_a_workbook_gives_the_times_that_were_typed(tmp_path, times):
    book = openpyxl.Workbook()
    book.active.append(["src", "dst", "bytes", "time"])
    for flow, time in zip([(1, 2, 0.4), (2, 1, 0.1), (1, 2, 0.2)], times, strict=True):
        book.active.append([*flow, time])
    book.save(tmp_path / "flows.xlsx")
    assert arrivals(read_trace(tmp_path / "flows.xlsx", **SIZE)) == EXPECTED


def test_a_reducers_megabytes_are_split_evenly_among_the_mappers(read):
    # Output 0 gets 1 + 1 and output 2 gets 2, so a packet is exactly a third.
    text = "3 2\n1 0 3 0 1 2 2 0:1.0 2:2.0\n2 5 1 1 1 0:1.0"
    first = [[0, i, j, packets] for i in range(3) for j, packets in ((0, 1), (2, 2))]
    assert read(text, ports=3) == [*first, [9, 1, 0, 3]]


HEAD = "src,dst,bytes,time\na,b,4,0\n"


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("src,dst,bytes\na,b,4\nb,a,1", None, "the flows have no times"),
        (HEAD, {"time": None}, "the flows have no times"),
        ("src,dst,bytes,end_time\na,b,4,0\nb,a,1,1", None, "no times.* If 'end_time' holds them"),
        ("src,dst,bytes,start,time\na,b,4,0,3\nb,a,1,1,2", None, "'start' or 'time' could be"),
        ("1 2 4 0\n2 1 1 2", {"source": 0, "target": 1, "amount": 2}, "given for: time"),
        (HEAD + "b,a,-1,2", None, "line 3, column 3: found -1; .* at least 0"),
        (HEAD + "b,a,nan,2", None, "line 3, column 3: 'nan' is not a number"),
        (HEAD + "b,a,,2", None, "line 3, column 3: the cell is empty"),
        (HEAD + "b,a,1e-9999,2", None, "line 3, column 3: .* past the limit"),
        (HEAD + "b,a,1,soon", None, "line 3, column 4: 'soon' is not a time like the first"),
        (HEAD + "b,a,1,\nb,a,1,3", None, "line 3 has 3 cells"),
        (HEAD + "b,-1,1,2", None, "line 3, column 2: '-1' is no host"),
        ("src,dst,bytes,time\na,b,4,01/02/2024", None, "line 2, column 4: .* is no time"),
        ("a,b,x,y\na,b,4,0\nb,a,1,1", USUAL, "the flow before line 2 has no number"),
        ("src,dst,bytes,time\n", None, "lists no flows"),
        ("3\n1 2 4 0\n2 1 1 2", USUAL, "counts 3 flows, but 2 follow"),
        (HEAD, slice(0, 4), "a slice is for a series"),
        ("2 3\n1 0 1 0 1 1:4\n2 5 1 1 1 0:1", None, "counts 3 coflows, but 2 follow"),
        ("2 2\n1 0 1 0 1 1:4\n2 5 1 1 1 0:1", USUAL, "format is fixed"),
        ("2 2\n1 0 1 0 1 1:4\n2 5 1 1 2 0:1", None, "line 3: expected the number of reducers"),
        ("2 2\n1 0 1 0 1 1:4\n2 5 0 1 0:1", None, "line 3: expected the number of mappers"),
        ("2 2\n1 0 1 0 1 1:4\n2 5 1 1 1 0:1 1:1", None, "line 3: '1:1' stands after the last"),
        ("2 2\n1 0 1 0 1 1:4\n2 5 1 7 1 0:1", None, "line 3: '7' is not one of the 2 racks"),
        ("2 2\n1 0 1 0 1 1:4\n2 5 1 1 1 0:-1", None, "line 3: found '-1' as the megabytes"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, text, columns, message):
    with pytest.raises(ValueError, match=f"flows: .*{message}|^columns: {message}"):
        read(text, columns=columns)


@pytest.mark.parametrize("text", [HEAD + "a,b,1,1\n" * 3, "2 1\n1 0 2 0 1 2 0:1 1:1"])
def test_too_many_flows_are_refused(read, text, monkeypatch):
    monkeypatch.setattr(traces, "MAX_FLOWS", 3)
    with pytest.raises(ValueError, match="more than the limit of 3 flows"):
        read(text)


def test_an_array_or_a_folder_is_no_list_of_flows(tmp_path):
    np.save(tmp_path / "trace.npy", np.ones((4, 2, 2), int))
    with pytest.raises(ValueError, match=r"load it with numpy\.load"):
        read_trace(tmp_path / "trace.npy", **SIZE)
    with pytest.raises(ValueError, match="a folder"):
        read_trace(tmp_path, **SIZE)


def test_hosts_that_differ_only_in_case_get_a_warning(read):
    with pytest.warns(UserWarning, match="differ only in letter case"):
        read(HEAD + "B,a,1,2")


def test_read_traffic_points_to_traces(tmp_path):
    path = tmp_path / "flows"
    path.write_text(HEAD + "b,a,1,1\na,b,1,2")
    with pytest.warns(UserWarning, match="single entry.*--trace FILE"):
        read_traffic(path)
    path.write_text("".join(f"{k % 3} {(k + 1) % 3} 1500 {k}000\n" for k in range(9)))
    with pytest.warns(UserWarning, match="looks like a list of flows.*--trace FILE"):
        read_traffic(path)
    for text in (HEAD + "".join(f"a,h{k},1,1\n" for k in range(300)), "2 1\n1 0 1 0 1 1:4"):
        path.write_text(text)
        with pytest.raises(ValueError, match="--trace FILE"):
            read_traffic(path)
